/** Calls and results in words. */
import type { Attributes, Call, CallRecord, Result } from '../engine/fs/calls.ts';

const LONGEST_NAME = 40;

/** Generated names can be 200 letters long. */
export function shorten(path: string): string {
  const cut = (name: string): string => (name.length > LONGEST_NAME ? `${name.slice(0, 8)}…(${name.length})` : name);
  const short = path.split('/').map(cut).join('/');
  return short.length > 3 * LONGEST_NAME ? `${short.slice(0, LONGEST_NAME)}…(${path.length})` : short;
}

function describeAttributes({ mode, uid, gid, atime, mtime }: Partial<Attributes>, file: string): string {
  if (mode !== undefined) return `chmod ${file} ${mode.toString(8).padStart(4, '0')}`;
  return (uid ?? gid) === undefined ? `utimes ${file} ${atime} ${mtime}` : `chown ${file} ${uid ?? ''}:${gid ?? ''}`;
}

/** `file` is what to call the descriptor. */
export function describeCall(call: Call, file = 'fd' in call ? `fd ${call.fd}` : ''): string {
  switch (call.op) {
    case 'open':
      return `open ${shorten(call.path)} ${call.flags.join('|') || 'O_RDONLY'}`;
    case 'read':
      return `read ${file} +${call.length}`;
    case 'pread':
      return `pread ${file} ${call.offset}+${call.length}`;
    case 'write':
      return `write ${file} +${call.data.length}`;
    case 'pwrite':
      return `pwrite ${file} ${call.offset}+${call.data.length}`;
    case 'truncate':
      return `truncate ${shorten(call.path)} ${call.size}`;
    case 'ftruncate':
      return `ftruncate ${file} ${call.size}`;
    case 'fallocate':
      return `fallocate ${file} ${call.offset}+${call.length} ${call.flags?.join('|') ?? ''}`.trimEnd();
    case 'link':
    case 'rename':
      return `${call.op} ${shorten(call.from)} ${shorten(call.to)}`;
    case 'symlink':
      return `symlink ${shorten(call.path)} -> ${shorten(call.target)}`;
    case 'setattr':
      return describeAttributes(call.set, shorten(call.path));
    case 'fsetattr':
      return `f${describeAttributes(call.set, file)}`;
    case 'sync':
      return 'sync';
    case 'unsupported':
      return call.name;
    default:
      return `${call.op} ${'path' in call ? shorten(call.path) : file}`;
  }
}

/** Each call of a history, with descriptors named by the path that opened them. */
export function describeHistory(history: readonly CallRecord[]): string[] {
  const paths = new Map<string, string>();
  return history.map(({ process, call, result }) => {
    if (!('fd' in call)) return describeCall(call);
    const key = `${process} ${call.fd}`;
    if (call.op === 'open' && result.kind === 'ok') paths.set(key, shorten(call.path));
    const text = describeCall(call, paths.get(key));
    if (call.op === 'close') paths.delete(key);
    return text;
  });
}

export function describeResult(result: Result): string {
  switch (result.kind) {
    case 'ok':
      return 'ok';
    case 'error':
      return result.errno;
    case 'written':
      return `${result.count} bytes written`;
    case 'data':
      return `${result.data.length} bytes`;
    case 'target':
      return shorten(result.target);
    case 'stat':
      return `${result.stat.type}, ${result.stat.size} bytes, ${result.stat.links} links`;
    case 'names':
      return `[${result.names.map(shorten).join(', ')}]`;
  }
}
