/** Reads and writes, where Linux does more than the simulated kernel. */
import { sameBytes } from '../../../engine/disk/block.ts';
import { type CallOf, PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { BlockChange } from '../content.ts';
import { type Effect, effectOf, returns, type Scene, withNode } from '../effect.ts';
import { edit, versionsIn, withDescriptor } from '../files.ts';
import { without } from '../ranges.ts';
import { draftOf, type File, nodeOf, type OpenFile, type State } from '../state.ts';
import { progressOf, withProgress } from './progress.ts';

/** A read takes no lock, so each of its pages may be from another moment. It looks at the size before it copies them. */
export function readPage(scene: Scene, open: OpenFile, call: CallOf<'read' | 'pread'>, seen: State): Effect {
  const { state, record, options } = scene;
  const { size, content } = nodeOf<File>(seen, open.node);
  const progress = progressOf(state, record);
  const done = progress.bytesRead;
  const at = (call.op === 'pread' ? call.offset : open.offset) + done;
  const got = record.result.kind === 'data' ? record.result.data : new Uint8Array();
  const end = at - done + got.length;
  if (!progress.knowsEnd && size === end && done < got.length && got.length < call.length)
    return effectOf(withProgress(state, record, { ...progress, knowsEnd: true }), false);
  const left = Math.max(0, Math.min(call.length - done, (progress.knowsEnd ? Math.min(size, end) : size) - at));
  const page = content.read(at, Math.min(left, PAGE_BYTES - (at % PAGE_BYTES)), options.blockSize);
  const bytesRead = done + page.length;
  const isAsSeen = bytesRead <= got.length && sameBytes(page, got.subarray(done, bytesRead));
  if (isAsSeen && page.length > 0 && (bytesRead < got.length || page.length < left))
    return effectOf(withProgress(state, record, { ...progress, bytesRead }), false);
  const data = Buffer.concat([got.subarray(0, done), page]);
  const moved = { ...open, offset: open.offset + data.length };
  return returns(call.op === 'read' ? withDescriptor(scene, state, call.fd, moved) : state, { data });
}

/**
 * A page that runs out of space keeps the blocks that it got inside the file, as zeros. Under data=writeback those
 * can show stale bytes. If it reaches past the end, all blocks there are freed, the preallocated ones too.
 */
export function afterFailedPage(
  scene: Scene,
  open: OpenFile,
  call: CallOf<'write' | 'pwrite'>,
  effect: Effect,
): Effect {
  const { state, record, options } = scene;
  const { blockSize } = options;
  const file = draftOf(nodeOf<File>(state, open.node));
  const progress = state.unfinished.get(record.index);
  const asked = open.append ? file.size : call.op === 'pwrite' ? call.offset : open.offset;
  const [start, done] = progress?.next === 'write' ? [progress.start, progress.done] : [asked, 0];
  const end = Math.min(start + call.data.length, (Math.floor((start + done) / PAGE_BYTES) + 1) * PAGE_BYTES);
  if (end > file.size)
    file.preallocated = without(file.preallocated, Math.ceil(file.size / blockSize), Number.POSITIVE_INFINITY);
  const changes: BlockChange[] = [];
  // The last block at least was refused.
  const keptUntil = Math.min(Math.ceil(end / blockSize) - 1, Math.ceil(file.size / blockSize));
  for (let index = Math.floor((start + done) / blockSize); options.data === 'writeback' && index < keptUntil; index++) {
    const zeros = { index, zeroFrom: 0, at: 0, data: undefined, writeStart: start };
    if (file.content.at(index) === undefined) changes.push(edit(scene, file, zeros, 'overwrite'));
  }
  file.content = file.content.with(changes);
  return { ...effect, state: withNode(effect.state, open.node, file), versions: versionsIn(changes) };
}
