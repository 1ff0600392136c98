/** A call that is about to be made and would succeed, and the faults that Linux can give it. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { FaultKind } from '../../input/values.ts';

export interface Attempt {
  /** `create` is an open that makes its file, and `truncate` may be one with O_TRUNC. `replace` is a rename over a name. */
  readonly op:
    | 'open'
    | 'create'
    | 'read'
    | 'write'
    | 'fsync'
    | 'msync'
    | 'syncfs'
    | 'sync_file_range'
    | 'truncate'
    | 'fallocate'
    | 'setattr'
    | 'mkdir'
    | 'symlink'
    | 'link'
    | 'rename'
    | 'replace'
    | 'remove';
  /** Below dir, as in an Entry, or "/.." and a path outside. For a rename or a link, the new name. */
  readonly path: string;
  /** The name that a rename takes away, if that is below dir. */
  readonly from?: string | undefined;
  /** The inode that it is about, if there is one already. */
  readonly file?: number | undefined;
  /** The inode number last stood for another file, which has been deleted. */
  readonly isReused?: boolean;
  readonly isDirectory?: boolean | undefined;
  /** Given where `Injector.needs` asks for them. */
  readonly descriptions?: Descriptions | undefined;
  /** For an msync: the bytes of the file that it covers. */
  readonly span?: { readonly offset: number; readonly length: number };
  /** For a sync of a mapped file whose writeback has failed: it is known that nothing was stored to it since. */
  readonly isUntouched?: boolean | undefined;
  /** For a syncfs: the inodes that stores through a mapping may have changed. */
  readonly mapped?: readonly number[];
  /** For a syncfs: finds a path for each inode that has a name below dir. */
  readonly listFiles?: () => ReadonlyMap<number | undefined, string>;
  /** For a fallocate: it zeroes a part of a page, which happens in the cache as for a write. */
  readonly dirtiesPage?: boolean;
  /** For an open: it is for writing. */
  readonly writes?: boolean | undefined;
  /** For a write or a fallocate. */
  readonly range?: Range | undefined;
  /** For a write: it is followed by a sync, as with O_SYNC. */
  readonly isSynchronous?: boolean | undefined;
}

/**
 * An open file description is what one call of open makes. Descriptors that stem from it by dup or fork share it, and so do
 * its mappings. Each description has a name here that no other ever gets.
 */
export interface Descriptions {
  /** The one that the call goes through. */
  readonly own: string;
  /** All that are open within the scope that was asked for. */
  readonly open: readonly string[];
}

/** Only the call's own description, those of its file, or all on the disk under test. */
export type Scope = 'own' | 'file' | 'disk';

export interface Range {
  readonly offset: number;
  readonly length: number;
  hasBlock(page: number): boolean;
}

/** What is known of a run so far. */
export interface Past {
  /** The file systems in question may need a new block for any change, as btrfs does. */
  readonly copiesOnWrite: boolean;
  readonly used: Set<string>;
  /** Inodes that were written since their last fsync. */
  readonly dirty: Set<number | undefined>;
  /** Names that were removed, and so left room in their directory. */
  readonly freed: Set<string | undefined>;
}

/** Whether all that it does is to write back what is cached. */
export function onlySyncs({ op }: Attempt): boolean {
  return op === 'fsync' || op === 'msync' || op === 'syncfs' || op === 'sync_file_range';
}

/** Whether it waits for writeback, and so returns the error if that has failed. */
export function awaitsWriteback(attempt: Attempt): boolean {
  return onlySyncs(attempt) || attempt.isSynchronous === true;
}

export function isChanging(attempt: Attempt): boolean {
  return attempt.op === 'open' ? attempt.writes === true : attempt.op !== 'read' && !onlySyncs(attempt);
}

/** The counts at which a write can run out of space. It goes page by page, and only a page with no block yet needs any. */
export function stopsOf({ range }: Attempt, { copiesOnWrite }: Past): number[] {
  const stops: number[] = [];
  for (
    let done = 0;
    range !== undefined && done < range.length;
    done += PAGE_BYTES - ((range.offset + done) % PAGE_BYTES)
  )
    if (copiesOnWrite || !range.hasBlock(Math.floor((range.offset + done) / PAGE_BYTES))) stops.push(done);
  return stops;
}

export function needsBlock(attempt: Attempt, past: Past): boolean {
  return attempt.op === 'mkdir' || stopsOf(attempt, past).length > 0;
}

/** An inode, or room for a name. */
export function needsEntry({ op, path }: Attempt, { copiesOnWrite, freed }: Past): boolean {
  if (op === 'link' || op === 'rename') return copiesOnWrite || !freed.has(path);
  return op === 'create' || op === 'symlink' || (op === 'replace' && copiesOnWrite);
}

/** What is in memory needs no read from the disk, and so cannot fail for one. */
function canMeetBadBlock(attempt: Attempt, { used, dirty }: Past): boolean {
  const { op, path, file, isDirectory } = attempt;
  if (op === 'open') return !isDirectory && !used.has(path);
  return op === 'read' ? !dirty.has(file) : !onlySyncs(attempt);
}

export function faultsFor(attempt: Attempt, past: Past): FaultKind[] {
  const { op } = attempt;
  const possible: Record<FaultKind, boolean> = {
    enospc: needsBlock(attempt, past) || needsEntry(attempt, past),
    'short-write': op === 'write' && stopsOf(attempt, past).some((stop) => stop > 0),
    eio: canMeetBadBlock(attempt, past),
    // A recording does not show sync_file_range, which promises nothing. It only passes on the error of another call.
    fsync: awaitsWriteback(attempt) && op !== 'sync_file_range',
  };
  return (Object.keys(possible) as FaultKind[]).filter((kind) => possible[kind]);
}

export function remember(attempt: Attempt, { used, dirty, freed }: Past): void {
  const { op, path, from, file, isSynchronous, dirtiesPage } = attempt;
  used.add(path);
  if ((op === 'write' && !isSynchronous) || dirtiesPage) dirty.add(file);
  if (op === 'fsync') dirty.delete(file);
  if (op === 'syncfs') dirty.clear();
  if (op === 'remove') freed.add(path);
  else if (op === 'rename' || op === 'replace') freed.add(from);
}
