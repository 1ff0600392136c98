// Small Perl programs that make system calls by name.
import { shellWord } from '../../reports/plain-text.ts';

/** On x86-64, and on 64-bit Arm. */
const NUMBERS = {
  mmap: [9, 222],
  mprotect: [10, 226],
  munmap: [11, 215],
  pread: [17, 67],
  mremap: [25, 216],
  msync: [26, 227],
  madvise: [28, 233],
  sendmsg: [46, 211],
  fsync: [74, 82],
  fallocate: [285, 47],
  pwritev2: [328, 287],
  setxattr: [188, 5],
  getxattr: [191, 8],
  removexattr: [197, 14],
  setresuid: [117, 147],
  setfsuid: [122, 151],
};

// A read into a mapping changes it as a store does, and `poke` has no other way.
const PRELUDE = `$| = 1;
  %n = (${Object.entries(NUMBERS).map(([name, each]) => `${name} => ${each[Number(process.arch !== 'x64')]}`)});
  sub sys { my ($name, @given) = @_; my $got = syscall $n{$name}, @given; $got == -1 and die "$name: $!"; $got }
  sub poke { pipe my $from, my $to; syswrite $to, $_[1]; syscall(${process.arch === 'x64' ? 0 : 63}, fileno $from, $_[0], length $_[1]) > 0 or die }
  sub xattr { my ($path, $name) = @_; my $count = syscall $n{getxattr}, $path, $name, my $value = "-" x 99, 99; $count < 0 ? "none" : substr $value, 0, $count }`;

/** A shell command. Its code may use `sys(NAME, ...)`, `poke(ADDRESS, BYTES)` and `xattr(PATH, NAME)`. */
export const perl = (code) => `perl -e ${shellWord(`${PRELUDE} ${code}`.replace(/\n\s*/g, ' '))}`;
