/**
 * After a failed fsync, what a program sees is no longer what the disk is given. These functions change its calls into
 * those that would give the disk the same, so that every source of crash states can take them as they are.
 */
import { type OpenFlag, PAGE_BYTES, syncFlagOf } from '../../../engine/fs/calls.ts';
import { MemoryDisk } from '../program/memory-disk.ts';
import type { MemoryFile } from '../program/memory-file.ts';
import { type CallStep, callsIn, type FaultyProgram, isCall, type Step } from '../program/program.ts';
import { covers, type DirtyPage, dirtyAtFault } from './dirty-pages.ts';
import type { Writeback } from './injector.ts';

export interface Stored {
  readonly program: FaultyProgram;
  /** Why the disk may have been given more than this. Then a failure proves nothing, and only a pass counts. */
  readonly doubt?: string;
}

const UNSEEN_STORE =
  'after a failed sync, the check holds only if the program stored the lost bytes through its mapping again, and a store that changes no byte cannot be seen';

/** The programs whose crash states, from the fault on, are those of this run. */
export function asStored(program: FaultyProgram, writeback: Writeback = {}): Stored[] {
  const { kind, lasts } = program.fault;
  if (kind !== 'fsync') return [{ program }];
  if (lasts) return [{ program: afterAbort(program) }];
  const unsynced = withoutFailedSyncs(program);
  const dirty = dirtyAtFault(unsynced, writeback);
  // One bad block is enough to fail an fsync, and the others are then stored.
  const losses = dirty.length < 2 ? [dirty] : [dirty, dirty.slice(0, 1), dirty.slice(-1)];
  return losses.flatMap((lost): Stored[] => {
    const { stored, unsure } = withLost(unsynced, lost, writeback.retriedUntouched ?? false);
    if (unsure === undefined) return [{ program: stored }];
    return [{ program: { ...stored, run: stored.run.slice(0, unsure) } }, { program: stored, doubt: UNSEEN_STORE }];
  });
}

/** Whether a step says that the synchronous write before it returned the error of an earlier writeback. */
export function isEcho(step: Step | undefined): boolean {
  return step?.op === 'failed' && step.name.startsWith('sync of the ');
}

/**
 * A synchronous write that returns the error of an earlier writeback takes its data, but Linux then skips the commit and
 * the flush. To leave that one write unsynced, O_SYNC moves from the opens to each of the other writes.
 */
function withoutFailedSyncs(program: FaultyProgram): FaultyProgram {
  if (!program.run.some(isEcho)) return program;
  const opened = new Map<number, readonly OpenFlag[]>();
  const moveFlag = (step: Step, index: number, steps: readonly Step[]): Step => {
    if (step.op === 'pwrite')
      return { ...step, flag: isEcho(steps[index + 1]) ? undefined : syncFlagOf(step, opened.get(step.fd) ?? []) };
    if (step.op !== 'open') return step;
    opened.set(step.fd, step.flags);
    return { ...step, flags: step.flags.filter((flag) => flag !== 'O_SYNC' && flag !== 'O_DSYNC') };
  };
  return { ...program, setup: program.setup.map(moveFlag), run: program.run.map(moveFlag) };
}

/** An aborted journal commits nothing more. */
function afterAbort(program: FaultyProgram): FaultyProgram {
  const run = program.run.map((step, index): Step => {
    const isSync = step.op === 'sync' || step.op === 'fsync' || step.op === 'fdatasync' || step.op === 'msync';
    if (!isSync || index < program.fault.step) return step;
    const { op: name, source, library } = step;
    return { op: 'failed', name, errno: '', fd: 'fd' in step ? step.fd : undefined, source, library };
  });
  return { ...program, run };
}

/**
 * The changes to the lost pages leave their old bytes in place. Such a page is clean now, and is stored only with its next
 * change. `unsure` is the first step of the result that would store one after all, had it got a store that was not seen.
 */
function withLost(
  program: FaultyProgram,
  lost: readonly DirtyPage[],
  retriedUntouched: boolean,
): { stored: FaultyProgram; unsure: number | undefined } {
  const [seen, stored] = [new MemoryDisk(0), new MemoryDisk(0)];
  for (const call of callsIn(program.setup.map(withoutAppend))) for (const disk of [seen, stored]) disk.call(call);
  const files = new Map<number | undefined, Map<number, DirtyPage>>();
  for (const each of lost) files.set(each.file, (files.get(each.file) ?? new Map()).set(each.page, each));
  const storedFor = (step: CallStep, index: number): Step[] => {
    const isPast = index > program.fault.step;
    if (step.op === 'open' && isPast && step.flags.includes('O_TRUNC')) files.delete(seen.find(step.path, true)?.id);
    const node = 'fd' in step ? seen.fileOf(step.fd) : undefined;
    const pages = files.get(node?.id);
    if (node === undefined || pages === undefined || !('fd' in step)) return [step];
    if (isPast) return [...catchUp(step, node, pages), step];
    const isLost = (page: number): boolean => (pages.get(page)?.since ?? Number.POSITIVE_INFINITY) <= index;
    return undone(step, stored.fileOf(step.fd) as MemoryFile, isLost);
  };
  const mapped = lost.filter(({ isMapped }) => isMapped);
  let trustedSyncs = Number(retriedUntouched);
  let unsure: number | undefined;
  const parts = program.run.map((step, index) => {
    if (!isCall(step)) return [step];
    const steps = storedFor(step, index);
    seen.call(step);
    if (index <= program.fault.step) for (const call of callsIn(steps.map(withoutAppend))) stored.call(call);
    else if (unsure === undefined) {
      const sync = seen.effects.find((effect) => effect.kind === 'sync');
      const isAboutThem = sync !== undefined && mapped.some(({ file }) => (sync.node?.id ?? file) === file);
      if (
        isAboutThem &&
        trustedSyncs-- <= 0 &&
        mapped.some((each) => files.get(each.file)?.has(each.page) && covers(sync, each))
      )
        unsure = index;
    }
    return steps;
  });
  const countIn = (from: number, until: number): number => parts.slice(from, until).flat().length;
  const run = parts.flatMap((steps, index) =>
    steps.map((step) =>
      isCall(step) && step.overlaps ? { ...step, overlaps: countIn(index + 1, index + 1 + step.overlaps) } : step,
    ),
  );
  const fault = { ...program.fault, step: countIn(0, program.fault.step), pages: lost.map(({ page }) => page) };
  const placed = (steps: readonly Step[]): readonly Step[] =>
    run.length === program.run.length ? steps : steps.map(withoutAppend);
  return {
    stored: { ...program, setup: placed(program.setup), run: placed(run), fault },
    unsure: unsure === undefined ? undefined : countIn(0, unsure),
  };
}

/** Every recorded write has its offset, and the writes that are added here must not go to the end of the file. */
function withoutAppend(step: Step): Step {
  return step.op === 'open' ? { ...step, flags: step.flags.filter((flag) => flag !== 'O_APPEND') } : step;
}

/** The bytes that a step changes in the cache, if any. */
function rangeOf(step: CallStep, { size }: MemoryFile): [from: number, until: number] {
  if (step.op === 'pwrite' || step.op === 'store') return [step.offset, step.offset + step.data.length];
  if (step.op === 'ftruncate') return [step.size, size];
  if (step.op !== 'fallocate') return [0, 0];
  const { offset, length, flags = [] } = step;
  // A punch past the end of the file does nothing, but a zeroed range there still dirties the last page.
  const clears = flags.includes('FALLOC_FL_ZERO_RANGE') || (flags.includes('FALLOC_FL_PUNCH_HOLE') && offset < size);
  return clears ? [offset, offset + length] : [0, 0];
}

/** A step from before the fault, changed so that the lost pages keep what `old` has in them. */
function undone(step: CallStep & { fd: number }, old: MemoryFile, isLost: (page: number) => boolean): Step[] {
  if (step.op !== 'pwrite' && step.op !== 'store' && step.op !== 'fallocate') return [step];
  const [from, until] = rangeOf(step, old);
  const pieces: { offset: number; length: number }[] = [];
  for (let offset = from, length = 0; offset < until; offset += length) {
    length = Math.min(until - offset, PAGE_BYTES - (offset % PAGE_BYTES));
    if (isLost(Math.floor(offset / PAGE_BYTES))) pieces.push({ offset, length });
  }
  if (step.op === 'fallocate') {
    // It frees whole pages through the journal, but zeroes a part of one in the cache, as a write would.
    const restored = pieces.map(({ offset, length }) => ({ offset, data: old.read(offset, length) }));
    const writes = restored.map((each): Step => ({ op: 'pwrite', fd: step.fd, ...each, isImplied: true }));
    return [step, ...writes.filter((_, at) => restored[at].data.length > 0)];
  }
  const data = Buffer.from(step.data);
  for (const { offset, length } of pieces)
    data.fill(0, offset - from, offset - from + length).set(old.read(offset, length), offset - from);
  return [{ ...step, data }];
}

/** The writes that store those of the pages `behind` which a step makes dirty again. */
function catchUp(step: CallStep & { fd: number }, node: MemoryFile, behind: Map<number, DirtyPage>): Step[] {
  const [from, until] = rangeOf(step, node);
  return [...behind.keys()].flatMap((page): Step[] => {
    const offset = page * PAGE_BYTES;
    if (from >= until || until <= offset || offset + PAGE_BYTES <= from) return [];
    behind.delete(page);
    const data = node.read(offset, PAGE_BYTES);
    const isReplaced = from <= offset && offset + data.length <= until;
    return isReplaced
      ? []
      : [{ ...(step.op === 'store' ? step : { op: 'pwrite', fd: step.fd }), offset, data, isImplied: true }];
  });
}
