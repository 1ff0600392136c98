/** The model's calls on a file's content. A step that cannot happen yet, because a write is under way, is undefined. */
import { isZero } from '../../engine/disk/block.ts';
import { type CallOf, type Format, PAGE_BYTES } from '../../engine/fs/calls.ts';
import { DIRECT_POINTERS } from '../../engine/fs/layout.ts';
import { modified, mustMoveTimes } from './attributes.ts';
import type { BlockChange, BlockEdit, ModelBlock, Version } from './content.ts';
import { type Effect, effectOf, largestFile, ranOutOfSpace, refuses, returns, type Scene, withNode } from './effect.ts';
import { covers, without } from './ranges.ts';
import {
  AT_MOUNT,
  type Draft,
  descriptorKey,
  draftOf,
  type File,
  type NodeId,
  nodeOf,
  type OpenFile,
  type State,
  type Unfinished,
} from './state.ts';

/** The most that one page of a write can allocate, if it has `length` bytes left and ends before `end`. */
export function mostBlocksForPage({ fs, blockSize }: Format, length: number, end: number): number {
  const beyondDirect = fs === 'ext3' ? end / blockSize - DIRECT_POINTERS : 0;
  const indirect = beyondDirect <= 0 ? 0 : beyondDirect <= blockSize / 4 ? 1 : 5;
  return Math.min(PAGE_BYTES / blockSize, Math.ceil((length - 1) / blockSize) + 1) + indirect;
}

export function withUnfinished({ record }: Scene, state: State, progress: Unfinished | undefined): State {
  if (progress === undefined && state.unfinished.get(record.index) === undefined) return state;
  return {
    nodes: state.nodes,
    descriptors: state.descriptors,
    unfinished: state.unfinished.with(record.index, progress),
  };
}

export function withDescriptor({ record }: Scene, state: State, fd: number, file: OpenFile | undefined): State {
  const descriptors = state.descriptors.with(descriptorKey(record.process, fd), file);
  return { nodes: state.nodes, descriptors, unfinished: state.unfinished };
}

export function isBeingWritten({ state, record }: Scene, id: NodeId): boolean {
  return state.unfinished.some(
    ({ next, node }, index) => (next === 'write' || next === 'tail') && node === id && index !== record.index,
  );
}

export function edit(
  scene: Scene,
  file: File,
  change: BlockEdit,
  kind: 'overwrite' | 'append' | 'cut',
): BlockChange<ModelBlock> {
  const old = file.content.at(change.index);
  const version = scene.versions.edited(old?.version, scene.record, change);
  const replaced = old === undefined ? file.zeroed.get(change.index) : undefined;
  if (replaced !== undefined) version.landsOn = new Set(version.landsOn).add(replaced);
  const { size: oldSize, resize } = file;
  const isFirstAppend = kind === 'append' && old?.append?.resize !== resize;
  const ordered = old === undefined || kind === 'cut' ? version : old.ordered;
  return {
    index: change.index,
    block: { version, ordered, append: isFirstAppend ? { oldSize, resize } : old?.append },
  };
}

/** The edit that zeroes a block from `size` on, if anything is there. */
export function zeroing({ options: { blockSize } }: Scene, file: File, size: number): BlockEdit | undefined {
  const index = Math.floor(size / blockSize);
  const zeroFrom = size % blockSize;
  const bytes = file.content.at(index)?.version.bytes;
  if (zeroFrom === 0 || bytes === undefined || isZero(bytes, zeroFrom)) return undefined;
  return { index, zeroFrom, at: 0, data: undefined, writeStart: -1 };
}

export function versionsIn(changes: readonly BlockChange[]): Version[] {
  const versions: Version[] = [];
  for (const { block } of changes) if (block !== undefined) versions.push(block.version);
  return versions;
}

/** No write can land on a block that was freed. */
export function forgetFreed(file: Draft<File>, from: number, until: number): void {
  for (const [index] of file.zeroed.entries())
    if (from <= index && index < until) file.zeroed = file.zeroed.with(index, undefined);
}

/** The size that auto_da_alloc settles. It does nothing for data that only fills preallocated blocks. */
export function flushedSize({ options }: Scene, { size, settledSize, preallocated, zeroed }: File): number {
  const last = Math.ceil(size / options.blockSize) - 1;
  return covers(preallocated, last) || (options.isLinux && zeroed.get(last)) ? settledSize : size;
}

export function truncate(scene: Scene, id: NodeId, size: number): Effect | undefined {
  const { state, step } = scene;
  const file = nodeOf<File>(state, id);
  if (size > largestFile(scene.options)) return returns(state, 'EFBIG');
  if (isBeingWritten(scene, id)) return undefined;
  const tail = zeroing(scene, file, Math.min(size, file.size));
  const { data, blockSize } = scene.options;
  const ordersTailLater = data === 'ordered' && size < file.size && size % blockSize !== 0;
  const changes = tail === undefined ? [] : [edit(scene, file, tail, ordersTailLater ? 'overwrite' : 'cut')];
  const keep = Math.ceil(size / blockSize);
  const truncated = draftOf(file);
  truncated.attributes = modified(file.attributes, scene.record);
  truncated.changed = truncated.resize = step;
  // fdatasync need not commit a truncate to a size that the disk may have already.
  const leastOnDisk = scene.options.delalloc ? file.settledSize : file.size;
  if (size < leastOnDisk || size > file.size) truncated.dataChanged = step;
  truncated.truncations++;
  truncated.size = truncated.settledSize = truncated.truncatedTo = size;
  truncated.content = file.content.cut(keep).with(changes);
  if (size <= file.size) truncated.preallocated = without(file.preallocated, keep, Number.POSITIVE_INFINITY);
  if (size === 0) truncated.truncatedToZero = true;
  if (scene.options.isLinux) forgetFreed(truncated, keep, size <= file.size ? Number.POSITIVE_INFINITY : keep);
  const next = withUnfinished(
    scene,
    withNode(state, id, truncated),
    ordersTailLater ? { next: 'tail', node: id } : undefined,
  );
  return effectOf(next, !ordersTailLater, 'ok', versionsIn(changes));
}

/** The second step of a truncate into a block, under data=ordered. From here on, the block is at least as it left it. */
export function orderTail(scene: Scene, id: NodeId): Effect {
  const state = withUnfinished(scene, scene.state, undefined);
  // A truncate by path holds no descriptor, so the file may have been removed since.
  if (state.nodes.get(id) === undefined) return returns(state, 'ok');
  const file = draftOf(nodeOf<File>(state, id));
  const index = Math.floor(file.size / scene.options.blockSize);
  const block = file.content.at(index);
  if (block?.version.madeBy !== scene.record) return returns(state, 'ok');
  file.content = file.content.with([
    { index, block: { version: block.version, ordered: block.version, append: block.append } },
  ]);
  return returns(withNode(state, id, file), 'ok');
}

function movedTo({ node, readable, writable, append, sync }: OpenFile, offset: number): OpenFile {
  return { node, offset, readable, writable, append, sync };
}

export function read(scene: Scene, open: OpenFile, call: CallOf<'read' | 'pread'>): Effect {
  const { state } = scene;
  const file = nodeOf(state, open.node);
  if (!open.readable) return returns(state, 'EBADF');
  if (file.type !== 'file') return returns(state, 'EISDIR');
  const offset = call.op === 'pread' ? call.offset : open.offset;
  const length = Math.max(0, Math.min(call.length, file.size - offset));
  const data = file.content.read(offset, length, scene.options.blockSize);
  if (call.op === 'pread') return returns(state, { data });
  return returns(withDescriptor(scene, state, call.fd, movedTo(open, offset + data.length)), { data });
}

/** One page of a write. With O_SYNC, a last step promises it. */
export function write(scene: Scene, open: OpenFile, call: CallOf<'write' | 'pwrite'>): Effect | undefined {
  const { state, record } = scene;
  if (!open.writable) return returns(state, 'EBADF');
  if (call.data.length === 0) return returns(state, { count: 0 });
  if (isBeingWritten(scene, open.node)) return undefined;
  const file = nodeOf<File>(state, open.node);
  const progress = state.unfinished.get(record.index);
  const asked = open.append ? file.size : call.op === 'pwrite' ? call.offset : open.offset;
  const start = progress?.next === 'write' ? progress.start : asked;
  const done = progress?.next === 'write' ? progress.done : 0;
  if (start >= largestFile(scene.options)) return returns(state, 'EFBIG');
  const length = Math.min(call.data.length, largestFile(scene.options) - start);

  const isShort = done > 0 && record.result.kind === 'written' && record.result.count === done;
  if (isShort || (done === 0 && ranOutOfSpace(scene))) {
    const blocks = mostBlocksForPage(scene.options, length - done, start + length);
    if (!isShort) return refuses(state, blocks, 0);
    const next = afterWrite(scene, state, open, call, start, done);
    return effectOf(next, !open.sync, { count: done }, undefined, undefined, { blocks, inodes: 0 });
  }
  const end = Math.min(length, done + PAGE_BYTES - ((start + done) % PAGE_BYTES));
  const page = writePage(scene, open.node, start, start + done, call.data.subarray(done, end));
  if (end === length)
    return effectOf(
      afterWrite(scene, page.state, open, call, start, length),
      !open.sync,
      { count: length },
      page.versions,
    );
  const next = withUnfinished(scene, page.state, { next: 'write', node: open.node, start, done: end });
  return effectOf(next, false, undefined, page.versions);
}

function afterWrite(
  scene: Scene,
  state: State,
  open: OpenFile,
  call: CallOf<'write' | 'pwrite'>,
  start: number,
  count: number,
): State {
  const end = start + count;
  const moved = call.op === 'write' ? withDescriptor(scene, state, call.fd, movedTo(open, end)) : state;
  return withUnfinished(scene, moved, open.sync && { next: 'sync', node: open.node, start, end });
}

/** The writeback of a range may raise the size on disk past earlier data that is still delayed. */
export function afterRangeWriteback({ state, record, options }: Scene, id: NodeId): State {
  if (!options.delalloc) return state;
  const file = draftOf(nodeOf<File>(state, id));
  // No other step has a number below that of the mount.
  file.resize = AT_MOUNT - 1 - record.index;
  return withNode(state, id, file);
}

function writePage(scene: Scene, id: NodeId, writeStart: number, offset: number, data: Uint8Array): Effect {
  const file = nodeOf<File>(scene.state, id);
  const { blockSize } = scene.options;
  const end = offset + data.length;
  const first = Math.floor(offset / blockSize);
  const tail = end > file.size ? zeroing(scene, file, file.size) : undefined;
  const changes = tail !== undefined && tail.index < first ? [edit(scene, file, tail, 'overwrite')] : [];
  let changesLayout = scene.options.data === 'journal' || end > file.size;
  for (let index = first; index * blockSize < end; index++) {
    const from = Math.max(offset, index * blockSize);
    const to = Math.min(end, (index + 1) * blockSize);
    const zeroFrom = tail?.index === index ? tail.zeroFrom : blockSize;
    const change = {
      index,
      zeroFrom,
      at: from % blockSize,
      data: data.subarray(from - offset, to - offset),
      writeStart,
    };
    // Linux may have filled an unwritten block with zeros, which makes this an overwrite.
    changesLayout ||= file.content.at(index) === undefined && !(scene.options.isLinux && file.zeroed.get(index));
    changes.push(edit(scene, file, change, to > file.size ? 'append' : 'overwrite'));
  }
  const isJournaled = changesLayout && !scene.options.delalloc;
  const written = draftOf(file);
  written.attributes = modified(file.attributes, scene.record);
  // Any other write changes the inode only if it moves a time, and within one second it need not.
  if (isJournaled || mustMoveTimes(file.attributes, scene.record)) written.changed = scene.step;
  if (isJournaled) written.dataChanged = scene.step;
  else if (changesLayout) written.delayedChange = scene.step;
  written.size = Math.max(file.size, end);
  written.content = file.content.with(changes);
  return effectOf(withNode(scene.state, id, written), false, undefined, versionsIn(changes));
}
