/** A file system's own mkfs and fsck. They run on the host, on an image in a scratch file that is never mounted there. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, ftruncateSync, openSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { Block, type BlockReader, isZero } from '../../../engine/disk/block.ts';
import { blankImage, LayeredImage, storedBlocks } from '../../../engine/disk/image.ts';
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { findProgram, pathFolders } from '../../../oracles/e2fsck/programs.ts';
import { withFile } from '../../input/file-error.ts';
import type { KernelFileSystem } from './file-systems.ts';
import { KernelLost } from './machine.ts';

const TIMEOUT_MILLIS = 60_000;
const PIECE_BYTES = 2 ** 16;
const MOST_LINES = 6;

function pathOf(fs: KernelFileSystem, name: string): string {
  const path = findProgram(name, [...pathFolders(), '/usr/sbin', '/sbin']);
  if (path === undefined)
    throw new InputError(
      `${fs.title} needs ${name}, and there is none. Install it:\n  sudo apt-get install ${fs.tools}`,
    );
  return path;
}

export function demandTools(fs: KernelFileSystem): void {
  for (const [name] of [fs.mkfs, fs.fsck]) pathOf(fs, name);
}

/** Returns what the tool said if it failed. One that crashes or hangs has judged nothing, and so is an error. */
async function runOn(
  path: string,
  fs: KernelFileSystem,
  [name, ...args]: readonly string[],
): Promise<string | undefined> {
  const child = spawn(pathOf(fs, name), [...args, path], {
    env: { PATH: process.env.PATH, LC_ALL: 'C' },
    stdio: ['ignore', 'pipe', 'pipe'],
    timeout: TIMEOUT_MILLIS,
    killSignal: 'SIGKILL',
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (bytes) => (output += bytes));
  const [code, signal] = await once(child, 'close');
  if (signal !== null) throw new KernelLost(`left a disk on which ${name} ended with ${signal}`);
  return code === 0 ? undefined : output.replaceAll(path, 'the disk');
}

/** `work` gets the path of a sparse file in `folder` that holds the image. */
async function withImageFile<Result>(
  folder: string,
  image: BlockReader,
  work: (path: string, fd: number) => Promise<Result>,
): Promise<Result> {
  const path = join(folder, 'image');
  const fd = withFile('write', path, () => openSync(path, 'w+'));
  try {
    withFile('write', path, () => {
      ftruncateSync(fd, image.blockCount * image.blockSize);
      for (const [block, { bytes }] of storedBlocks(image))
        writeSync(fd, bytes, 0, bytes.length, block * image.blockSize);
    });
    return await work(path, fd);
  } finally {
    ftruncateSync(fd);
    closeSync(fd);
  }
}

export function formatDisk(folder: string, fs: KernelFileSystem, mebibytes = fs.mebibytes): Promise<BlockReader> {
  const image = new LayeredImage(blankImage(PAGE_BYTES, (mebibytes * 2 ** 20) / PAGE_BYTES));
  return withImageFile(folder, image, async (path, fd) => {
    const complaint = await runOn(path, fs, fs.mkfs);
    if (complaint !== undefined) throw new InputError(`${fs.mkfs[0]} failed:\n${complaint.trim()}`);
    const [piece, zeros] = [Buffer.alloc(PIECE_BYTES), Buffer.alloc(PIECE_BYTES)];
    for (let offset = 0; readSync(fd, piece, 0, PIECE_BYTES, offset) > 0; offset += PIECE_BYTES) {
      for (let at = piece.equals(zeros) ? PIECE_BYTES : 0; at < PIECE_BYTES; at += PAGE_BYTES) {
        if (!isZero(piece, at, at + PAGE_BYTES))
          image.write((offset + at) / PAGE_BYTES, new Block(Uint8Array.from(piece.subarray(at, at + PAGE_BYTES))));
      }
    }
    return image;
  });
}

/** The lines in which a tool only says what it is doing. */
const PROGRESS =
  /^\s*$|^\s*(- |Phase |Pass |Info:|\[\d\/\d\]|No modify flag|Opening|Checking|UUID)|\[Ok\.\.\]|bytes:|^e2fsck \d/;

/** For a disk that was unmounted. Returns fsck's complaints. */
export function checkDisk(folder: string, fs: KernelFileSystem, image: BlockReader): Promise<string[]> {
  return withImageFile(folder, image, async (path) => {
    const said = await runOn(path, fs, fs.fsck);
    if (said === undefined) return [];
    const lines = said.split('\n').filter((line) => !PROGRESS.test(line));
    return lines.length === 0 ? ['it failed'] : lines.slice(0, MOST_LINES).map((line) => line.trim());
  });
}
