/** Removes what other people's programs left in a scratch folder. It follows no symlink, and enters no mount. */
import { chmodSync, lchownSync, lstatSync, mkdirSync, readdirSync, rmdirSync, unlinkSync } from 'node:fs';
import { InputError } from '../../../engine/sim/errors.ts';
import { Mounts } from './mounts.ts';

export const IS_ROOT = process.getuid?.() === 0;

export function refuseMounts(folder: string): void {
  const [point] = new Mounts().pointsIn(folder);
  if (point !== undefined)
    throw new InputError(
      `Something is mounted at ${point}, within the disk under test. powercut cannot test that, and has left it alone. Unmount it.`,
    );
}

/** Also what a program made read-only. It leaves the `mountPoints`, and the folders above them. Says whether all is gone. */
export function removeTree(path: string | Buffer, mountPoints: readonly string[]): boolean {
  if (mountPoints.includes(String(path))) return false;
  const stats = lstatSync(path, { throwIfNoEntry: false });
  if (stats === undefined) return true;
  const isEmpty = !stats.isDirectory() || removeContents(path, mountPoints);
  if (isEmpty) (stats.isDirectory() ? rmdirSync : unlinkSync)(path);
  return isEmpty;
}

function removeContents(folder: string | Buffer, mountPoints: readonly string[]): boolean {
  chmodSync(folder, 0o700);
  const paths = readdirSync(folder, 'buffer').map((name) =>
    Buffer.concat([Buffer.from(folder), Buffer.from('/'), name]),
  );
  return paths.map((path) => removeTree(path, mountPoints)).every(Boolean);
}

/** As mkdir would leave it. The folder itself stays, since a symlink or a bind mount may lead to it. */
export function emptyFolder(path: string): void {
  const mountPoints = new Mounts().pointsIn(path);
  if (mountPoints.includes(path)) return;
  if (!lstatSync(path, { throwIfNoEntry: false })?.isDirectory()) {
    removeTree(path, mountPoints);
    mkdirSync(path);
  }
  if (IS_ROOT) lchownSync(path, 0, process.getgid?.() ?? 0);
  removeContents(path, mountPoints);
}
