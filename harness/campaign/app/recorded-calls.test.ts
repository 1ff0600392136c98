// Each kind of call that real storage code makes gets a true verdict, or none.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { perl } from '../../testing/perl.ts';
import { tryCommand } from '../../testing/scenarios.ts';

const traced = needing('strace', 'perl');
const TWO_PAGES = 'yes o | head -c 8192 >f';
const OLD_OR_NEW = { setup: 'printf old >f', check: 'grep -qx -e old -e new f' };
const MAP = 'open F, "+<f"; $at = sys(mmap, 0, 8192, 3, 1, fileno F, 0);';
const SAVED = { setup: TWO_PAGES, check: '! [ -s "$POWERCUT_MARKS" ] || grep -q new f' };

for (const [name, code, verdict] of [
  ['a store that is never synced', `${MAP} poke $at, "new"`, 'fail'],
  ['a store and an msync', `${MAP} poke $at, "new"; sys msync, $at, 4096, 4`, 'pass'],
  ['a store and an msync of the other page', `${MAP} poke $at, "new"; sys msync, $at + 4096, 4096, 4`, 'fail'],
  [
    'a store and an msync that also reaches unmapped addresses',
    `${MAP} sys munmap, $at + 4096, 4096; poke $at, "new"; syscall $n{msync}, $at, 8192, 4`,
    'pass',
  ],
  [
    'a store, an msync, and a signal to the whole process group',
    `${MAP} $SIG{TERM} = "IGNORE"; kill "TERM", 0; poke $at, "new"; sys msync, $at, 4096, 4`,
    'pass',
  ],
  ['a store and MS_ASYNC', `${MAP} poke $at, "new"; sys msync, $at, 4096, 1`, 'fail'],
  ['a store after its fsync', `${MAP} sys fsync, fileno F; poke $at, "new"`, 'fail'],
  [
    'a store through a mapping that was moved and made writable',
    `open F, "+<f"; $at = sys(mmap, 0, 4096, 1, 1, fileno F, 0); close F; $at = sys mremap, $at, 4096, 1 << 20, 1;
    sys mprotect, $at, 8192, 3; poke $at + 5000, "new"; sys msync, $at + 4096, 10, 4`,
    'pass',
  ],
  [
    'a store by a child that is then killed',
    `unless (fork) { ${MAP} poke $at, "new"; kill 9, $$ } wait; open G, "f"; sys fsync, fileno G`,
    'pass',
  ],
  [
    'a write and an msync of a mapping that only reads',
    'open F, "+<f"; $at = sys(mmap, 0, 9, 1, 1, fileno F, 0); syswrite F, "new"; sys msync, $at, 9, 4',
    'pass',
  ],
  [
    'the same through a descriptor that only reads, which Linux does not sync',
    'open F, "+<f"; open G, "f"; $at = sys(mmap, 0, 9, 1, 1, fileno G, 0); syswrite F, "new"; sys msync, $at, 9, 4',
    'fail',
  ],
]) {
  traced(`${name} gives: ${verdict}`, async () => {
    const command = perl(`${code}; print "saved\\n"`);
    expect((await tryCommand(`exec ${command}`, SAVED)).verdict).toBe(verdict);
  });
}

traced('a version that a mapping holds only until an unmap is seen, and a pass says which are not (long)', async () => {
  const options = { setup: TWO_PAGES, check: '! grep -q bad f' };
  const twice = (between) => perl(`${MAP} poke $at, "bad"; ${between} poke $at, "new"`);
  expect((await tryCommand(twice(`sys munmap, $at, 8192; ${MAP}`), options)).verdict).toBe('fail');
  expect(await tryCommand(twice(''), options)).toMatchObject({
    verdict: 'pass',
    notes: [expect.stringMatching(/mapping of f .* were not seen/)],
  });
});

traced('a mapped file is not left out for its name', async () => {
  const command = perl('open F, "+<f-shm"; open W, ">f-wal"; poke sys(mmap, 0, 9, 3, 1, fileno F, 0), "bad"');
  const setup = 'printf "SQLite format 3\\0" >f; echo old >f-shm';
  expect((await tryCommand(command, { setup, check: '! grep -q bad f-shm' })).verdict).toBe('fail');
});

needing(
  'strace',
  'perl',
  'sqlite3',
)("SQLite's index is left out, and named", async () => {
  const { verdict, notes } = await tryCommand('sqlite3 db "pragma journal_mode=wal; create table t(v)"');
  expect([verdict, notes]).toEqual(['pass', [expect.stringMatching(/db-shm is left out/)]]);
});

needing(
  'strace',
  'perl',
  'gdbmtool',
)('gdbm keeps what it has synced, and nothing else for sure (long)', async () => {
  const options = {
    setup: 'gdbmtool -n db store old 1',
    check: '! [ -s "$POWERCUT_MARKS" ] || [ "$(gdbmtool -r db fetch new)" = 2 ]',
  };
  const fed = (more) => `printf '%s\\n' 'store new 2' ${more} 'fetch new' | gdbmtool -q db`;
  expect((await tryCommand(fed('sync'), options)).verdict).toBe('pass');
  expect((await tryCommand('gdbmtool db store new 2 \\; fetch new \\; shell echo saved', options)).verdict).toBe(
    'fail',
  );
});

const PUNCH = perl('open F, "+<f"; sys fallocate, fileno F, 3, 0, 4096; sys fsync, fileno F');
const SET = (value) => perl(`sys setxattr, "f", "user.sum", "${value}", length "${value}", 0`);
const SUM_IS = (...values) => perl(`exit !grep { $_ eq xattr "f", "user.sum" } ${values.map((each) => `"${each}"`)}`);

for (const [name, command, options, verdict] of [
  [
    'a hole that is punched too early',
    `${PUNCH}; : >moved`,
    { check: '[ -e moved ] || [ "$(head -c1 f)" = o ]' },
    'fail',
  ],
  [
    'a hole that is punched in time',
    `: >moved; sync .; ${PUNCH}`,
    { check: '[ -e moved ] || [ "$(head -c1 f)" = o ]' },
    'pass',
  ],
  [
    'a hole that is punched through a mapping',
    perl(`${MAP} sys madvise, $at, 4096, 9`),
    { check: '[ "$(head -c1 f)" = o ]' },
    'fail',
  ],
  [
    'a rename of preallocated blocks',
    `fallocate -l 3 t; printf new 1<>t; mv t f`,
    { ...OLD_OR_NEW, fs: 'ext4', options: 'dioread_lock' },
    'fail',
  ],
  [
    'a rename of blocks that the setup preallocated',
    'printf new 1<>t; mv t f',
    { ...OLD_OR_NEW, setup: 'printf old >f; : >t; fallocate -n -l 8192 t', fs: 'ext4', options: 'dioread_lock' },
    'fail',
  ],
  [
    'an attribute that is never synced',
    `${SET('new')}; echo saved`,
    { check: `! [ -s "$POWERCUT_MARKS" ] || ${SUM_IS('new')}` },
    'fail',
  ],
  [
    "the setup's attribute and one that ends in a NUL",
    `${SET('new\\0')}; sync f; echo saved`,
    {
      setup: `: >f; ${SET('old')}`,
      check: `${SUM_IS('new\\0')} || { ! [ -s "$POWERCUT_MARKS" ] && ${SUM_IS('old')}; }`,
    },
    'pass',
  ],
  [
    'a removed attribute',
    perl('sys removexattr, "f", "user.sum"'),
    { setup: `: >f; ${SET('old')}`, check: SUM_IS('old') },
    'fail',
  ],
  [
    'a working directory that is renamed',
    perl(
      'mkdir "d"; chdir "d"; open F, ">t"; syswrite F, "new"; sys fsync, fileno F; rename "../d", "../e"; rename "t", "../f"',
    ),
    OLD_OR_NEW,
    'pass',
  ],
  [
    'paths through /proc/self/fd, after their folder was renamed',
    `mkdir d; exec 5<d; mv d e; printf new >/proc/self/fd/5/t; sync e/t; ${perl('rename "/proc/self/fd/5/t", "f"')}`,
    OLD_OR_NEW,
    'pass',
  ],
  [
    'a removed file that is written again through /proc/self/fd',
    'exec 5<>f; ln f g; sync; rm g; exec 6<>f; rm f; printf bad 1<>/proc/self/fd/6',
    { setup: 'printf old >f', check: '! grep -qs bad f' },
    'fail',
  ],
  [
    'a write with RWF_NOAPPEND',
    // Linux before 6.9 refuses the flag, and then nothing is written.
    `mkdir d; ${perl('open F, ">>f"; syscall $n{pwritev2}, fileno F, pack("PQ", "new", 3), 1, 0, 0, 0x20')}`,
    OLD_OR_NEW,
    'pass',
  ],
  [
    "a reader's close, which uses up the flush after a truncate",
    'exec 5>f; : <f; printf new >&5; exec 5>&-; mkdir done',
    { ...OLD_OR_NEW, check: '! [ -e done ] || grep -q new f', fs: 'ext4', options: 'dioread_lock' },
    'fail',
  ],
  [
    'a truncate by path, which leaves that flush to the next close',
    `${perl('truncate "f", 0')}; printf new >>f; mkdir done`,
    { ...OLD_OR_NEW, check: '! [ -e done ] || grep -q new f', fs: 'ext4', options: 'dioread_lock' },
    'pass',
  ],
  [
    'a socket that a crash leaves behind',
    perl('socket S, 1, 1, 0; bind S, pack "S Z*", 1, "s" or die; unlink "s"'),
    { check: '! [ -S s ]' },
    'fail',
  ],
]) {
  traced(`${name} gives: ${verdict}`, async () => {
    expect((await tryCommand(command, { setup: TWO_PAGES, ...options })).verdict).toBe(verdict);
  });
}

needing('strace', 'namespaces')('children in a PID namespace inherit their descriptors', async () => {
  const inner = 'exec 3<>f; /usr/bin/printf new >&3 | cat; chown 0 f';
  expect((await tryCommand(`unshare -Urpf --mount-proc sh -ec '${inner}'`, OLD_OR_NEW)).verdict).toBe('pass');
});

needing(
  'strace',
  'perl',
  'root',
)('files keep their owners, and a check may drop its privileges too', async () => {
  const command = perl('sys setfsuid, 7; mkdir "d"; sys setresuid, -1, 65534, -1; open F, ">f"');
  const owners = '{ ! [ -e d ] || [ $(stat -c %u d) = 7 ]; } && { ! [ -e f ] || [ $(stat -c %u f) = 65534 ]; }';
  const dropped = perl('sys setresuid, 65534, 65534, 65534; exit !(-r $ENV{POWERCUT_MARKS} && -d $ENV{PWD})');
  const report = await tryCommand(command, { setup: 'chmod 777 .', check: `${owners} && ${dropped}` });
  expect(report.verdict).toBe('pass');
});

for (const [name, command, reason] of [
  ['a call that no kernel has', perl('syscall 999'), 'perl made the system call number 999'],
  ['a call that the table lacks', perl('chroot "/"'), 'perl made the system call chroot'],
  ['an ioctl that changes a file', perl('open F, "f"; ioctl F, 0x40087602, $it = pack "Q", 1'), 'f got the ioctl'],
  ['a name that is not UTF-8', perl('open F, ">caf\\xe9"; unlink "caf\\xe9"'), 'caf\\xe9 has a name'],
  [
    'a descriptor that is sent away, and then written',
    perl(`open F, "+<f"; socketpair A, B, 1, 1, 0; $data = pack "PQ", "x", 1; $rights = pack "Qiiii", 20, 1, 1, fileno F, 0;
      sys sendmsg, fileno A, pack("x16 PQ PQ x8", $data, 1, $rights, 24), 0; syswrite F, "new"`),
    'f was written through a descriptor that had also been sent',
  ],
]) {
  traced(`${name} gives exit 3, and is named`, () => {
    const args = [
      'exec',
      '--setup',
      'echo old >f',
      '--check',
      'true',
      '--json',
      '-',
      '--',
      'sh',
      '-c',
      `mkdir d; ${command}`,
    ];
    const { status, json } = powercut(args);
    expect([status, json().modes[0].reason]).toEqual([3, expect.stringContaining(reason)]);
  });
}

needing('strace', 'x64')('a 32-bit program is incomplete, and named', async () => {
  // The headers of an ELF file with one segment, and then: exit(0) by int 0x80.
  const path = join(scratch(), 'small');
  const header =
    '7f454c46010101000000000000000000' + '020003000100000054800408340000000000000000000000340020000100000000000000';
  const segment = '01000000000000000080040800800408' + '5b0000005b0000000500000000100000';
  writeFileSync(path, Buffer.from(`${header}${segment}31c04031dbcd80`, 'hex'), { mode: 0o755 });
  const { verdict, modes } = await tryCommand(`mkdir d; ${path}`);
  expect([verdict, modes[0].reason]).toEqual(['incomplete', expect.stringContaining('exit of a 32-bit ABI')]);
});
