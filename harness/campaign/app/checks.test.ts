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
    await startDaemon(`${JUDGE} ${daemon}`, OUT);
    expect((await tryCommand(REPLACE, { ...UNSAFE, jobs: 1, check: `export OUT=${OUT}; ${check}` })).verdict).toBe(
      'fail',
    );
  });
}

traced(
  'checks that start a server under a fixed name take turns, so that none asks the server of another (long)',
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

needing('strace', 'namespaces')('a state is told apart, and a change recorded, through a bind mount (long)', () => {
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

traced('a state is told apart by a removed file, as strace before 5.19 shows it (long)', () => {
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

/** In the state that fails, f is as long as in the others, and so only its content tells. */
const OVERWRITE = 'for word in bad new; do printf $word | dd of=f conv=notrunc,fsync status=none; done';

for (const [way, check] of [
  ['moves its whole folder', 't=$(mktemp -d); mv "$PWD" $t/db; ! grep -q bad $t/db/f; r=$?; rm -rf $t; exit $r'],
  ['links a file by its descriptor', 'ln -L /dev/stdin g <f; ! grep -q bad g'],
]) {
  traced(`a state is told apart by a check that ${way} (long)`, async () => {
    expect((await tryCommand(OVERWRITE, { ...UNSAFE, check })).verdict).toBe('fail');
  });
}

/** Runs a Perl script until the test ends. It has to print once it is ready. */
async function startDaemon(script, OUT) {
  const child = spawn('sh', ['-c', `exec ${perl(script)}`], { env: { ...process.env, OUT } });
  onTestFinished(() => child.kill('SIGKILL'));
  await until(() => child.stdout.read() !== null);
}

traced('a state is told apart by a daemon that answers in a new file (long)', async () => {
  const OUT = scratch();
  const daemon = `$| = 1; print "up\\n"; for (;; select undef, undef, undef, 0.01) { for $ask (glob "$ENV{OUT}/ask??????") {
    open I, $ask; chomp($folder = <I>); next if !$folder || -e "$ask.out"; open F, "$folder/f";
    open O, ">$ENV{OUT}/t"; print O <F>; close O; rename "$ENV{OUT}/t", "$ask.out" } }`;
  await startDaemon(daemon, OUT);
  const check =
    'q=$(mktemp $TMPDIR/askXXXXXX); echo $PWD >$q; until [ -e $q.out ]; do sleep .02; done; ! grep -q bad $q.out';
  const args = ['exec', '-o', 'delalloc', '--setup', UNSAFE.setup, '--check', check, '--', 'sh', '-c', OVERWRITE];
  expect(powercut(args, { env: { TMPDIR: OUT } }).status).toBe(1);
});

traced("a check that asks a daemon runs in the program's own folder, which the daemon may read (long)", async () => {
  const OUT = scratch();
  await startDaemon(
    `$| = 1; socket S, 1, 1, 0; bind S, ${ADDRESS('ask')}; listen S, 9; print "up\\n";
    while (accept C, S) { open I, "$ENV{OUT}/home"; chomp($home = <I>); print C -e "$home/c" && !-e "$home/d" ? "bad" : "good"; close C }`,
    OUT,
  );
  const check = `OUT=${OUT} ${perl(`socket S, 1, 1, 0; connect S, ${ADDRESS('ask')}; exit(<S> ne "good")`)}`;
  const { verdict } = await tryCommand('mkdir a b c d e', { setup: `pwd >${OUT}/home`, check, jobs: 2 });
  expect(verdict).toBe('fail');
});

for (const [kind, family, address] of [
  ['a socket in its folder', 1, 'pack "S Z*", 1, "socket"'],
  ['a free port', 2, 'pack "S n C4 x8", 2, 0, 127, 0, 0, 1'],
]) {
  traced(`checks that each talk to a server of their own, on ${kind}, run side by side`, async () => {
    const talk = perl(
      `socket S, ${family}, 1, 0; bind S, ${address}; listen S, 1; socket C, ${family}, 1, 0; connect C, getsockname S or die; accept A, S`,
    );
    // Only a check that takes its turn gets the program's folder. The first few do so anyway.
    const check = `${talk} && ln -s a link && case $PWD in */disk-*) ;; *) ! [ -e c ] || [ -e d ] ;; esac`;
    expect((await tryCommand('mkdir a b c d e f', { check, jobs: 2 })).verdict).toBe('pass');
  });
}

needing(
  'strace',
  'perl',
  'x64',
)('a lock is free again, though a hidden process of an untraced check held it (long)', async () => {
  const hold = 'env -i setsid -f flock d sleep 60; while flock -n d true; do :; done';
  const check = `${perl('syscall 101, -1')}; flock -n d true && { ${hold}; }`;
  expect((await tryCommand('mkdir a b', { setup: 'mkdir d', check, jobs: 1 })).verdict).toBe('pass');
});

traced('a flag that one check gives a directory is gone for the next', async () => {
  const check = '! lsattr -d d | grep -q "^[^ ]*d.* " && { chattr +d d; true; }';
  expect((await tryCommand('mkdir a b', { setup: 'mkdir d', check, jobs: 1 })).verdict).toBe('pass');
});
