import { lstatSync, mkdirSync, readdirSync, readFileSync, readlinkSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { findNode, listPaths, readContent } from '../../../oracles/tree.ts';
import { scratch } from '../../testing/cli.ts';
import { FOUND, needing } from '../../testing/needs.ts';
import { mountable } from '../base-image.ts';
import { startOf } from '../program/execution.ts';
import { recordCommand } from './exec.ts';
import { PIPE } from './folder.ts';
import { Scratch } from './scratch.ts';
import { scriptOf } from './testing/scripts.ts';

const SEEDS = Number(process.env.POWERCUT_SCRIPTS ?? 2);

async function record(program, setup = undefined) {
  const [dir, own] = [join(realpathSync(scratch()), 'disk'), new Scratch()];
  mkdirSync(dir);
  const site = { dir, scratch: own, strace: FOUND.strace, signal: undefined };
  return recordCommand(site, { setup, program: program(dir), timeoutMillis: 60_000 }).finally(() => own.close());
}

function realRows(dir, path = '') {
  return readdirSync(dir + path).flatMap((name) => {
    const [below, real] = [`${path}/${name}`, `${dir}${path}/${name}`];
    const stats = lstatSync(real);
    const content = stats.isFile()
      ? readFileSync(real, 'hex')
      : stats.isSymbolicLink()
        ? readlinkSync(real)
        : stats.isFIFO()
          ? PIPE
          : '';
    const row = [below, stats.isFIFO() ? 0o777 : stats.mode & 0o777, stats.isFile() ? stats.nlink : 0, content].join();
    return [row, ...(stats.isDirectory() ? realRows(dir, below) : [])];
  });
}

/** From the bytes of a simulated disk, on which the recorded calls were made. */
function simulatedRows({ dir, setup, run }) {
  const { image } = startOf({ dir, setup: [...setup, ...run], run: [] }, { fs: 'ext4', blockSize: 4096 });
  return listPaths(findNode(mountable(image).tree.root, dir)).map(({ path, node }) => {
    const content = node.type === 'file' ? readContent(image, node).toString('hex') : node.target;
    return [path, node.mode & 0o777, node.type === 'file' ? node.links : 0, content].join();
  });
}

for (let seed = 1; seed <= SEEDS; seed++) {
  needing('strace', 'perl')(
    `generated calls, made by real processes, give the real folder's tree: seed ${seed}`,
    async () => {
      const away = realpathSync(scratch());
      writeFileSync(join(away, 'script.pl'), scriptOf(seed, 40));
      const program = await record((dir) => ['perl', join(away, 'script.pl'), dir, away]);
      expect(program.doubt).toBeUndefined();
      expect(program.run.filter(({ op }) => op === 'pwrite').length).toBeGreaterThan(50);
      expect(simulatedRows(program).sort()).toEqual(realRows(program.dir).sort());
    },
  );
}

needing('strace')('copies, hard links, holes, times and pipes are recorded as plain calls', async () => {
  const program = await record(
    () => ['sh', '-ec', 'cp -p f copy; cat f hole >joined; mv link moved; mkfifo pipe; touch -d @5 copy; rm old-pipe'],
    'seq 3000 >f; chmod 751 f; ln f link; truncate -s 100000 hole; echo x >>hole; mkfifo old-pipe',
  );
  expect(program.doubt).toBeUndefined();
  expect(program.run).toContainEqual(expect.objectContaining({ set: { atime: 5, mtime: 5 } }));
  expect(simulatedRows(program).sort()).toEqual(realRows(program.dir).sort());
});
