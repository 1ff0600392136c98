/** The model's fallocate. Like a write it goes a page at a time, and no other change to the file comes in between. */
import { isZero } from '../../engine/disk/block.ts';
import { type CallOf, type Errno, PAGE_BYTES } from '../../engine/fs/calls.ts';
import { modified, perhapsModified } from './attributes.ts';
import type { BlockChange } from './content.ts';
import { type Effect, effectOf, largestFile, ranOutOfSpace, refuses, returns, type Scene, withNode } from './effect.ts';
import { afterRangeWriteback, edit, isBeingWritten, versionsIn, withUnfinished, zeroing } from './files.ts';
import { without, withRange } from './ranges.ts';
import { type Draft, draftOf, type File, nodeOf, type OpenFile } from './state.ts';

export interface Mode {
  readonly keepsSize: boolean;
  readonly punches: boolean;
  readonly zeroes: boolean;
}

export function modeOf({ flags = [] }: CallOf<'fallocate'>): Mode {
  return {
    keepsSize: flags.includes('FALLOC_FL_KEEP_SIZE'),
    punches: flags.includes('FALLOC_FL_PUNCH_HOLE'),
    zeroes: flags.includes('FALLOC_FL_ZERO_RANGE'),
  };
}

/** A hole that passes the end of the file ends with the page that the end lies in, however short or long it is. */
export function endOf({ offset, length }: CallOf<'fallocate'>, { punches }: Mode, { size }: File): number {
  return punches && offset + length > size ? (Math.floor(size / PAGE_BYTES) + 1) * PAGE_BYTES : offset + length;
}

export function errorOf({ options }: Scene, open: OpenFile, call: CallOf<'fallocate'>, mode: Mode): Errno | undefined {
  if (call.offset < 0 || call.length <= 0) return 'EINVAL';
  if (mode.punches && (mode.zeroes || !mode.keepsSize)) return 'EOPNOTSUPP';
  if (!open.writable) return 'EBADF';
  if (call.offset + call.length > largestFile(options)) return 'EFBIG';
  return options.fs === 'ext3' ? 'EOPNOTSUPP' : undefined;
}

export function mostBlocksForRange(blockSize: number, { offset, length }: CallOf<'fallocate'>): number {
  return Math.ceil((offset + length) / blockSize) - Math.floor(offset / blockSize);
}

export function fallocate(scene: Scene, open: OpenFile, call: CallOf<'fallocate'>): Effect | undefined {
  const { state, record, step, options } = scene;
  const { offset: start } = call;
  const mode = modeOf(call);
  const error = errorOf(scene, open, call, mode);
  if (error !== undefined) return returns(state, error);
  if (isBeingWritten(scene, open.node)) return undefined;
  const file = nodeOf<File>(state, open.node);
  const progress = state.unfinished.get(record.index);
  if (mode.punches && options.delalloc && progress === undefined) {
    const next = withUnfinished(scene, afterRangeWriteback(scene, open.node), { next: 'punch', node: open.node });
    return effectOf(next, false);
  }
  if (mode.punches && start >= file.size) {
    // It changes nothing, but Linux 6.12 stamps the times all the same.
    const stamped = { ...file, attributes: perhapsModified(file.attributes, record) };
    return returns(
      withUnfinished(scene, options.isLinux ? withNode(state, open.node, draftOf(stamped)) : state, undefined),
      'ok',
    );
  }
  if (!mode.punches && ranOutOfSpace(scene)) return refuses(state, mostBlocksForRange(options.blockSize, call), 0);

  const from = start + (progress?.next === 'write' ? progress.done : 0);
  const end = endOf(call, mode, file);
  const until = Math.min(end, (Math.floor(from / PAGE_BYTES) + 1) * PAGE_BYTES);
  const finished = until === end;
  const changed = draftOf(file);
  const changes = changePage(scene, changed, mode, from, until);
  changed.attributes = modified(file.attributes, record);
  changed.changed = changed.dataChanged = changed.resize = step;
  const rest = finished ? undefined : ({ next: 'write', node: open.node, start, done: until - start } as const);
  const next = withUnfinished(scene, withNode(state, open.node, changed), rest);
  return effectOf(next, finished, finished ? 'ok' : undefined, versionsIn(changes));
}

export function changePage(scene: Scene, file: Draft<File>, mode: Mode, from: number, until: number): BlockChange[] {
  const { blockSize } = scene.options;
  const [first, end] = [Math.floor(from / blockSize), Math.ceil(until / blockSize)];
  const changes: BlockChange[] = [];
  const apply = (change: BlockChange): void => {
    changes.push(change);
    file.content = file.content.with([change]);
  };
  if (!mode.keepsSize) {
    const tail = until > file.size ? zeroing(scene, file, file.size) : undefined;
    if (tail !== undefined) apply(edit(scene, file, tail, 'cut'));
    file.size = Math.max(file.size, until);
    file.settledSize = Math.max(file.settledSize, until);
  }
  file.preallocated = mode.punches
    ? without(file.preallocated, Math.ceil(from / blockSize), Math.floor(until / blockSize))
    : withRange(file.preallocated, first, end);
  for (let index = first; (mode.punches || mode.zeroes) && index < end; index++) {
    const at = Math.max(0, from - index * blockSize);
    const length = Math.min(blockSize, until - index * blockSize) - at;
    const version = file.content.at(index)?.version;
    if (version === undefined) continue;
    if (length === blockSize) {
      if (mode.zeroes) file.zeroed = file.zeroed.with(index, version);
      apply({ index, block: undefined });
    } else if (!isZero(version.bytes, at, at + length)) {
      const zeros = { index, zeroFrom: blockSize, at, data: new Uint8Array(length), writeStart: from };
      // Linux 6.1 writes these zeros ahead of the commit, and 7.2 does not.
      apply(edit(scene, file, zeros, scene.options.isLinux ? 'overwrite' : 'cut'));
    }
  }
  return changes;
}
