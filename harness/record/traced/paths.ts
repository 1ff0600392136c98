/** Says which arguments of a system call are paths, and where those lead. */
import { lstatSync, readdirSync, readlinkSync, type Stats } from 'node:fs';
import { dirname } from 'node:path';
import { MAX_SYMLINKS_FOLLOWED } from '../../../engine/fs/calls.ts';
import { textOf } from './spelling.ts';
import type { Syscall } from './strace-log.ts';
import { SYSTEM_CALLS } from './system-calls.ts';

export interface GivenPaths {
  /** The paths are absolute, and not yet resolved. One is undefined where the call means the descriptor itself. */
  readonly paths: readonly (string | undefined)[];
  /** These arguments come after the last path. */
  readonly rest: Syscall['args'];
}

export function pathIndexesOf(name: string): { indexes: readonly number[]; isRelative: boolean } {
  const { paths = [], isRelative = false } = SYSTEM_CALLS.get(name) ?? {};
  return { indexes: paths, isRelative };
}

export function pathsIn({ name, args }: Syscall, cwd: string): GivenPaths {
  const { indexes, isRelative } = pathIndexesOf(name);
  const paths = indexes.map((at) => {
    const [bytes] = args[at]?.strings ?? [];
    const folder = isRelative ? args[at - 1] : undefined;
    const from = folder?.path ?? cwd;
    if (!bytes?.length) return folder?.text.startsWith('AT_FDCWD') ? from : undefined;
    const text = textOf(bytes);
    return text.startsWith('/') ? text : `${from}/${text}`;
  });
  return { paths, rest: args.slice(indexes[indexes.length - 1] + 1) };
}

/** Returns the working directory, which recent versions of strace show beside AT_FDCWD. */
export function cwdIn({ args }: Syscall): string | undefined {
  return args.find(({ text }) => text.startsWith('AT_FDCWD'))?.path;
}

/** Returns the path of the socket that a call names, or undefined if that socket has no path. */
export function socketIn({ args }: Syscall): string | undefined {
  const address = args.find(({ text }) => /sun_path=(?!@)/.test(text));
  return address && textOf(address.strings[0] ?? Buffer.alloc(0));
}

export function isWithin(path: string, dir: string): boolean {
  return path === dir || path.startsWith(`${dir}/`);
}

export function realStat(path: string): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

/** Lists a folder. One that cannot be read counts as empty. */
export function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

/** Returns the device of a path that may be gone by now. */
export function deviceOf(path: string): number | undefined {
  return realStat(path)?.dev ?? (path.startsWith('/') && path !== '/' ? deviceOf(dirname(path)) : undefined);
}

export function realTarget(path: string): string | undefined {
  try {
    return readlinkSync(path);
  } catch {
    return undefined;
  }
}

/**
 * Returns a path without symlinks and dots. `targetOf` gives the target of a path that is a symlink. A trailing slash
 * follows one too.
 */
export function resolvePath(path: string, follow: boolean, targetOf: (path: string) => string | undefined): string {
  const rest = path.split('/').filter((name) => name !== '');
  let at = '';
  for (let followed = 0; rest.length > 0; ) {
    const name = rest.shift() as string;
    if (name === '..') at = at.slice(0, Math.max(0, at.lastIndexOf('/')));
    if (name === '.' || name === '..') continue;
    const mayFollow = (follow || rest.length > 0 || path.endsWith('/')) && followed < MAX_SYMLINKS_FOLLOWED;
    const target = mayFollow ? targetOf(`${at}/${name}`) : undefined;
    if (target === undefined) at = `${at}/${name}`;
    else {
      followed++;
      rest.unshift(...target.split('/').filter((each) => each !== ''));
      if (target.startsWith('/')) at = '';
    }
  }
  return at || '/';
}
