// Perl programs that make generated system calls, in several processes. Most calls are on few names, and many fail.
import fc from 'fast-check';

const NUMBERS = {
  x64: {
    writev: 20,
    pwrite: 18,
    openat: 257,
    linkat: 265,
    renameat2: 316,
    fallocate: 285,
    close_range: 436,
    dir: 0o200000,
  },
  arm64: {
    writev: 66,
    pwrite: 68,
    openat: 56,
    linkat: 37,
    renameat2: 276,
    fallocate: 47,
    close_range: 436,
    dir: 0o40000,
  },
}[process.arch];

const path = fc.constantFrom('a', 'a', 'b', 'sub/a', 'sub', 'link', 'link/b', './sub/../b', '$top/a', '$top/a b,\\"<)');
const fd = fc.integer({ min: 20, max: 22 });
const amount = fc.constantFrom(0, 1, 10, 4096, 5000);
const bytes = fc.tuple(fc.integer({ min: 0, max: 255 }), amount).map(([byte, count]) => `chr(${byte}) x ${count}`);
const flags = fc
  .subarray(['O_CREAT', 'O_CREAT', 'O_TRUNC', 'O_APPEND', 'O_EXCL', 'O_SYNC', '0x80000'])
  .map((some) => ['O_RDWR', ...some].join('|'));

function line(weight, strings, ...parts) {
  const arbitrary = fc.tuple(...parts).map((values) => String.raw({ raw: strings }, ...values));
  return { weight, arbitrary };
}
const often = (strings, ...parts) => line(4, strings, ...parts);
const seldom = (strings, ...parts) => line(1, strings, ...parts);
const number = (name) => fc.constant(NUMBERS[name]);

const SIMPLE = [
  often`to(${fd}, POSIX::open("${path}", ${flags}, 0666))`,
  often`put(${fd}, ${bytes})`,
  often`put(${fd}, ${bytes})`,
  often`POSIX::lseek(${fd}, ${amount}, ${fc.constantFrom(0, 1, 2)})`,
  often`POSIX::read(${fd}, $buffer, ${amount})`,
  often`POSIX::dup2(${fd}, ${fd})`,
  often`rename("${path}", "${path}")`,
  seldom`$data = ${bytes}; syscall(${number('pwrite')}, ${fd}, $data, length $data, ${amount})`,
  seldom`@parts = (${bytes}, ${bytes}); $vector = pack('(PQ)*', map { $_, length } @parts); syscall(${number('writev')}, ${fd}, $vector, 2)`,
  seldom`to(${fd}, syscall(${number('openat')}, 23, $name = "${path}", ${flags}, 0640))`,
  seldom`to(23, POSIX::open("${path}", O_RDONLY))`,
  seldom`syscall(${number('renameat2')}, -100, $from = "${path}", 23, $to = "${path}", ${fc.constantFrom(1, 2)})`,
  seldom`$new = POSIX::open(".", O_RDWR | 020000000 | ${number('dir')}, 0644); put($new, ${bytes}); syscall(${number('linkat')}, -100, $from = "/proc/self/fd/$new", -100, $to = "${path}", 0x400); to(${fd}, $new)`,
  seldom`$new = POSIX::open("$away/t$$", O_RDWR | O_CREAT | O_TRUNC, 0666); put($new, ${bytes}); rename("$away/t$$", "${path}"); to(${fd}, $new)`,
  seldom`syscall(${number('fallocate')}, ${fd}, ${fc.constantFrom(0, 1)}, ${amount}, ${amount})`,
  seldom`syscall(${number('close_range')}, ${fd}, 22, ${fc.constantFrom(0, 4)})`,
  seldom`if (open my $handle, '+<&', ${fd}) { ${fc.constantFrom('fcntl $handle, F_SETFL, O_APPEND', 'fcntl $handle, F_SETFL, 0', 'truncate $handle, 7', 'chmod 0755, $handle')} }`,
  seldom`POSIX::close(${fd})`,
  seldom`truncate("${path}", ${amount})`,
  seldom`unlink("${path}")`,
  seldom`link("${path}", "${path}")`,
  seldom`symlink("${fc.constantFrom('sub', 'a', '$top/sub')}", "${path}")`,
  seldom`mkdir("${path}")`,
  seldom`rmdir("${path}")`,
  seldom`chdir("${fc.constantFrom('sub', 'link', '$top')}")`,
  seldom`umask(${fc.constantFrom('022', '077')})`,
  seldom`chmod(0700, "${path}")`,
];

const simple = fc.oneof(...SIMPLE);
const child = fc.array(simple, { minLength: 1, maxLength: 5 }).map((lines) => lines.join(';\n'));

const statement = fc.oneof(
  { weight: 10, arbitrary: simple },
  seldom`if (fork == 0) { ${child}; POSIX::_exit(0) } wait`,
  seldom`if (fork == 0) { POSIX::dup2(${fd}, 3); exec '/bin/sh', '-c', '{ echo from a shell >&3; } 2>/dev/null' } wait`,
);

const PRELUDE = `use POSIX; use Fcntl;
  sub to { my ($wanted, $fd) = @_; return if !defined $fd || $fd < 0; POSIX::dup2($fd, $wanted); POSIX::close($fd) }
  sub put { my ($fd, $data) = @_; POSIX::write($fd, $data, length $data) if defined $fd }
  ($root, $away) = @ARGV;`;

const sequence = fc.array(statement, { minLength: 15, maxLength: 30 });

/** Each sequence has a folder and a process of its own. The arguments are the disk, and a folder outside it. */
export function scriptOf(seed, count) {
  const parts = fc.sample(sequence, { seed, numRuns: count }).map(
    (lines, at) => `if (fork == 0) { $top = "$root/${at}"; mkdir $top; chdir $top; mkdir 'sub';
      to(20, POSIX::open('a', O_RDWR | O_CREAT, 0666)); to(23, POSIX::open('.', O_RDONLY));
      ${lines.join(';\n')}; POSIX::_exit(0) } ${at % 4 === 3 ? '1 while wait > 0;' : ''}`,
  );
  return `${PRELUDE}\n${parts.join('\n')}\n1 while wait > 0;`;
}
