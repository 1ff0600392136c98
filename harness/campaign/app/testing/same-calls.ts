// A generated program's steps as a Perl program that makes those system calls, and as a workload.
const NUMBERS = {
  x64: {
    read: 0,
    mmap: 9,
    munmap: 11,
    pwrite: 18,
    msync: 26,
    fsync: 74,
    fdatasync: 75,
    ftruncate: 77,
    fchmod: 91,
    fxattr: 190,
    xattr: 189,
    utimensat: 280,
    fallocate: 285,
    syncfs: 306,
  },
  arm64: {
    read: 63,
    mmap: 222,
    munmap: 215,
    pwrite: 68,
    msync: 227,
    fsync: 82,
    fdatasync: 83,
    ftruncate: 46,
    fchmod: 52,
    fxattr: 7,
    xattr: 6,
    utimensat: 88,
    fallocate: 47,
    syncfs: 267,
  },
}[process.arch];
const FALLOCATE_BITS = { FALLOC_FL_KEEP_SIZE: 1, FALLOC_FL_PUNCH_HOLE: 2, FALLOC_FL_ZERO_RANGE: 16 };
const MAPPED_BYTES = 2 ** 16;
/** Far from the descriptors that Perl uses. */
const FIRST_FD = 20;

/** The generator numbers its writes, and a workload's text needs letters. */
const textOf = (data) => String.fromCharCode(64 + (data[0] % 60)).repeat(data.length);

const PRELUDE = `use POSIX; $| = 1; umask 0;
sub call { my ($number, @arguments) = @_; my $result = syscall $number, @arguments; $result != -1 or die "call $number: $!"; $result }
sub mapped { my ($fd, $use) = @_; my $at = call(${NUMBERS.mmap}, 0, ${MAPPED_BYTES}, 3, 1, $fd, 0); $use->($at); call(${NUMBERS.munmap}, $at, ${MAPPED_BYTES}) }
# Perl has no pointers, so the kernel does the storing, as it reads from a pipe.
sub put { my ($at, $bytes) = @_; pipe my $in, my $out; syswrite $out, $bytes; call(${NUMBERS.read}, fileno $in, $at, length $bytes) }`;

function statementOf(step) {
  const { op, offset, length, data, set } = step;
  const [path, from, to] = [step.path, step.from, step.to].map((each) => `'.${each?.slice('/d'.length)}'`);
  const fd = FIRST_FD + step.fd;
  const bytes = data && `chr(${textOf(data).charCodeAt(0)}) x ${data.length}`;
  const call = (name, ...all) => `call(${[NUMBERS[name], ...all].join(', ')})`;
  const value = Buffer.from(step.value ?? '', 'base64');
  const attribute = [`'${step.name}'`, `pack('H*', '${value.toString('hex')}')`, value.length, 0];
  const statements = {
    mark: () => 'print "mark\\n"',
    open: () =>
      `$fd = POSIX::open(${path}, ${['O_RDONLY', ...step.flags].join('|')}, 0644) or die; dup2($fd, ${fd}); POSIX::close($fd)`,
    close: () => `POSIX::close(${fd})`,
    pwrite: () => call(op, fd, bytes, data.length, offset),
    store: () => `mapped(${fd}, sub { put($_[0] + ${offset}, ${bytes}) }); print "stored\\n"`,
    msync: () => `mapped(${fd}, sub { ${call(op, '$_[0]', length, 4)} })`,
    ftruncate: () => call(op, fd, step.size),
    fallocate: () =>
      call(
        op,
        fd,
        step.flags.reduce((bits, flag) => bits | FALLOCATE_BITS[flag], 0),
        offset,
        length,
      ),
    fsync: () => call(op, fd),
    fdatasync: () => call(op, fd),
    sync: () => `$fd = POSIX::open('.'); ${call('syncfs', '$fd + 0')}; POSIX::close($fd)`,
    rename: () => `rename ${from}, ${to} or die`,
    link: () => `link ${from}, ${to} or die`,
    unlink: () => `unlink ${path} or die`,
    mkdir: () => (step.path === '/d' ? '' : `mkdir ${path}, 0755 or die`),
    rmdir: () => `rmdir ${path} or die`,
    symlink: () => `symlink '${step.target}', ${path} or die`,
    setattr: () => `${'mode' in set ? `chmod ${set.mode}` : `utime ${set.atime}, ${set.mtime}`}, ${path} or die`,
    fsetattr: () =>
      'mode' in set
        ? call('fchmod', fd, set.mode)
        : call('utimensat', fd, 0, `pack('q4', ${set.atime}, 0, ${set.mtime}, 0)`, 0),
    // Linux keeps user attributes from symlinks.
    xattr: () => `-l ${path} or ${call(op, path, ...attribute)}`,
    fxattr: () => call(op, fd, ...attribute),
  };
  return statements[op]();
}

/** For the steps of one phase. The disk's /d is the working directory. */
export function perlOf(steps) {
  return `${[PRELUDE, ...steps.map(statementOf)].join(';\n')};\n`;
}

/** An extended attribute is journaled with its inode, just as a change of owner is. */
function workloadCallsOf(step) {
  const { op, fd, path, offset, data, set } = step;
  const [prefix, file] = path === undefined ? ['f', { fd }] : ['', { path }];
  if (op === 'mark') return [];
  if (op === 'pwrite' || op === 'store') return [{ op: 'pwrite', fd, offset, text: textOf(data) }];
  if (op === 'msync') return [{ op: 'fdatasync', fd }];
  if (set !== undefined) return [{ op: prefix + ('mode' in set ? 'chmod' : 'utimes'), ...file, ...set }];
  if (op.endsWith('xattr')) return [{ op: `${prefix}chown`, ...file, uid: 0 }];
  return [step];
}

export function workloadOf({ setup, run }) {
  return { setup: setup.flatMap(workloadCallsOf), processes: [run.flatMap(workloadCallsOf)] };
}
