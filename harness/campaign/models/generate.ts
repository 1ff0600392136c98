/** Small programs for `powercut models`. They are Perl, so that strace and a real kernel both run the very same thing. */
import { Random } from '../../../engine/sim/random.ts';

export interface GeneratedProgram {
  /** Each is a whole Perl program. */
  readonly setup: string;
  readonly run: string;
  /** The statements of each. After each of the run's, it prints a mark. */
  readonly setupLines: readonly string[];
  readonly runLines: readonly string[];
}

/** A call that fails does no harm, so no statement needs to know what the others did. The numbers are those of x86-64. */
const PRELUDE = `
$| = 1;
umask 0;
my @file;
my %flag = (TRUNC => 01000, APPEND => 02000, DSYNC => 010000, SYNC => 04010000, '' => 0);
my %mode = (KEEP_SIZE => 1, PUNCH => 3, ZERO => 16, ZERO_KEEP_SIZE => 17, '' => 0);
sub call { my ($number, @arguments) = @_; syscall($number, @arguments) >= 0 }
sub fd { $file[$_[0]] ? fileno $file[$_[0]] : -1 }
sub end { $file[$_[0]] ? (-s $file[$_[0]]) + 0 : 0 }
sub reopen { undef $file[$_[0]]; sysopen $file[$_[0]], $_[1], 0102 | $flag{$_[2]}, 0644 or undef $file[$_[0]] }
sub shut { undef $file[$_[0]]; 1 }
sub put { call 18, fd($_[0]), $_[3] x $_[2], $_[2], $_[1] }
sub cut { call 77, fd($_[0]), $_[1] }
sub fallocate { call 285, fd($_[0]), $mode{$_[3]}, $_[1], $_[2] }
sub fsync { call 74, fd($_[0]) }
sub fdatasync { call 75, fd($_[0]) }
sub fsync_path { open my $each, '<', $_[0] or return; call 74, fileno $each }
sub sync_all { open my $each, '<', '.'; call 306, fileno $each }
sub exchange { call 316, -100, $_[0], -100, $_[1], 2 }
sub set_xattr { call 189, $_[0], 'user.a', $_[1], 1, 0 }
sub store {
  my ($number, $offset, $length, $letter, $syncs) = @_;
  return if $offset + $length > end $number;
  my ($start, $span) = ($offset - $offset % 4096, $offset % 4096 + $length);
  my $address = syscall 9, 0, $span, 3, 1, fd($number), $start;
  return if $address == -1;
  pipe my $from, my $to;
  syswrite $to, $letter x $length;
  call 0, fileno $from, $address + $offset % 4096, $length;
  call 26, $address, $span, 4 if $syncs;
  call 11, $address, $span;
}
`;

const AMOUNTS = [1, 100, 100, 3000, 4096, 5000, 8192, 9000];
const FILES = ['a', 'a', 'b', 'b', 'c', 'd/a', 'd/b', 'e/a'];
const FOLDERS = ['.', '.', 'd', 'e', 'd/e'];
const FIRST = ["mkdir 'd'", "reopen 0, 'a', ''", "reopen 1, 'b', ''"];
const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';

/** A statement, and how often it comes in a program about data and in one about names. */
type Choice = readonly [aboutData: number, aboutNames: number, make: () => string];

function choicesFor(random: Random, files: number): Choice[] {
  let writes = 0;
  const one = (words: readonly string[]): string => `'${random.pick(words)}'`;
  const [file, folder, amount] = [() => one(FILES), () => one(FOLDERS), () => random.pick(AMOUNTS)];
  const letter = (): string => `'${LETTERS[writes++ % LETTERS.length]}'`;
  const onFile = (make: (fd: number, offset: string | number) => string) => (): string => {
    const fd = random.below(files);
    return make(fd, random.pick([`end(${fd})`, `end(${fd})`, 0, amount(), amount(), 20_000]));
  };
  const modes = ['', 'KEEP_SIZE', 'PUNCH', 'PUNCH', 'ZERO', 'ZERO_KEEP_SIZE'];
  return [
    [
      3,
      5,
      onFile(
        (fd) => `reopen ${fd}, ${files === 1 ? "'a'" : file()}, ${one(['', '', 'TRUNC', 'APPEND', 'SYNC', 'DSYNC'])}`,
      ),
    ],
    [12, 4, onFile((fd, offset) => `put ${fd}, ${offset}, ${amount()}, ${letter()}`)],
    [3, 1, onFile((fd, offset) => `cut ${fd}, ${offset}`)],
    [3, 0, onFile((fd, offset) => `fallocate ${fd}, ${offset}, ${amount()}, ${one(modes)}`)],
    [2, 0, onFile((fd) => `store ${fd}, ${random.pick([0, amount()])}, ${amount()}, ${letter()}, ${random.below(2)}`)],
    [2, 4, onFile((fd) => `fsync ${fd}`)],
    [2, 2, onFile((fd) => `fdatasync ${fd}`)],
    [0.5, 1, onFile((fd) => `shut ${fd}`)],
    [0.5, 4, () => `fsync_path ${random.chance(0.7) ? folder() : file()}`],
    [0.5, 0.5, () => 'sync_all'],
    [1, 7, () => `rename ${file()}, ${file()}`],
    [0, 2, () => `rename ${folder()}, ${folder()}`],
    [0, 1, () => `exchange ${file()}, ${file()}`],
    [0, 2, () => `link ${file()}, ${file()}`],
    [0.5, 3, () => `unlink ${file()}`],
    [0, 3, () => `mkdir ${folder()}`],
    [0, 1, () => `rmdir ${folder()}`],
    [0, 0.5, () => `symlink 'nowhere', ${file()}`],
    [0.5, 1, () => `chmod 0${random.pick([600, 640, 755])}, ${file()}`],
    [0, 1, () => `set_xattr ${file()}, ${letter()}`],
  ];
}

export function generateProgram(seed: number): GeneratedProgram {
  const random = new Random(seed, 'program for the models');
  const [theme, files] = random.pick([
    [0, 1],
    [0, 2],
    [1, 2],
  ]);
  const choices = choicesFor(random, files);
  const weighted = choices.flatMap((choice) => new Array<Choice>(2 * (choice[theme] as number)).fill(choice));
  const statements = (count: number): string[] => Array.from({ length: count }, () => random.pick(weighted)[2]());
  const setupLines = [...FIRST, ...statements(random.below(6))];
  const runLines = [...FIRST.slice(1), ...statements(random.between(3, 12))];
  return {
    setup: PRELUDE + setupLines.map((line) => `${line};`).join('\n'),
    run: PRELUDE + runLines.map((line) => `print do { ${line} } ? "ok\\n" : "failed\\n";`).join('\n'),
    setupLines,
    runLines,
  };
}
