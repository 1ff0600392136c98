import type { Task } from '../sim/scheduler.ts';
import { failure, OK, type Result } from './calls.ts';
import type { Pages } from './conversion.ts';
import type { Inode } from './inode.ts';
import type { Context } from './volume.ts';
import { finishWriteback, startLockedWriteback, startWriteback, type Writeback } from './writeback.ts';

/**
 * Writes the file's data, then commits the last transaction that changed it. With `dataOnly`, times and links may wait.
 * A synchronous write gives its own `pages`, and the rest of the file stays in the cache.
 */
export function* fsync(context: Context, inode: Inode, dataOnly: boolean, pages?: Pages): Task<Result> {
  const { volume } = context;
  const { journal, options } = volume;
  yield inode.lock.acquire();
  context.takeEffect();
  const writeback = yield* startLockedWriteback(context, inode, pages);
  if (pages !== undefined && !volume.options.leavesSizeAtSync) yield coverBySize(context, inode, pages);
  // For a directory, Linux commits whatever is running. For a file it has not since 6.4, even with data=journal.
  let needed = inode.type === 'dir' ? journal.latest : dataOnly ? inode.layoutChangedIn : inode.changedIn;
  inode.lock.release();
  yield finishWriteback(context, writeback);
  // Until the transaction that marked its blocks written commits, a crash leaves them as zeros.
  if (writeback.unconverted.length > 0 && options.rules.holds('fsync-conversion'))
    needed = Math.max(needed, inode.layoutChangedIn);

  const commitFlushes = journal.willFlush(needed);
  journal.requestCommit(needed);
  // Until the commit block is durable, a crash undoes the file's new size and blocks.
  if (options.rules.holds('fsync-commit')) yield journal.commitAndWait(needed);
  // The data has only reached the disk's cache, and no commit is going to flush it.
  if (inode.type === 'file' && !commitFlushes && options.rules.holds('fsync-flush')) yield journal.flush();
  return journal.isAborted ? failure('EIO') : OK;
}

/** Pages that had their blocks already can lie past the size on disk, if delayed data further on has raised the size. */
export function* coverBySize(context: Context, inode: Inode, { until }: Pages): Task {
  const { volume } = context;
  const end = Math.min(inode.size, until * volume.blockSize);
  if (inode.diskSize >= end) return;
  const handle = yield* context.start(1);
  inode.diskSize = end;
  volume.store(handle, inode, 'layout');
  handle.stop();
}

/** Makes everything durable. */
export function* sync(context: Context): Task<Result> {
  const { dirtyInodes, journal } = context.volume;
  context.takeEffect();
  const writebacks: Writeback[] = [];
  for (const inode of [...dirtyInodes]) writebacks.push(yield* startWriteback(context, inode));
  for (const writeback of writebacks.reverse()) yield finishWriteback(context, writeback);
  const commitFlushes = journal.willFlush(journal.latest);
  yield journal.commitAndWait(journal.latest);
  if (!commitFlushes) yield journal.flush();
  return OK;
}
