import { execFileSync, spawnSync } from 'node:child_process';
import { closeSync, existsSync, openSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { scratch } from '../../testing/cli.ts';
import { FOUND, needing } from '../../testing/needs.ts';
import { perl } from '../../testing/perl.ts';
import { recordCommand } from './exec.ts';
import { Scratch } from './scratch.ts';

const test = needing('strace', 'perl');

const exists = (kind, id) => new RegExp(`^ *-?\\d+ +${id} `, 'm').test(readFileSync(`/proc/sysvipc/${kind}`, 'utf8'));

/** Records a Perl program. Returns its marks, and a function that ends the test. */
async function record(script) {
  const own = new Scratch();
  onTestFinished(() => own.close());
  const site = { dir: realpathSync(scratch()), scratch: own, strace: FOUND.strace, signal: undefined };
  const program = ['sh', '-c', perl(`use Fcntl; $\\ = "\\n"; ${script}`)];
  const { run } = await recordCommand(site, { program, timeoutMillis: 60_000 });
  return { marks: run.flatMap((step) => (step.op === 'mark' ? step.name : [])), end: () => own.close() };
}

const making = (path) => `sysopen F, '${path}', O_RDWR | O_CREAT | O_EXCL;`;
const MAPPING = "sys('mmap', 0, 4096, 3, 1, fileno F, 0);";

function pathInSharedMemory() {
  const path = `/dev/shm/${basename(scratch())}`;
  onTestFinished(() => rmSync(path, { force: true }));
  return path;
}

test('the segments, semaphores, queues and files that a program made are removed when the test ends', async () => {
  const [path, linked] = [pathInSharedMemory(), pathInSharedMemory()];
  const { marks, end } = await record(
    `print 0 + $_ for shmget(0, 9, 0600), semget(0, 1, 0600), msgget(0, 0600);
     ${making(path)} ${MAPPING} link '${path}', '${linked}'`,
  );
  const left = () => [
    ...['shm', 'sem', 'msg'].map((kind, at) => exists(kind, marks[at])),
    ...[path, linked].map(existsSync),
  ];
  expect(left()).toEqual([true, true, true, true, true]);
  end();
  expect(left()).toEqual([false, false, false, false, false]);
});

test('what was there before stays, even if the program would have made it', async () => {
  const [path, key] = [pathInSharedMemory(), 0x70000000 + process.pid];
  writeFileSync(path, '');
  const id = String(execFileSync('perl', ['-e', `print 0 + semget(${key}, 1, 03600)`]));
  onTestFinished(() => void spawnSync('ipcrm', ['-s', id]));
  const { marks, end } = await record(`print 0 + semget(${key}, 1, 01600); open F, '>', '${path}'`);
  end();
  expect([marks, exists('sem', id), existsSync(path)]).toEqual([[id], true, true]);
});

test('a file that the program made stays while another process has it open', async () => {
  const path = pathInSharedMemory();
  const { end } = await record(making(path) + MAPPING);
  const fd = openSync(path, 'r');
  end();
  closeSync(fd);
  expect(existsSync(path)).toBe(true);
});

test('an ordinary file that the program wrote there stays, and so does one that it renamed', async () => {
  const [written, temporary, renamed] = [pathInSharedMemory(), pathInSharedMemory(), pathInSharedMemory()];
  const { end } = await record(
    `${making(written)} syswrite F, 'kept'; ${making(temporary)} ${MAPPING} rename '${temporary}', '${renamed}'`,
  );
  end();
  expect([readFileSync(written, 'utf8'), existsSync(renamed)]).toEqual(['kept', true]);
});
