/** Removes what other people's programs left in a scratch folder. It follows no symlink, and enters no mount. */

import { spawnSync } from 'node:child_process';
import {
  chmodSync,
  closeSync,
  constants,
  lchownSync,
  lstatSync,
  mkdirSync,
  openSync,
  readdirSync,
  rmdirSync,
  unlinkSync,
} from 'node:fs';
import { InputError } from '../../../engine/sim/errors.ts';
import { atOnce, type Work } from '../../pacing.ts';
import { Mounts } from './mounts.ts';

export const IS_ROOT = process.getuid?.() === 0;

/** With one more name, a path of this length still fits in PATH_MAX. */
const LONG_PATH_BYTES = 3500;

/** Root can make a file immutable or append-only. If such a flag blocks the change, it is cleared. */
function despiteFlags(path: string | Buffer, change: (path: string | Buffer) => void): void {
  try {
    change(path);
  } catch (error) {
    if (!IS_ROOT || (error as NodeJS.ErrnoException).code !== 'EPERM') throw error;
    spawnSync('chattr', ['-ai', String(path)]);
    change(path);
  }
}

/** Lets powercut list a folder and remove what is in it. */
export function openUp(folder: string | Buffer): void {
  despiteFlags(folder, (path) => chmodSync(path, 0o700));
}

export function refuseMounts(folder: string): void {
  const [point] = new Mounts().pointsIn(folder);
  if (point !== undefined)
    throw new InputError(
      `Something is mounted at ${point}, within the disk under test. powercut cannot test that, and has left it alone. Unmount it.`,
    );
}

export function removeTree(path: string | Buffer, mountPoints: readonly string[]): boolean {
  return atOnce(treeRemoval(path, mountPoints));
}

/**
 * Removes a tree, even what a program made read-only, and says whether all is gone. It leaves the `mountPoints`, and
 * the folders above them.
 */
export function* treeRemoval(path: string | Buffer, mountPoints: readonly string[]): Work<boolean> {
  if (mountPoints.includes(String(path))) return false;
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (stats === undefined) return true;
  const isEmpty = !stats.isDirectory() || (yield* removeContents(path, mountPoints));
  if (isEmpty) despiteFlags(path, stats.isDirectory() ? rmdirSync : unlinkSync);
  return isEmpty;
}

function* removeContents(folder: string | Buffer, mountPoints: readonly string[]): Work<boolean> {
  openUp(folder);
  // A descriptor gives a deep folder a short path. Mount points would not be recognised by that path.
  if (Buffer.byteLength(folder) > LONG_PATH_BYTES && mountPoints.length === 0) {
    const fd = openSync(folder, constants.O_DIRECTORY | constants.O_NOFOLLOW);
    try {
      return yield* removeContents(`/proc/self/fd/${fd}`, []);
    } finally {
      closeSync(fd);
    }
  }
  const prefix = Buffer.concat([Buffer.from(folder), Buffer.from('/')]);
  let isEmpty = true;
  for (const name of readdirSync(folder, 'buffer')) {
    if (!(yield* treeRemoval(Buffer.concat([prefix, name]), mountPoints))) isEmpty = false;
    yield;
  }
  return isEmpty;
}

/** Leaves a folder as mkdir would. The folder itself stays, since a symlink or a bind mount may lead to it. */
export function* folderEmptying(path: string): Work {
  const mountPoints = new Mounts().pointsIn(path);
  if (mountPoints.includes(path)) return;
  if (!lstatSync(path, { throwIfNoEntry: false })?.isDirectory()) {
    removeTree(path, mountPoints);
    mkdirSync(path);
  }
  if (IS_ROOT) lchownSync(path, 0, process.getgid?.() ?? 0);
  yield* removeContents(path, mountPoints);
}
