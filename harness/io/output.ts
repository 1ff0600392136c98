/** Outputs are written whole or not at all, and never over an input. */
import {
  accessSync,
  closeSync,
  constants,
  fsyncSync,
  ftruncateSync,
  mkdirSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { threadId } from 'node:worker_threads';
import { type BlockReader, isZero } from '../../engine/disk/block.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { withFile } from './file-error.ts';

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

function replaceFile(path: string, fill: (fd: number, isRegular: boolean) => void): void {
  withFile('write', path, () => {
    const existing = statSync(path, { throwIfNoEntry: false });
    // A device or a pipe, such as /dev/stdout, cannot be replaced by a rename.
    const isRegular = existing === undefined || existing.isFile();
    const target = existing?.isFile() ? realpathSync(path) : path;
    mkdirSync(dirname(target), { recursive: true });
    const temporary = isRegular
      ? join(dirname(target), `.${basename(target).slice(0, 50)}.${process.pid}-${threadId}.tmp`)
      : target;
    const fd = openSync(temporary, 'w');
    try {
      fill(fd, isRegular);
      if (!isRegular) return;
      fsyncSync(fd);
      renameSync(temporary, target);
    } finally {
      closeSync(fd);
      if (isRegular) rmSync(temporary, { force: true });
    }
  });
}

export function writeOutput(path: string, text: string): void {
  if (path === '-') process.stdout.write(text);
  else replaceFile(path, (fd) => writeFileSync(fd, text));
}

export function writeJson(path: string, value: unknown): void {
  writeOutput(path, `${JSON.stringify(value, undefined, 2)}\n`);
}

/** A raw image. Blocks of zeros become holes. */
export function writeImage(path: string, image: BlockReader): void {
  if (path === '-') throw new InputError('An image cannot go to standard output. Give a file name.');
  replaceFile(path, (fd, isRegular) => {
    if (!isRegular) throw new InputError(`Cannot write ${path}: an image must go to a regular file.`);
    for (let block = 0; block < image.blockCount; block++) {
      const { bytes } = image.read(block);
      if (isZero(bytes)) continue;
      for (let done = 0; done < bytes.length; )
        done += writeSync(fd, bytes, done, bytes.length - done, block * image.blockSize + done);
    }
    ftruncateSync(fd, image.blockCount * image.blockSize);
  });
}
