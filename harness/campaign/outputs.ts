/** Outputs are written whole or not at all, and never over an input. */

import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fsyncSync,
  ftruncateSync,
  linkSync,
  lstatSync,
  mkdirSync,
  openSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  renameSync,
  statSync,
  unlinkSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { type BlockReader, isZero } from '../../engine/disk/block.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { digest } from '../digest.ts';
import { withFile } from '../input/file-error.ts';

/** Fails now, and not after an hour's run, if an output cannot be written or is also an input. "-" is standard output. */
export function checkOutputs(
  outputs: readonly (string | undefined)[],
  inputs: readonly (string | undefined)[] = [],
): void {
  const identityOf = (path: string): string => {
    const stats = withFile('write', path, () => statSync(path, { throwIfNoEntry: false, bigint: true }));
    return stats === undefined ? resolve(path) : stats.isFile() ? `${stats.dev}:${stats.ino}` : '';
  };
  const taken = new Map(
    inputs.flatMap((path) => (path === undefined ? [] : [[identityOf(path), 'an input'] as const])),
  );
  const seen = new Map<string, string>(taken);
  for (const path of outputs) {
    if (path === undefined) continue;
    const identity = path === '-' ? path : identityOf(path);
    if (identity !== '' && seen.has(identity))
      throw new InputError(`Cannot write ${path}: it is also ${seen.get(identity)}.`);
    seen.set(identity, 'another output');
    if (path === '-') continue;
    if (path === '' || statSync(path, { throwIfNoEntry: false })?.isDirectory())
      throw new InputError(`Cannot write "${path}": it is not a file name.`);
    if (identity !== '') checkFolder(dirname(path), path);
  }
}

/** The folder need not exist yet. */
export function checkFolder(folder: string, shownAs = folder): void {
  withFile('write', shownAs, () => {
    let existing = resolve(folder);
    while (statSync(existing, { throwIfNoEntry: false }) === undefined) existing = dirname(existing);
    if (!statSync(existing).isDirectory())
      throw new InputError(`Cannot write ${shownAs}: ${existing} is not a folder.`);
    accessSync(existing, constants.W_OK);
  });
}

/** A device or a pipe, such as /dev/stdout, cannot be replaced by a rename, or read back. */
function isStream(path: string): boolean {
  return path === '-' || withFile('write', path, () => statSync(path, { throwIfNoEntry: false })?.isFile() === false);
}

/** Whether it can be written again and again. /dev/stdout may lead to a file, but no longer once that is replaced. */
export function isPlainFile(path: string): boolean {
  if (isStream(path) || /^\/(dev\/fd|proc)\//.test(resolve(path))) return false;
  return (
    !lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink() ||
    isPlainFile(resolve(dirname(path), readlinkSync(path)))
  );
}

type Fill = (fd: number) => void;

/** A new file beside `target`, which gets its name only once it is whole. */
function openTemporary(target: string): { path: string; fd: number; discard(): void } {
  // Not the process id, which containers that share a folder have in common.
  const tag = Math.random().toString(36).slice(2, 10);
  const path = join(dirname(target), `.${basename(target).slice(0, 50)}.${tag}.tmp`);
  const fd = createIn(dirname(target), path);
  const discard = (): void => {
    closeSync(fd);
    removeFile(path);
  };
  return { path, fd, discard };
}

function writeBeside<Result>(target: string, fill: Fill, publish: (temporary: string) => Result): Result {
  const { path, fd, discard } = openTemporary(target);
  try {
    fill(fd);
    fsyncSync(fd);
    return publish(path);
  } finally {
    discard();
  }
}

function targetOf(path: string): string {
  return existsSync(path) ? realpathSync(path) : path;
}

function createIn(folder: string, path: string): number {
  for (let attempt = 1; ; attempt++) {
    mkdirSync(folder, { recursive: true });
    try {
      return openSync(path, 'wx');
    } catch (error) {
      // Another run that shares the folder has just tidied it away.
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT' || attempt > 2) throw error;
    }
  }
}

export function removeFile(path: string): void {
  try {
    unlinkSync(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
  }
}

function replaceFile(path: string, fill: Fill): void {
  withFile('write', path, () => {
    const target = targetOf(path);
    writeBeside(target, fill, (temporary) => renameSync(temporary, target));
  });
}

/**
 * Replaces nothing, since another run's report may point at what is there. If `path` holds other bytes, a digest of the
 * new ones goes into the name. Returns the path that was used.
 */
function addFile(path: string, fill: Fill): string {
  return withFile('write', path, () =>
    writeBeside(path, fill, (temporary) => {
      if (claim(temporary, path)) return path;
      const bytes = readFileSync(temporary);
      const there = statSync(path, { throwIfNoEntry: false });
      if (there?.isFile() && there.size === bytes.length && readFileSync(path).equals(bytes)) return path;
      const tagged = withTag(path, digest(bytes).slice(0, 8));
      renameSync(temporary, tagged);
      return tagged;
    }),
  );
}

export function withTag(path: string, tag: string): string {
  return path.replace(/(\.unshrunk)?\.\w+$/, `-${tag}$&`);
}

/** Gives a file a name if that is free. A link does both in one step, but not every file system has links. */
function claim(temporary: string, path: string): boolean {
  try {
    linkSync(temporary, path);
  } catch {
    if (lstatSync(path, { throwIfNoEntry: false }) !== undefined) return false;
    renameSync(temporary, path);
  }
  return true;
}

export function writeOutput(path: string, text: string): void {
  if (path === '-') process.stdout.write(text);
  else if (isStream(path)) withFile('write', path, () => writeFileSync(path, text));
  else replaceFile(path, (fd) => writeFileSync(fd, text));
}

function jsonText(value: unknown): string {
  return `${JSON.stringify(value, undefined, 2)}\n`;
}

export function writeJson(path: string, value: unknown): void {
  writeOutput(path, jsonText(value));
}

export function addJson(path: string, value: unknown): string {
  return addFile(path, (fd) => writeFileSync(fd, jsonText(value)));
}

function fillWith(pieces: readonly Uint8Array[]): Fill {
  return (fd) => {
    for (const piece of pieces) writeFileSync(fd, piece);
  };
}

/** For a text that may be too long for one string. */
export function writePieces(path: string, pieces: readonly Uint8Array[]): void {
  if (isStream(path)) throw new InputError(`Cannot write ${path}: this must go to a regular file.`);
  replaceFile(path, fillWith(pieces));
}

export function addPieces(path: string, pieces: readonly Uint8Array[]): string {
  return addFile(path, fillWith(pieces));
}

/** Blocks of zeros stay holes. */
function writeBlocks(fd: number, image: BlockReader, from = 0, until = image.blockCount): void {
  if (from === 0) ftruncateSync(fd, image.blockCount * image.blockSize);
  for (let block = from; block < until; block++) {
    const { bytes } = image.read(block);
    if (isZero(bytes)) continue;
    for (let done = 0; done < bytes.length; )
      done += writeSync(fd, bytes, done, bytes.length - done, block * image.blockSize + done);
  }
}

function checkImagePath(path: string): void {
  if (path === '-') throw new InputError('An image cannot go to standard output. Give a file name.');
  if (isStream(path)) throw new InputError(`Cannot write ${path}: an image must go to a regular file.`);
}

export function writeImage(path: string, image: BlockReader): void {
  checkImagePath(path);
  replaceFile(path, (fd) => writeBlocks(fd, image));
}

export function addImage(path: string, image: BlockReader): string {
  return addFile(path, (fd) => writeBlocks(fd, image));
}

const BLOCKS_PER_TURN = 4096;

/** For a real disk's, which can take minutes. It yields the blocks done so far, and leaves no file if it is ended early. */
export function* writeImageInTurns(path: string, image: BlockReader): Generator<number> {
  checkImagePath(path);
  const target = withFile('write', path, () => targetOf(path));
  const temporary = withFile('write', path, () => openTemporary(target));
  try {
    for (let from = 0; from < image.blockCount; from += BLOCKS_PER_TURN) {
      yield from;
      withFile('write', path, () =>
        writeBlocks(temporary.fd, image, from, Math.min(image.blockCount, from + BLOCKS_PER_TURN)),
      );
    }
    withFile('write', path, () => {
      fsyncSync(temporary.fd);
      renameSync(temporary.path, target);
    });
  } finally {
    temporary.discard();
  }
}
