/** The parts of cp that Node.js 22 and later have in C++. The rest of cp is Node's own JavaScript. */
import { constants } from 'node:fs';
import { posix } from 'node:path';
import type { Found } from './attributes.ts';
import { copyFile, copyInPlace } from './copy-file.ts';
import {
  copyMode,
  copyTimes,
  list,
  look,
  makeDirectory,
  makeLink,
  remove,
  resolveExisting,
  targetOf,
} from './either-disk.ts';
import { codeOf, libraryError, systemError, unsupported } from './errors.ts';
import type { Steps } from './kernel.ts';
import { type BridgePath, placeOf } from './places.ts';
import { cpSyncInvertsDereference, treeCopying } from './probes.ts';

export interface Copying {
  readonly force: boolean;
  readonly dereference: boolean;
  readonly errorOnExist: boolean;
  readonly verbatimSymlinks: boolean;
  readonly preserveTimestamps: boolean;
}

function refusal(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

function withSlash(path: string): string {
  return path.endsWith('/') ? path : `${path}/`;
}

function isWithin(path: string, folder: string): boolean {
  return withSlash(posix.resolve(path)).startsWith(withSlash(posix.resolve(folder)));
}

/** Gives a failed call the shape of an error from the C++ library. */
function* about<Value>(path: string, steps: Steps<Value>, syscall = 'cp'): Steps<Value> {
  try {
    return yield* steps;
  } catch (error) {
    throw error instanceof Error && 'syscall' in error ? libraryError(codeOf(error) as string, syscall, path) : error;
  }
}

/** It also makes the directories above the destination. */
export function* checkPaths(
  { shown: from }: BridgePath,
  { shown: to }: BridgePath,
  dereference: boolean,
  recursive: boolean,
): Steps {
  // For the source, Node follows a symlink unless it is told to, and takes one that it did not follow for a directory.
  const [follow, syscall] = dereference ? [false, 'stat'] : [true, 'lstat'];
  const source = yield* tolerating(look(from, follow));
  if (source === undefined) {
    const place = placeOf(from, follow);
    const failed = place.isSimulated ? yield { op: follow ? 'stat' : 'lstat', path: place.path } : undefined;
    throw systemError(failed?.kind === 'error' ? failed.errno : 'ENOENT', syscall, from);
  }
  const existing = yield* tolerating(look(to, cpSyncInvertsDereference() ? follow : dereference));
  const isDirectory = source.type === 'dir' || source.type === 'symlink';
  if (existing !== undefined) {
    const [first, second] = [yield* tolerating(look(from, true)), yield* tolerating(look(to, true))];
    if (first === undefined || second === undefined)
      throw unsupported('fs.cpSync with a dangling symlink (which aborts Node.js)');
    if (first.identity === second.identity) throw refusal('ERR_FS_CP_EINVAL', `src and dest cannot be the same ${to}`);
    if (isDirectory && existing.type !== 'dir')
      throw refusal('ERR_FS_CP_DIR_TO_NON_DIR', `Cannot overwrite non-directory ${to} with directory ${from}`);
    if (!isDirectory && existing.type === 'dir')
      throw refusal('ERR_FS_CP_NON_DIR_TO_DIR', `Cannot overwrite directory ${to} with non-directory ${from}`);
  }
  if ((isDirectory && to.startsWith(withSlash(from))) || (yield* liesUnder(to, from)))
    throw refusal('ERR_FS_CP_EINVAL', `Cannot copy ${withSlash(from)} to a subdirectory of self ${to}`);
  if (isDirectory && !recursive)
    throw refusal('ERR_FS_EISDIR', `Recursive option not enabled, cannot copy a directory: ${withSlash(from)}`);
  const parent = to.slice(0, Math.max(0, to.lastIndexOf('/')));
  if (existing === undefined && parent !== '') yield* tolerating(makeDirectories(parent));
}

/** Whether something above `to` is `from`, under whatever name. */
function* liesUnder(to: string, from: string): Steps<boolean> {
  const source = yield* tolerating(look(from, true));
  const top = posix.dirname(posix.resolve(from));
  for (
    let at = posix.dirname(posix.resolve(to));
    source !== undefined && at !== top && at !== '/';
    at = posix.dirname(at)
  )
    if ((yield* tolerating(look(at, true)))?.identity === source.identity) return true;
  return false;
}

/** For a call whose failure Node does not look at. */
function* tolerating<Value>(steps: Steps<Value>): Steps<Value | undefined> {
  try {
    return yield* steps;
  } catch (error) {
    if (error instanceof Error && 'syscall' in error) return undefined;
    throw error;
  }
}

/** Says whether the last of them is new. */
function* makeDirectories(path: string): Steps<boolean> {
  const found = yield* look(path, true);
  if (found?.type === 'dir') return false;
  if (found !== undefined) throw systemError('ENOTDIR', 'mkdir');
  yield* makeDirectory(path, true);
  return true;
}

/** Without `force`, a file that is there is left alone, or is an error. Says whether it made the copy. */
function* copyRegular(from: string, to: string, how: Pick<Copying, 'force' | 'errorOnExist'>): Steps<boolean> {
  const [source, existing] = [yield* look(from, true), yield* look(to, true)];
  if (source === undefined) throw systemError('ENOENT', 'cp');
  if (source.type !== 'file' || (existing !== undefined && existing.type !== 'file')) throw systemError('EINVAL', 'cp');
  if (existing?.identity === source.identity) throw systemError('EEXIST', 'cp');
  if (existing !== undefined && !how.force && how.errorOnExist) throw systemError('EEXIST', 'cp');
  if (existing !== undefined && !how.force) return false;
  yield* copyInPlace(placeOf(from, true), placeOf(to, how.force), source, !how.force);
  return true;
}

/** For one file whose destination exists: that is removed first. */
export function* overrideFile(
  { shown: from }: BridgePath,
  { shown: to }: BridgePath,
  mode: number | undefined,
  keepsTimes: boolean,
): Steps {
  yield* mode ? about(to, remove(to), 'unlink') : tolerating(remove(to));
  if (!mode) yield* about(to, copyRegular(from, to, { force: false, errorOnExist: false }));
  else yield* copyFile(placeOf(from, true), placeOf(to, true), mode);
  if (keepsTimes) yield* copyTimes((yield* look(from, true)) as Found, to);
}

function* copyLink(from: string, to: string, how: Copying): Steps {
  const target = yield* targetOf(from);
  if (how.verbatimSymlinks) return yield* about(to, makeLink(target, to));
  // A dangling symlink counts as missing here, so making the new one fails.
  const existing = yield* tolerating(look(to, true));
  if (existing !== undefined && (yield* look(to, false))?.type === 'symlink') {
    const old = yield* targetOf(to);
    if (!how.dereference && (yield* tolerating(look(target, true)))?.type === 'dir' && isWithin(old, target))
      throw refusal('ERR_FS_CP_EINVAL', `Cannot copy ${target} to a subdirectory of self ${old}`);
    if (existing.type === 'dir' && isWithin(target, old))
      throw refusal('ERR_FS_CP_SYMLINK_TO_SUBDIRECTORY', `cannot overwrite ${old} with ${target}`);
    yield* about(to, remove(to));
  }
  const absolute = target.startsWith('/') ? target : `${posix.resolve(posix.dirname(from))}/${target}`;
  yield* about(to, makeLink(yield* about(to, resolveExisting(absolute)), to));
}

function* copyEntries(from: string, to: string, isNew: boolean, how: Copying): Steps {
  const { setsModes, setsDirectoryTimes, dereferences } = treeCopying();
  for (const name of yield* list(from)) {
    const [child, copy] = [withSlash(from) + name, withSlash(to) + name];
    const found = yield* about(child, look(child, how.dereference && dereferences));
    if (found === undefined) throw libraryError('ENOENT', 'cp', child);
    if (found.type === 'symlink') yield* copyLink(child, copy, how);
    else if (found.type === 'dir') {
      if ((yield* look(copy, false)) !== undefined && (yield* look(copy, true))?.type !== 'dir')
        throw unsupported('fs.cpSync of a directory onto a file (which aborts Node.js)');
      yield* copyEntries(child, copy, yield* about(copy, makeDirectories(copy)), how);
    } else if (found.type === 'file') {
      try {
        const isCopied = yield* about(copy, copyRegular(child, copy, how));
        // The releases that set modes leave a skipped file alone. The earlier ones still set its times.
        if (!isCopied && setsModes) continue;
      } catch (error) {
        if (codeOf(error) !== 'EEXIST') throw error;
        throw refusal('ERR_FS_CP_EEXIST', `[ERR_FS_CP_EEXIST]: EEXIST | ${copy} already exists`);
      }
      if (how.preserveTimestamps) yield* copyTimes(found, copy);
      if (setsModes) yield* copyMode(found, copy);
    }
  }
  if (setsModes && isNew) yield* copyMode((yield* look(from, true)) as Found, to);
  if (setsDirectoryTimes && how.preserveTimestamps) yield* copyTimes((yield* look(from, true)) as Found, to);
}

/** A recursive cpSync with no filter. It overwrites files in place, so their other hard links change too. */
export function* copyDirectory({ shown: from }: BridgePath, { shown: to }: BridgePath, how: Copying): Steps {
  if (!treeCopying().isInPlace) throw unsupported(`the recursive fs.cpSync of Node.js ${process.versions.node}`);
  yield* copyEntries(from, to, yield* about(to, makeDirectories(to)), how);
}

/** The asynchronous cp of Node.js 26, for a directory whose destination does not exist. */
export function* copyToNewDirectory(from: string, to: string, how: Copying, mode: number): Steps {
  yield* makeDirectory(to, false);
  for (const name of yield* list(from)) {
    const [child, copy] = [withSlash(from) + name, withSlash(to) + name];
    const found = yield* look(child, false);
    if (found === undefined) throw systemError('ENOENT', 'lstat', child);
    if (found.type === 'dir') yield* copyToNewDirectory(child, copy, how, mode);
    else if (found.type === 'symlink') {
      const target = yield* targetOf(child);
      yield* makeLink(how.verbatimSymlinks || target.startsWith('/') ? target : posix.resolve(from, target), copy);
    } else {
      yield* copyFile(placeOf(child, true), placeOf(copy, true), mode | constants.COPYFILE_EXCL);
      if (how.preserveTimestamps) yield* copyTimes(found, copy);
      yield* copyMode(found, copy);
    }
  }
  const source = (yield* look(from, true)) as Found;
  yield* copyMode(source, to);
  if (how.preserveTimestamps) yield* copyTimes(source, to);
}
