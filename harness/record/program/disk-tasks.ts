/** Has the engine make a program's call, including the kinds that no workload makes. */
import { planAttributes } from '../../../engine/fs/attributes.ts';
import { OK, PAGE_BYTES, type Result } from '../../../engine/fs/calls.ts';
import { exchange } from '../../../engine/fs/exchange.ts';
import { fallocatePiece, type Piece } from '../../../engine/fs/fallocate-piece.ts';
import type { FileSystem } from '../../../engine/fs/file-system.ts';
import type { Inode } from '../../../engine/fs/inode.ts';
import { inodeAt } from '../../../engine/fs/paths.ts';
import { fsync } from '../../../engine/fs/sync.ts';
import { update } from '../../../engine/fs/update.ts';
import { Context } from '../../../engine/fs/volume.ts';
import { writeAt } from '../../../engine/fs/write.ts';
import { finishWriteback, pagesOf, startWriteback } from '../../../engine/fs/writeback.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import type { Task } from '../../../engine/sim/scheduler.ts';
import type { DiskCall, StoredPage } from './disk-calls.ts';
import { pagesToSync } from './pages.ts';

export function taskFor(fileSystem: FileSystem, call: DiskCall): Task<Result> {
  const { volume } = fileSystem;
  const context = new Context(volume);
  switch (call.op) {
    case 'exchange':
      return exchange(context, call.from, call.to);
    case 'fallocate':
      return fallocate(context, fileOf(fileSystem, call.fd), call.pieces);
    case 'store':
      return store(context, fileSystem, call);
    case 'msync': {
      const inode = fileOf(fileSystem, call.fd);
      const range = pagesToSync(call, inode.size);
      return fsync(context, inode, true, range && pagesOf(volume, range.first * PAGE_BYTES, range.until * PAGE_BYTES));
    }
    case 'xattr':
    case 'fxattr':
      return update(context, () => {
        const inode = call.op === 'xattr' ? inodeAt(volume, call.path, false) : fileOf(fileSystem, call.fd);
        return planAttributes(volume, inode, { mode: call.mode, version: call.xattrSet });
      });
    default:
      return fileSystem.call(0, call);
  }
}

function fileOf(fileSystem: FileSystem, fd: number): Inode {
  const inode = fileSystem.inodeOf(0, fd);
  invariant(inode !== undefined, 'a descriptor that is open in memory is open on the simulated disk too');
  return inode;
}

/** Each piece is one atomic update. */
function* fallocate(context: Context, inode: Inode, pieces: readonly Piece[]): Task<Result> {
  for (const piece of pieces) {
    const result = yield* context.volume.journal.together(fallocatePiece(context, inode, piece));
    if (result.kind === 'error') return result;
  }
  return OK;
}

/** The whole series is one atomic update. */
function* store(context: Context, fileSystem: FileSystem, { pages, wait }: DiskCall & { op: 'store' }): Task<Result> {
  if (pages.length === 0) return OK;
  const result = yield* fileSystem.journal.together(writePages(context, fileSystem, pages));
  for (const fd of new Set(wait ? pages.map((page) => page.fd) : []))
    yield finishWriteback(context, yield* startWriteback(context, fileOf(fileSystem, fd)));
  return result;
}

/** A store dirties its whole page, and so gives it all its blocks, as far as the file goes. */
function* writePages(context: Context, fileSystem: FileSystem, pages: readonly StoredPage[]): Task<Result> {
  for (const { fd, index, bytes } of pages) {
    const inode = fileOf(fileSystem, fd);
    const data = new Uint8Array(Math.min(PAGE_BYTES, inode.size - index * PAGE_BYTES));
    data.set(bytes.subarray(0, data.length));
    yield inode.lock.acquire();
    const result = yield* writeAt(context, inode, index * PAGE_BYTES, data);
    inode.lock.release();
    if (result.kind === 'error') return result;
  }
  return OK;
}
