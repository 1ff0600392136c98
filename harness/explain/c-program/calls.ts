/** A workload's calls as C expressions. Each is negative if the call fails. */
import type { Attributes, Call } from '../../../engine/fs/calls.ts';

/** Every byte that could mean something to a C compiler is escaped. */
export function quoted(text: string): string {
  const escaped = [...Buffer.from(text)].map((byte) => {
    const character = String.fromCharCode(byte);
    if (character === '\n') return '\\n';
    return /[ -~]/.test(character) && !/["\\?]/.test(character) ? character : `\\${byte.toString(8).padStart(3, '0')}`;
  });
  return `"${escaped.join('')}"`;
}

const octal = (mode: number): string => `0${mode.toString(8)}`;

function settingOf({ mode, uid = -1, gid = -1, atime, mtime }: Partial<Attributes>, target: string): string {
  const isPath = target.startsWith('"');
  if (mode !== undefined) return `${isPath ? 'chmod' : 'fchmod'}(${target}, ${octal(mode)})`;
  if (atime === undefined || mtime === undefined) return `${isPath ? 'chown' : 'fchown'}(${target}, ${uid}, ${gid})`;
  const times = `(struct timespec[]){{${atime}, 0}, {${mtime}, 0}}`;
  return isPath ? `utimensat(AT_FDCWD, ${target}, ${times}, 0)` : `futimens(${target}, ${times})`;
}

/** A write is filled with `letter`. Undefined for a call that the simulator lacks, which no run makes. */
export function expressionOf(call: Call, process: number, letter: string): string | undefined {
  const fd = 'fd' in call ? `fd[${process}][${call.fd}]` : '';
  const path = 'path' in call ? quoted(call.path) : '';
  const offset = 'offset' in call ? `, ${call.offset}` : '';
  switch (call.op) {
    case 'open': {
      const flags = call.flags.filter((flag) => flag !== 'O_RDWR' || !call.flags.includes('O_WRONLY'));
      return `${fd} = open(${path}, ${flags.join(' | ') || 0}, ${octal(call.mode ?? 0o644)})`;
    }
    case 'close':
      return `forget(&${fd})`;
    case 'fsync':
    case 'fdatasync':
      return `${call.op}(${fd})`;
    case 'fstat':
    case 'stat':
    case 'lstat':
      return `${call.op}(${fd || path}, &status)`;
    case 'read':
    case 'pread':
      return `${call.op}(${fd}, buffer, ${call.length}${offset})`;
    case 'write':
    case 'pwrite':
      return `${call.op}(${fd}, filled('${letter}', ${call.data.length}), ${call.data.length}${offset})`;
    case 'truncate':
    case 'ftruncate':
      return `${call.op}(${fd || path}, ${call.size})`;
    case 'fallocate':
      return `fallocate(${fd}, ${call.flags?.join(' | ') || 0}${offset}, ${call.length})`;
    case 'sync':
      return 'syncfs(root)';
    case 'mkdir':
      return `mkdir(${path}, ${octal(call.mode ?? 0o755)})`;
    case 'rmdir':
    case 'unlink':
      return `${call.op}(${path})`;
    case 'readlink':
      return `readlink(${path}, buffer, sizeof buffer)`;
    case 'readdir':
      return `scandir(${path}, &entries, NULL, NULL)`;
    case 'link':
    case 'rename':
      return `${call.op}(${quoted(call.from)}, ${quoted(call.to)})`;
    case 'symlink':
      return `symlink(${quoted(call.target)}, ${path})`;
    case 'setattr':
    case 'fsetattr':
      return settingOf(call.set, fd || path);
    case 'unsupported':
      return undefined;
  }
}
