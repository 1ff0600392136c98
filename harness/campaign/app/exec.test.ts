import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { assertProgramPasses } from '../../index.ts';
import { powercut, scratch, startPowercut, until } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { example, runApp, runProgram, scenario, tryCommand } from '../../testing/scenarios.ts';
import { schemaErrors } from '../../testing/schemas.ts';

const traced = needing('strace');
const fixture = (name) => new URL(`../fixtures/${name}`, import.meta.url).pathname;
const OLD_OR_NEW = { setup: 'echo old >f', check: 'grep -qx -e old -e new f' };

traced('a replay whose check script has gone is bad input, and one with another complaint names the stored one', () => {
  const cwd = scratch();
  const script = join(cwd, 'check.sh');
  const complaining = (words) => writeFileSync(script, `test -s f || { echo ${words}; exit 1; }`);
  complaining('empty');
  const flags = [
    '--setup',
    'echo old >f',
    '--check',
    `sh ${script}`,
    '-o',
    'data=journal',
    '--fail-fast',
    '--json',
    '-',
  ];
  const [{ repro }] = powercut(['exec', ...flags, '--', 'sh', '-c', 'echo new >f'], { cwd }).json().failures;
  complaining('blank');
  expect(powercut(['replay', repro])).toMatchObject({
    status: 1,
    stdout: expect.stringContaining('finding was: empty'),
  });
  rmSync(script);
  expect(powercut(['replay', repro])).toMatchObject({ status: 2, stderr: expect.stringContaining('check.sh') });
});

// One mode of each. .ci/check-programs runs every example in all five.
for (const [name, need, options, verdict, cause] of [
  ['sed-in-place', 'strace', 'delalloc', 'fail', 'renamed-before-sync'],
  ['small-append', 'strace', 'data=ordered', 'fail', 'partly-written'],
  ['sqlite-durable', 'sqlite3', 'data=journal', 'fail', 'directory-not-synced'],
  ['sqlite-extra', 'sqlite3', 'delalloc', 'pass'],
  ['sqlite-wal', 'sqlite3', 'data=journal', 'pass'],
  ['lmdb', 'mdb_load', 'delalloc', 'pass'],
]) {
  needing('strace', need)(`${name}.sh with ${options} gives: ${verdict} (long)`, async () => {
    const script = example(`programs/${name}.sh`);
    const [setup, check] = ['setup', 'check'].map((part) => `sh '${script}' ${part}`);
    const report = await runProgram(['sh', script, 'run'], { setup, check, options, out: scratch() });
    expect(report.verdict).toBe(verdict);
    expect(report.failures[0]?.cause.name).toBe(cause);
  });
}

traced('a finding has its marks and output, fits the schema, and replays after the program is gone (long)', () => {
  const cwd = scratch();
  writeFileSync(join(cwd, 'save'), '#!/bin/sh\necho new >t; mv t f; printf "saved\\033[2J\\nhalf"', { mode: 0o755 });
  const check = 'grep -q saved "$POWERCUT_MARKS" || exit 0; grep -x new f || { echo "lost in $PWD"; exit 7; }';
  const flags = ['--setup', 'echo old >f', '--check', check, '-o', 'data=ordered', '--json', '-'];
  const found = powercut(['exec', ...flags, '--', './save'], { cwd });
  const report = found.json();
  expect([found.status, schemaErrors('app-report', report)]).toEqual([1, undefined]);
  expect(report.failures[0]).toMatchObject({
    marks: ['saved\x1b[2J', 'half'],
    message: expect.stringMatching(/^lost in .*powercut-disk.*\n\(exit code 7\)$/),
  });
  expect(found.stderr).not.toContain('\x1b');
  writeFileSync(join(cwd, 'save'), '');
  const again = powercut(['replay', report.failures[0].repro, '--json', '-']);
  expect([again.status, again.json().failures[0].calls]).toEqual([1, report.failures[0].calls]);
});

needing('strace', 'perl')('a write with RWF_DSYNC syncs its own pages and no others (long)', async () => {
  const write = (offset, flags) =>
    `syscall(${process.arch === 'x64' ? 328 : 287}, fileno F, my $v${offset} = pack("PQ", "X", 1), 1, ${offset}, 0, ${flags}) > 0 or die`;
  const command = `perl -e 'open F, "+<f"; ${write(9000, 0)}; ${write(0, 2)}; print "saved\\n"'`;
  const verdictFor = async (bytes) =>
    (
      await tryCommand(command, {
        setup: 'seq 3000 >f',
        check: `! test -s "$POWERCUT_MARKS" || ${bytes} f | grep -q X`,
      })
    ).verdict;
  expect([await verdictFor('head -c 1'), await verdictFor('tail -c +2')]).toEqual(['pass', 'fail']);
});

traced('no failure rests on a file time that lies in the future', async () => {
  expect((await tryCommand('echo 1 >log', { check: 'touch now; ! test log -nt now' })).verdict).toBe('pass');
});

for (const name of ['exec', 'rule', 'recovery']) {
  needing('strace', 'perl')(`the ${name} repro file and report of format 1 are still read`, () => {
    const { status, stdout } = powercut(['replay', fixture(`${name}-repro-1.json`)]);
    expect([status, stdout]).toEqual([1, expect.stringContaining('all zeros')]);
    const report = JSON.parse(readFileSync(fixture(`${name}-report-1.json`), 'utf8'));
    expect(schemaErrors('app-report', report)).toBeUndefined();
  });
}

for (const [command, options, message] of [
  ['true', {}, 'changed nothing'],
  ['echo 1 >"$0.outside"; rm "$0.outside"; exit 3', {}, 'exit code 3'],
  ['echo 1 >f', { setup: 'sh no-such-script' }, 'by absolute paths'],
  ['echo 1 >f', { check: 'echo broken; false' }, /finished run alike.*\nbroken/],
  ['echo 1 >f', { check: ' ' }, '--check is empty'],
  ['true', { check: 'a\0b' }, 'holds a NUL'],
  ['sleep 60', { checkTimeout: '20ms' }, 'timed out'],
]) {
  traced(`there is no verdict for ${command} with ${JSON.stringify(options)}`, async () => {
    await expect(tryCommand(command, options)).rejects.toThrow(message);
  });
}

traced('what changes outside the disk is listed, and is not a test', async () => {
  const outside = join(scratch(), 'f');
  await expect(tryCommand(`echo 1 >${outside}`)).rejects.toThrow(outside);
  const report = await assertProgramPasses(['sh', '-c', `echo 1 >${outside}`], { check: 'true', allowNoWrites: true });
  expect(report.writesOutside).toEqual([outside]);
});

test('without strace, or where it may not trace, exit 2 says what to do', () => {
  const PATH = scratch();
  const args = ['exec', '--check', 'true', '--', 'true'];
  const advice = (text) => ({
    status: 2,
    stderr: expect.stringContaining(process.platform === 'linux' ? text : 'Linux'),
  });
  expect(powercut(args, { env: { PATH } })).toMatchObject(advice('apt-get install strace'));
  const refusal = 'echo "strace: ptrace(PTRACE_TRACEME, ...): Operation not permitted" >&2; exit 1';
  writeFileSync(join(PATH, 'strace'), `#!/bin/sh\n${refusal}`, { mode: 0o755 });
  expect(powercut(args, { env: { PATH } })).toMatchObject(advice('SYS_PTRACE'));
});

traced('a write through a hard link from outside makes the test incomplete', async () => {
  const link = join(scratch(), 'link');
  const { modes } = await tryCommand(`echo a >${link}; mkdir d`, { setup: `echo a >f; ln f ${link}` });
  expect(modes[0].reason).toContain('f was changed through its hard link');
});

for (const [name, command, check, verdict] of [
  [
    'appends of several processes',
    'for p in a b c d; do (for n in $(seq 25); do echo $p >>log; done) & done; wait',
    'true',
    'pass',
  ],
  [
    'a folder that is built outside',
    'mkdir $OUT/t; echo a >>$OUT/t/f; sync $OUT/t/f; mv $OUT/t d',
    '! [ -e d ] || grep -q a d/f',
    'pass',
  ],
  [
    'a syncfs through another folder',
    'echo a >f; sync -f $OUT; echo saved',
    '! [ -s $POWERCUT_MARKS ] || grep -q a f',
    'pass',
  ],
  ['a named pipe', 'mkfifo p; echo a >p & cat p; sync; mkdir done', '! [ -e done ] || [ -p p ]', 'pass'],
  [
    'a file that looks newer than its source',
    'echo a >src; sync; sleep 1.1; cp src out',
    '! [ out -nt src ] || cmp src out',
    'fail',
  ],
  [
    'a check with a scratch file of a fixed name',
    'mkdir a b; rmdir a; mkdir c',
    'ls >$OUT/s; sleep 0.05; [ "$(cat $OUT/s)" != b ]',
    'fail',
  ],
  [
    'a check that comes in by a symlink',
    'ln -s $PWD $OUT/here; echo new >f',
    '! [ -e $OUT/here/f ] || grep -q new $OUT/here/f',
    'fail',
  ],
]) {
  traced(`${name} gives: ${verdict}`, async () => {
    const outside = scratch();
    const [program, judge] = [command, check].map((text) => text.replaceAll('$OUT', outside));
    expect((await tryCommand(program, { check: judge, options: 'delalloc', jobs: 3 })).verdict).toBe(verdict);
  });
}

for (const [command, advice] of [
  ['rm f; echo new >>f', 'write a hidden temporary file, fsync it, and rename it over f'],
  ['rm f; ln -s new f', 'make the new one under a temporary name'],
  ['echo new >t; sync t; mv f f.bak; mv t f', 'Make its backup with a link'],
]) {
  traced(`the remedy for ${command} is the one that was proven`, async () => {
    const setup = 'echo old | tee f >f.bak; echo new >new';
    const { failures } = await tryCommand(command, { ...OLD_OR_NEW, setup, options: 'delalloc' });
    expect(failures[0].remedy.changes).toMatchObject([
      { cause: 'removed-before-replaced', text: expect.stringContaining(advice) },
    ]);
  });
}

traced('what the setup leaves running ends with the test', async () => {
  const file = join(scratch(), 'pid');
  await tryCommand('mkdir a', {
    setup: `setsid sh -c 'echo $$ >${file}; exec sleep 60' & until [ -s ${file} ]; do :; done`,
  });
  const status = `/proc/${readFileSync(file, 'utf8').trim()}/status`;
  await until(() => !existsSync(status) || /^State:\s+Z/m.test(readFileSync(status, 'utf8')));
  expect(existsSync(status) ? readFileSync(status, 'utf8') : 'State: Z').toMatch(/^State:\s+Z/m);
});

traced('a change by a process that the setup left makes the test incomplete', async () => {
  const setup = '(until [ -e go ]; do sleep 0.01; done; echo x >unseen) &';
  const { modes } = await tryCommand(': >go; until [ -s unseen ]; do sleep 0.01; done', { setup });
  expect(modes[0]).toMatchObject({ verdict: 'incomplete', reason: expect.stringContaining('unseen was made') });
});

traced('a temporary file that is written outside and moved in is tested', async () => {
  const temporary = join(scratch(), 't');
  const options = { ...OLD_OR_NEW, options: 'delalloc' };
  expect((await tryCommand(`echo new >${temporary}; mv ${temporary} f`, options)).verdict).toBe('fail');
  expect((await tryCommand(`echo new >${temporary}; sync ${temporary}; mv ${temporary} f`, options)).verdict).toBe(
    'pass',
  );
});

for (const check of [
  'mv f g; cmp -s g /dev/null && exit 1; true',
  'ln f g; tail -c 4 g | grep -q -e old -e new',
  'cd /; grep -q -e old -e new "$OLDPWD/link"',
  '[ "$(find . -name f -size +0)" ]',
]) {
  traced(`a state is told apart by a check that does: ${check}`, async () => {
    const setup = `echo old >f; ${check.includes('link') ? 'ln -s f link' : ''}`;
    expect((await tryCommand('echo new >f', { setup, check })).verdict).toBe('fail');
  });
}

traced('a check finds the state at a path that the program stored (long)', async () => {
  const setup = 'echo old >f; echo "$PWD/f" >where';
  const check = '! [ -e "$(cat where)" ] || grep -q -e old -e new "$(cat where)"';
  expect((await tryCommand('echo new >f', { setup, check })).verdict).toBe('fail');
});

traced('checks that get in the way of each other raise no false alarm', async () => {
  const lock = join(scratch(), 'lock');
  const check = `mkdir ${lock} || exit 1; sleep 0.05; rmdir ${lock}`;
  expect((await tryCommand('mkdir a b c', { check, jobs: 3 })).verdict).toBe('pass');
});

traced('what a check leaves running or changes is gone for the next (long)', async () => {
  const check = 'grep -q old f && [ ! -e mine ] && echo x >f && mkdir -m 0 mine && { sleep 60 & }';
  expect((await tryCommand('mkdir a b', { setup: 'echo old >f', check, jobs: 1 })).verdict).toBe('pass');
});

traced('an interrupt is incomplete, and leaves no folder behind', async () => {
  const [TMPDIR, begun] = [scratch(), join(scratch(), 'begun')];
  const args = ['exec', '--check', `: >${begun}; sleep 60`, '--', 'mkdir', 'a'];
  const { child, ended } = startPowercut(args, { env: { TMPDIR } });
  await until(() => existsSync(begun));
  child.kill('SIGINT');
  expect([await ended, readdirSync(TMPDIR)]).toEqual([3, []]);
});

traced('a scratch folder behind a symlink works (long)', () => {
  const real = scratch();
  mkdirSync(join(real, 'real'));
  symlinkSync('real', join(real, 'link'));
  const args = [
    'exec',
    '--setup',
    'echo 1 >f',
    '--check',
    'test -s f',
    '-o',
    'data=journal',
    '--',
    'sh',
    '-c',
    'echo 2 >f',
  ];
  expect(powercut(args, { env: { TMPDIR: join(real, 'link') } }).status).toBe(1);
});

for (const [sync, verdict] of [
  ['1', 'pass'],
  ['0', 'fail'],
]) {
  traced(`LevelDB with --native and SYNC=${sync} gives: ${verdict} (long)`, () => {
    const args = ['app', '--native', example('leveldb.mjs'), '-o', 'data=journal', '--json', '-'];
    expect(powercut(args, { env: { SYNC: sync, NODE_EXTRA_CA_CERTS: '' } }).json().verdict).toBe(verdict);
  });
}

test('without --native, an addon or a child is named as the reason', async () => {
  await expect(runApp(example('leveldb.mjs'))).rejects.toThrow(/native addon.*--native/);
  const top = "import { spawnSync } from 'node:child_process';";
  await expect(runApp(scenario({ top, run: "fs.mkdirSync(dir + '/d'); spawnSync('touch', [f]);" }))).rejects.toThrow(
    /child process \(touch\).*--native/,
  );
});

traced('--native sees a child, a worker and a timer, and its finding replays (long)', async () => {
  const path = scenario({
    top: "import { execFileSync } from 'node:child_process'; import { Worker } from 'node:worker_threads';",
    run: `execFileSync('mkdir', ['child']);
      await new Promise((resolve) => new Worker("require('fs').mkdirSync('worker')", { eval: true }).on('exit', resolve));
      setTimeout(() => { fs.mkdirSync(f); mark('saved'); }, 5000).unref();`,
    check: 'assert(marks.length === 0 || fs.existsSync(f));',
  });
  const [failure] = (await runApp(path, { native: true, options: 'data=journal', out: scratch() })).failures;
  expect(failure.calls.map(({ text }) => text)).toEqual(['mkdir child', 'mkdir worker', 'mkdir f', 'mark "saved"']);
  expect(powercut(['replay', failure.repro]).status).toBe(1);
});
