// Trouble on powercut's side is never a verdict, and harms nothing of the user's.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI, filesIn, powercut, scratch, startPowercut, until } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { perl } from '../../testing/perl.ts';
import { scenario, tryCommand } from '../../testing/scenarios.ts';

const traced = needing('strace', 'perl');
const mounting = needing('strace', 'namespaces');

/** Runs `exec` in a mount namespace of its own, after a shell command. */
function execAfter(before, flags, command, TMPDIR = scratch()) {
  const args = [process.execPath, CLI, 'exec', '-o', 'data=ordered', ...flags, '--', 'sh', '-c', command];
  const options = { cwd: scratch(), env: { ...process.env, TMPDIR }, encoding: 'utf8' };
  return spawnSync('unshare', ['-Urm', 'sh', '-c', `${before} && exec "$@"`, 'sh', ...args], options);
}

const SMALL_DISK = 'mount -t tmpfs -o size=512k none "$TMPDIR"';
const FILL = 'head -c 1000000 /dev/zero >"$TMPDIR/filler"; rm "$TMPDIR/filler"';
const [MMAP, PTRACE] = process.arch === 'x64' ? [9, 101] : [222, 117];
const MAP = perl(`open F, "+>", undef; truncate F, 1e6; syscall ${MMAP}, 0, 1e6, 3, 1, fileno F, 0; kill BUS => $$`);

for (const [who, flags, command] of [
  ['the program', ['--check', 'true'], `mkdir d; ${FILL}`],
  ['a check', ['--check', FILL], 'mkdir d'],
  ['a check with a mapping', ['--check', MAP], 'mkdir d'],
  ['an untraced check', ['--check', `${perl(`syscall ${PTRACE}, -1`)}; ${FILL}; false`], 'mkdir d'],
  ['the setup', ['--check', 'true', '--setup', 'head -c 1000000 /dev/zero >f; true'], 'mkdir d'],
]) {
  mounting(`a TMPDIR that ${who} finds full gives exit 2, and is named`, () => {
    const TMPDIR = scratch();
    const { status, stderr } = execAfter(SMALL_DISK, flags, command, TMPDIR);
    expect([status, stderr]).toEqual([2, expect.stringContaining(`${TMPDIR} is full`)]);
  });
}

mounting('a trace that is longer than TMPDIR has room for loses nothing', () => {
  const command = 'head -c 1000000 /dev/zero >/dev/null; mkdir bad; rmdir bad';
  expect(execAfter(SMALL_DISK, ['--check', '! [ -e bad ]'], command).status).toBe(1);
});

mounting('with /dev/shm as TMPDIR, a check finds what the setup put there', () => {
  const flags = ['--setup', ': >$TMPDIR/expected', '--check', '[ -e $TMPDIR/expected ]'];
  const { status, stdout } = execAfter('mount -t tmpfs none /dev/shm', flags, 'mkdir d', '/dev/shm');
  expect([status, stdout]).toEqual([0, expect.stringContaining('TMPDIR is /dev/shm')]);
});

needing(
  'strace',
  'root',
  'namespaces',
)('a user namespace is given up if it refuses a chgrp, and otherwise named (long)', () => {
  const TMPDIR = scratch();
  chmodSync(TMPDIR, 0o777);
  const asUser = (check) => {
    const args = [process.execPath, CLI, 'exec', '-o', 'data=ordered', '--check', check, '--', 'mkdir', 'd'];
    const options = { cwd: TMPDIR, env: { ...process.env, TMPDIR }, encoding: 'utf8' };
    return spawnSync('setpriv', ['--reuid=1234', '--regid=1234', '--groups=50', ...args], options);
  };
  expect(asUser('chgrp 50 .')).toMatchObject({ status: 0, stdout: expect.stringContaining('did not run as after') });
  expect(asUser('[ $(stat -c %u /) = 0 ]')).toMatchObject({ status: 2, stderr: expect.stringContaining("nobody's") });
});

traced('a tree deeper than PATH_MAX and an append-only file are removed', () => {
  const TMPDIR = scratch();
  const check = `: >f; chattr +a f; ${perl('for (1..30) { mkdir "a" x 200; chdir "a" x 200 }')}`;
  const args = ['exec', '-o', 'data=ordered', '--check', check, '--', 'mkdir', 'd'];
  expect([powercut(args, { env: { TMPDIR } }).status, filesIn(TMPDIR)]).toEqual([0, []]);
});

traced('a trace that ends early is incomplete', async () => {
  const command = `mkdir d; kill -9 $(awk '/^TracerPid/ { print $2 }' /proc/$$/status); sleep 9`;
  const { modes } = await tryCommand(command);
  expect(modes[0]).toMatchObject({ verdict: 'incomplete', reason: expect.stringContaining('strace stopped early') });
});

for (const [who, flags, command, status] of [
  ['the setup', (mount) => ['--setup', mount, '--check', 'true'], () => 'mkdir d', 2],
  ['the program', () => ['--check', 'true'], (mount) => mount, 3],
]) {
  mounting(`what ${who} mounts in the folder is left alone`, () => {
    const kept = scratch();
    writeFileSync(join(kept, 'precious'), '');
    const mount = `mkdir m; mount --bind ${kept} m`;
    expect([execAfter('true', flags(mount), command(mount)).status, filesIn(kept)]).toEqual([status, ['precious']]);
  });
}

traced('a symlink in place of the marks is not followed', async () => {
  const precious = join(scratch(), 'precious');
  writeFileSync(precious, 'kept');
  const check = `ln -sf ${precious} "$POWERCUT_MARKS"`;
  expect((await tryCommand('mkdir a; echo one; mkdir b', { check, jobs: 1 })).verdict).toBe('pass');
  expect(readFileSync(precious, 'utf8')).toBe('kept');
});

traced('a name that the setup left, and that is not UTF-8, is named', async () => {
  await expect(tryCommand('mkdir d', { setup: perl('open F, ">caf\\xe9"') })).rejects.toThrow('caf\\xe9');
});

const isRunning = (pid) => existsSync(`/proc/${pid}`) && !/\) Z /.test(spawnSync('cat', [`/proc/${pid}/stat`]).stdout);

/** Starts a test whose program, and a daemon of its setup that hides its origin, run until they are killed. */
async function startEndless(TMPDIR) {
  const pids = join(scratch(), 'pids');
  const wait = `sh -c 'echo $$ >>${pids}; exec sleep 600'`;
  const setup = `(setsid env -i ${wait} &); until [ -s ${pids} ]; do :; done`;
  const started = startPowercut(['exec', '--setup', setup, '--check', 'true', '--', 'sh', '-c', wait], {
    env: { TMPDIR },
  });
  const listed = () => (existsSync(pids) ? readFileSync(pids, 'utf8').match(/\d+/g) : []);
  await until(() => listed()?.length === 2);
  return { ...started, pids: listed() };
}

traced('after kill -9, its processes end and its folders are removed', async () => {
  const TMPDIR = scratch();
  const { child, pids } = await startEndless(TMPDIR);
  expect(pids.map(isRunning)).toEqual([true, true]);
  child.kill('SIGKILL');
  await until(() => readdirSync(TMPDIR).length === 0);
  await until(() => !pids.some(isRunning));
});

traced(
  'if its janitor is killed too, the next test clears up, and leaves a test that is alive alone (long)',
  async () => {
    const TMPDIR = scratch();
    const { child, pids, ended } = await startEndless(TMPDIR);
    const next = () =>
      powercut(['exec', '-o', 'data=ordered', '--check', 'true', '--', 'mkdir', 'd'], { env: { TMPDIR } });
    expect([next().status, pids.map(isRunning), filesIn(TMPDIR).length]).toEqual([0, [true, true], 2]);
    const children = readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8').match(/\d+/g);
    const janitor = children.find((pid) => readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('janitor'));
    for (const pid of [janitor, child.pid]) process.kill(pid, 'SIGKILL');
    await ended;
    expect([filesIn(TMPDIR).length, next().status, filesIn(TMPDIR)]).toEqual([2, 0, []]);
    await until(() => !pids.some(isRunning));
  },
);

test('exit 2 leaves no older report in place, and removes no file that is not one (long)', () => {
  const cwd = scratch();
  const outputs = ['--json', 'r.json', '--junit=r.xml', '--markdown', 'r.md', '--html', 'r.html'];
  const good = scenario({ run: 'fs.mkdirSync(f);' });
  for (const bad of [[scenario({ run: 'throw 1;' })], ['--no-such-flag', good]]) {
    expect(powercut(['app', good, '-o', 'data=journal', ...outputs], { cwd }).status).toBe(0);
    expect(filesIn(cwd)).toHaveLength(4);
    expect([powercut(['app', ...bad, ...outputs], { cwd }).status, filesIn(cwd)]).toEqual([2, []]);
  }
  expect([powercut(['app', '--json', good]).status, existsSync(good)]).toEqual([2, true]);
});

test('exit 2 leaves no older report that a config names, even a config with a bad value', () => {
  const [cwd, config] = [scratch(), join(scratch(), 'config.json')];
  writeFileSync(join(cwd, 'r.md'), '## powercut: PASS');
  writeFileSync(config, JSON.stringify({ markdown: 'r.md', jobs: 'x' }));
  expect([powercut(['exec', '--config', config, '--', 'true'], { cwd }).status, filesIn(cwd)]).toEqual([2, []]);
});
