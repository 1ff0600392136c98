// A check runs as after a reboot, and its verdict is reused only if all that it did is accounted for.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { CLI, powercut, scratch, until } from '../../testing/cli.ts';
import { FOUND, findProgram, needing } from '../../testing/needs.ts';
import { perl } from '../../testing/perl.ts';
import { tryCommand } from '../../testing/scenarios.ts';

const traced = needing('strace', 'perl');
const BOOT_ID = '/proc/sys/kernel/random/boot_id';
/** The first states pass, so only a search that tells the later ones apart can fail. */
const REPLACE = 'printf new >t; mv t f';
const UNSAFE = { setup: 'printf old >f', options: 'delalloc' };

needing(
  'strace',
  'perl',
  'namespaces',
)('a check has another boot id, and none of the shared memory', async () => {
  const memory = `/dev/shm/powercut-test-${process.pid}`;
  onTestFinished(() => rmSync(memory, { force: true }));
  const check = `[ -s ${BOOT_ID} ] || grep -q - ${BOOT_ID}; ! grep -qx ${readFileSync(BOOT_ID, 'utf8').trim()} ${BOOT_ID} &&
    ! [ -e ${memory} ] && : >${memory} && ${perl('exit !defined shmget 7123, 9, 03600')}`;
  expect(await tryCommand(`mkdir a b; : >${memory}`, { check })).toMatchObject({ verdict: 'pass' });
});

needing('strace')('without perl there is a verdict, and it says what was left out', () => {
  const PATH = scratch();
  for (const name of ['strace', 'mkfifo', 'mkdir']) symlinkSync(findProgram(name), join(PATH, name));
  const { status, json } = powercut(['exec', '--check', 'true', '--json', '-', '--', 'mkdir', 'a'], { env: { PATH } });
  expect([status, json().notes.join()]).toEqual([
    0,
    expect.stringMatching(/extended attributes.*not run as after a reboot/),
  ]);
});

needing('strace', 'gcc')('a program and a check that are built with AddressSanitizer work (long)', async () => {
  const program = join(scratch(), 'sanitized');
  execFileSync('gcc', ['-fsanitize=address', '-x', 'c', '-', '-o', program], { input: 'int main() { return 0; }' });
  const check = `${program} && grep -q -e old -e new f`;
  expect((await tryCommand(`${program}; mkdir d`, { ...UNSAFE, check })).verdict).toBe('pass');
  expect((await tryCommand(REPLACE, { ...UNSAFE, check })).verdict).toBe('fail');
});

const JUDGE = 'sub judge { open my $file, "$_[0]/f"; <$file> =~ /old|new/ ? "good\\n" : "bad\\n" }';
const ADDRESS = (name) => `pack "S Z*", 1, "$ENV{OUT}/${name}"`;

for (const [way, daemon, check] of [
  [
    'a named pipe',
    `system "mkfifo $ENV{OUT}/ask $ENV{OUT}/answer"; print "up\\n";
    for (;;) { open I, "$ENV{OUT}/ask"; chomp($folder = <I>); close I; open O, ">$ENV{OUT}/answer"; print O judge $folder; close O }`,
    'echo "$PWD" >$OUT/ask; grep -q good $OUT/answer',
  ],
  [
    'a datagram',
    `socket S, 1, 2, 0; bind S, ${ADDRESS('ask')}; print "up\\n"; for (;;) { $from = recv S, $folder, 999, 0; send S, judge($folder), 0, $from }`,
    perl(
      `socket S, 1, 2, 0; setsockopt S, 1, 16, 1; send S, $ENV{PWD}, 0, ${ADDRESS('ask')}; recv S, $it, 9, 0; exit($it !~ /good/)`,
    ),
  ],
]) {
  traced(`a state is told apart by a daemon that is asked through ${way}`, async () => {
    const OUT = scratch();
    const child = spawn('sh', ['-c', `exec ${perl(`${JUDGE} ${daemon}`)}`], { env: { ...process.env, OUT } });
    onTestFinished(() => child.kill('SIGKILL'));
    await until(() => child.stdout.read() !== null);
    expect((await tryCommand(REPLACE, { ...UNSAFE, jobs: 1, check: `export OUT=${OUT}; ${check}` })).verdict).toBe(
      'fail',
    );
  });
}

traced(
  'checks that start a server under a fixed name take turns, so that none asks the server of another',
  async () => {
    const name = `pack "S a*", 1, "\\0powercut-test-${process.pid}"`;
    const server = perl(
      `socket S, 1, 1, 0; print bind(S, ${name}) ? "own\\n" : "other\\n"; select undef, undef, undef, 0.1`,
    );
    // A run whose server does not start asks the other's, and hears that all is well.
    const check = `[ "$(${server})" = other ] || ! [ -e c ] || [ -e d ]`;
    expect((await tryCommand('mkdir a b c d e f g', { check, jobs: 3 })).verdict).toBe('fail');
  },
);

traced('a state is told apart through a symlink from outside', async () => {
  const link = join(scratch(), 'other-name');
  symlinkSync('/proc/self/cwd/f', link);
  expect((await tryCommand('printf new >f', { ...UNSAFE, check: `[ -s ${link} ]` })).verdict).toBe('fail');
});

needing('strace', 'namespaces')('a state is told apart, and a change recorded, through a bind mount', () => {
  const [TMPDIR, bound] = [scratch(), scratch()];
  const here = `${bound}\${PWD#${TMPDIR}}`;
  const test = ['exec', '-o', 'delalloc', '--setup', UNSAFE.setup, '--check', `grep -q -e old -e new <${here}/f`];
  const script = `mount --bind ${TMPDIR} ${bound} && exec "$@"`;
  const args = [
    '-Urm',
    'sh',
    '-c',
    script,
    'sh',
    process.execPath,
    CLI,
    ...test,
    '--',
    'sh',
    '-c',
    `cd ${here}; ${REPLACE}`,
  ];
  expect(spawnSync('unshare', args, { cwd: scratch(), env: { ...process.env, TMPDIR } }).status).toBe(1);
});

traced('a state is told apart by a removed file, as strace before 5.19 shows it', () => {
  const folder = scratch();
  const old = `sed -u 's/>(deleted)/\\\\x20\\\\x28\\\\x64\\\\x65\\\\x6c\\\\x65\\\\x74\\\\x65\\\\x64\\\\x29>/g'`;
  const wrapper = `#!/bin/sh
    for word; do
      shift; [ "$last" = -o ] && word="|exec ${old.replaceAll('\\', '\\\\')} | tee -a ${folder}/log >$word"; last=$word; set -- "$@" "$word"
    done
    exec ${FOUND.strace} "$@"`;
  writeFileSync(join(folder, 'strace'), wrapper, { mode: 0o755 });
  const check = 'exec 3<f; rm f; grep -q -e old -e new <&3';
  const args = ['exec', '-o', 'delalloc', '--setup', UNSAFE.setup, '--check', check, '--', 'sh', '-c', REPLACE];
  expect(powercut(args, { env: { PATH: `${folder}:${process.env.PATH}` } }).status).toBe(1);
  expect(readFileSync(join(folder, 'log'), 'utf8')).toContain('\\x64\\x29>');
});

traced(
  'a check that keeps to its folder and its own temporary files runs once for what it cannot tell apart',
  async () => {
    const check = 't=$(mktemp) && cat f >"$t" && id >/dev/null && grep -q old "$t" && rm "$t"';
    const { verdict, totals } = await tryCommand('seq 9000 >g', { setup: 'echo old >f; seq 9000 | tac >g', check });
    expect([verdict, totals.checkRuns]).toEqual(['pass', 1]);
  },
);
