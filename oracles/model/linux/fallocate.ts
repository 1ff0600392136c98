/**
 * fallocate in Linux's own order, a block at a time. A punch zeroes its ragged ends, and then frees from the back.
 * A zero-range with ragged ends first grows the file, then clears the middle, and zeroes the ends last.
 * One that runs out of space keeps what it has done.
 */
import { isZero } from '../../../engine/disk/block.ts';
import type { CallOf } from '../../../engine/fs/calls.ts';
import { modified } from '../attributes.ts';
import type { Version, VersionStore } from '../content.ts';
import { type Effect, effectOf, ranOutOfSpace, refuses, returns, type Scene, withNode } from '../effect.ts';
import { changePage, endOf, errorOf, fallocate, type Mode, modeOf, mostBlocksForRange } from '../fallocate.ts';
import { forgetFreed, isBeingWritten, versionsIn, withUnfinished } from '../files.ts';
import { covers, without, withRange } from '../ranges.ts';
import { type Draft, draftOf, type File, nodeOf, type OpenFile, type State } from '../state.ts';

/** One step: what it does, to which bytes. */
interface Piece {
  readonly mode: Mode;
  readonly from: number;
  readonly until: number;
}

const GROW: Mode = { keepsSize: false, punches: false, zeroes: false };

/** `onGuess` hears that the history does not show how far a failed call got. */
export function fallocateAsLinux(
  scene: Scene,
  open: OpenFile,
  call: CallOf<'fallocate'>,
  onGuess: () => void,
): Effect | undefined {
  const { state, record, step, options } = scene;
  const { blockSize } = options;
  const mode = modeOf(call);
  if (errorOf(scene, open, call, mode) !== undefined) return fallocate(scene, open, call);
  const old = nodeOf<File>(state, open.node);
  const progress = state.unfinished.get(record.index);
  const isUnbegunPunch = mode.punches && (call.offset >= old.size || (options.delalloc && progress === undefined));
  if (isUnbegunPunch || isBeingWritten(scene, open.node)) return fallocate(scene, open, call);

  const end = endOf(call, mode, old);
  const hasFailed = !mode.punches && ranOutOfSpace(scene);
  const piece = nextPiece(scene, old, call, mode, onGuess);
  const file = draftOf(old);
  const changes = piece === undefined ? [] : changePage(scene, file, piece.mode, piece.from, piece.until);
  // Blocks are promised only by a call that has finished.
  file.preallocated = old.preallocated;
  if (mode.punches)
    file.preallocated = without(old.preallocated, Math.ceil(call.offset / blockSize), Math.floor(end / blockSize));
  else if (piece === undefined && !hasFailed) {
    file.preallocated = withRange(old.preallocated, Math.floor(call.offset / blockSize), Math.ceil(end / blockSize));
    if (!mode.keepsSize) file.settledSize = Math.max(file.settledSize, end);
  }
  const versions = [...versionsIn(changes), ...(mode.punches ? [] : markUnwritten(scene, file, old, call, piece))];
  if (mode.punches)
    forgetFreed(
      file,
      Math.ceil((piece?.from ?? call.offset) / blockSize),
      Math.floor((piece?.until ?? end) / blockSize),
    );
  file.attributes = modified(old.attributes, record);
  file.resize = step;
  if (piece !== undefined || !hasFailed) file.changed = file.dataChanged = step;
  const done = 1 + (progress?.next === 'write' ? progress.done : 0);
  const rest = piece && ({ next: 'write', node: open.node, start: call.offset, done } as const);
  const next = withUnfinished(scene, withNode(state, open.node, file), rest);
  if (piece !== undefined) return effectOf(next, false, undefined, versions);
  return hasFailed ? refuses(next, mostBlocksForRange(blockSize, call), 0) : returns(next, 'ok');
}

/** Gives each block that becomes unwritten its zeros. Returns those that follow a version which it had before. */
function markUnwritten(
  scene: Scene,
  file: Draft<File>,
  old: File,
  call: CallOf<'fallocate'>,
  piece: Piece | undefined,
): Version[] {
  const { state, record, options, versions } = scene;
  const { blockSize } = options;
  const zeros = (index: number): Version => {
    const edit = { index, zeroFrom: 0, at: 0, data: undefined, writeStart: -1 };
    const version = versions.edited(old.content.at(index)?.version, record, edit);
    file.zeroed = file.zeroed.with(index, version);
    return version;
  };
  if (state.unfinished.get(record.index) === undefined) {
    for (let index = Math.floor(call.offset / blockSize); index * blockSize < call.offset + call.length; index++)
      if (old.content.at(index) === undefined && old.zeroed.get(index) === undefined) zeros(index);
  }
  return piece?.mode.zeroes && piece.until - piece.from === blockSize ? [zeros(piece.from / blockSize)] : [];
}

/** A file system as mounted, with the zeros of its unwritten blocks. */
export function withUnwrittenMarked(state: State, versions: VersionStore, blockSize: number): State {
  const zeros = new Uint8Array(blockSize);
  let marked = state;
  for (const [id, node] of state.nodes.entries()) {
    if (node.type !== 'file' || node.preallocated.length === 0) continue;
    const file = draftOf(node);
    for (const [from, until] of node.preallocated)
      for (let index = from; index < until; index++) file.zeroed = file.zeroed.with(index, versions.mounted(zeros));
    marked = withNode(marked, id, file);
  }
  return marked;
}

/** Undefined once nothing is left that a read could see. */
function nextPiece(
  scene: Scene,
  file: File,
  call: CallOf<'fallocate'>,
  mode: Mode,
  onGuess: () => void,
): Piece | undefined {
  const {
    record,
    options: { blockSize },
  } = scene;
  const [start, end] = [call.offset, endOf(call, mode, file)];
  const [first, last] = [Math.ceil(start / blockSize), Math.floor(end / blockSize)];
  const clearing = { ...mode, keepsSize: true };
  const filled: number[] = [];
  file.content.forEach((index) => {
    if (first <= index && index < last) filled.push(index);
  });
  filled.sort((left, right) => left - right);
  const whole = (index: number | undefined): Piece | undefined =>
    index === undefined ? undefined : { mode: clearing, from: index * blockSize, until: (index + 1) * blockSize };
  const ragged = (from: number, until: number): Piece | undefined => {
    const bytes = file.content.at(Math.floor(from / blockSize))?.version.bytes;
    const at = from % blockSize;
    return bytes === undefined || isZero(bytes, at, at + until - from) ? undefined : { mode: clearing, from, until };
  };
  const headEnd = Math.min(end, first * blockSize);
  const ends = ragged(start, headEnd) ?? ragged(Math.max(headEnd, last * blockSize), end);
  if (mode.punches) return ends ?? whole(filled.at(-1));

  const failure = ranOutOfSpace(scene) && record.result.kind === 'error' ? record.result : undefined;
  const size = mode.keepsSize ? 0 : Math.min(end, failure === undefined ? end : (failure.size ?? 0));
  const from = Math.max(start, file.size);
  const until = Math.min(size, (Math.floor(from / blockSize) + 1) * blockSize);
  const growth = from < until ? { mode: GROW, from, until } : undefined;
  if (!mode.zeroes) return growth;
  if (start % blockSize !== 0 || end % blockSize !== 0)
    return growth ?? (failure ? undefined : (whole(filled[0]) ?? ends));
  if (failure === undefined || growth !== undefined || filled.length === 0) return whole(filled[0]) ?? growth;
  // It got at least as far as the first block that it had to allocate.
  for (let index = first; index < filled[0]; index++) {
    if (covers(file.preallocated, index) || file.zeroed.get(index)?.previous !== undefined) continue;
    onGuess();
    return undefined;
  }
  return whole(filled[0]);
}
