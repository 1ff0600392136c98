/** Single calls by path, on whichever disk the path leads to. The native parts of cp are made of them. */
import { posix } from 'node:path';
import { chmod, type Found, find, setTimes } from './attributes.ts';
import { codeOf } from './errors.ts';
import type { Steps } from './kernel.ts';
import { inDiskOrder, mkdir, namesIn, readlink, realpath, rmdir, symlink, unlink } from './names.ts';
import { type BridgePath, placeOf } from './places.ts';
import { real } from './real.ts';

function* on<Value>(
  path: string,
  follow: boolean,
  simulated: (place: BridgePath) => Steps<Value>,
  onRealDisk: (path: string) => Value,
): Steps<Value> {
  const place = placeOf(path, follow);
  return place.isSimulated ? yield* simulated(place) : onRealDisk(place.path);
}

/** Undefined if there is nothing. */
export function* look(path: string, follow: boolean): Steps<Found | undefined> {
  try {
    return yield* find(placeOf(path, follow), follow);
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
    throw error;
  }
}

export function* list(path: string): Steps<string[]> {
  const simulated = (place: BridgePath): Steps<string[]> => namesIn(place, 'opendir');
  return inDiskOrder(yield* on(path, true, simulated, (at) => real.readdirSync(at)));
}

export function makeDirectory(path: string, recursive: boolean): Steps<unknown> {
  const simulated = (place: BridgePath): Steps<unknown> => mkdir(place, 0o777, recursive);
  return on(path, false, simulated, (at) => real.mkdirSync(at, { recursive }));
}

export function makeLink(target: string, path: string): Steps {
  const simulated = (place: BridgePath): Steps => symlink(target, place);
  return on(path, false, simulated, (at) => real.symlinkSync(target, at));
}

export function targetOf(path: string): Steps<string> {
  return on(path, false, readlink, (at) => real.readlinkSync(at)) as Steps<string>;
}

export function* remove(path: string): Steps {
  if ((yield* look(path, false))?.type === 'dir') yield* on(path, false, rmdir, real.rmdirSync);
  else yield* on(path, false, unlink, real.unlinkSync);
}

export function copyMode({ mode }: Found, path: string): Steps {
  const simulated = (place: BridgePath): Steps => chmod(place, mode);
  return on(path, true, simulated, (at) => real.chmodSync(at, mode));
}

export function copyTimes({ atime, mtime }: Found, path: string): Steps {
  const simulated = (place: BridgePath): Steps => setTimes(place, true, atime, mtime);
  return on(path, true, simulated, (at) => real.utimesSync(at, atime, mtime));
}

/** Resolves the symlinks in as much of an absolute path as exists. */
export function* resolveExisting(path: string): Steps<string> {
  if ((yield* look(path, true)) === undefined)
    return posix.join(yield* resolveExisting(posix.dirname(path)), posix.basename(path));
  return (yield* on(path, true, realpath, (at) => real.realpathSync.native(at))) as string;
}
