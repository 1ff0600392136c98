/**
 * The known bugs of XFS, btrfs and f2fs. In all but one, a sync returns too early. A state is put down to such a bug only if
 * it would be legal had those syncs promised nothing.
 */
import type { DiskWrite } from '../../../engine/disk/trace.ts';
import { type CallRecord, PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { ContractFinding } from '../../../oracles/contract/explain.ts';
import type { Crash, CrashSpace } from '../../explore/crash-space.ts';
import type { KernelOnlyFs } from '../../input/modes.ts';
import type { RecoveredTrial } from '../recovered-trial.ts';
import { type DescriptorStep, stepsBefore } from './steps.ts';

interface Evidence {
  readonly history: readonly CallRecord[];
  readonly space: CrashSpace;
  readonly crash: Crash;
  /** The writes that the crash lost. */
  readonly lost: readonly DiskWrite[];
  readonly steps: readonly DescriptorStep[];
}

type Breaks = (sync: CallRecord, evidence: Evidence) => boolean;

const isDuring = ({ invokedAt, returnedAt }: CallRecord, point: number): boolean =>
  invokedAt < point && point < returnedAt;

function completionOf({ trace }: CrashSpace, write: DiskWrite): number {
  return trace.events.findIndex((event) => event.kind === 'complete' && event.write === write);
}

function flushesIn({ trace }: CrashSpace, from: number, until: number): boolean {
  return trace.events.slice(from, until).some(({ kind }) => kind === 'flush');
}

/** A write is lost that was complete when the sync returned. XFS had waited for it, and then not for a flush. */
const lacksFlush: Breaks = ({ call, unmounts, returnedAt }, { space, lost }) =>
  call.op === 'sync' && !unmounts && lost.some((write) => completionOf(space, write) < returnedAt);

/** The syncs of single files that were under way when this one returned, and still were at the crash. */
function syncsBeside(sync: CallRecord, { steps, crash }: Evidence): DescriptorStep[] {
  const isBeside = ({ record, promises }: DescriptorStep): boolean =>
    promises && isDuring(record, sync.returnedAt) && isDuring(record, crash.point);
  return sync.call.op === 'sync' ? [] : steps.filter(isBeside);
}

const overlapsOnFile: Breaks = (sync, evidence) =>
  syncsBeside(sync, evidence).some(({ node }) =>
    evidence.steps.some((own) => own.record === sync && own.node === node),
  );

/** On btrfs, a sync of another file can have logged this one too. It then writes no superblock of its own. */
const overlapsInLog: Breaks = (sync, evidence) => {
  const { space } = evidence;
  const isOwnSuperblock = (write: DiskWrite): boolean =>
    write.fua && write.submittedAt > sync.invokedAt && completionOf(space, write) < sync.returnedAt;
  return (
    overlapsOnFile(sync, evidence) ||
    (syncsBeside(sync, evidence).length > 0 && !space.trace.writes.some(isOwnSuperblock))
  );
};

/** It came first after a mount or a checkpoint, and its flush overtook one of its own writes. Only a checkpoint writes with FUA. */
const isFirst: Breaks = ({ call, invokedAt, returnedAt }, { space, lost, steps }) => {
  const since =
    space.trace.writes.findLast(({ fua, submittedAt }) => fua && submittedAt < returnedAt)?.submittedAt ?? 0;
  const isEarlier = ({ record, promises }: DescriptorStep): boolean =>
    promises &&
    record.invokedAt > since &&
    record.returnedAt <= invokedAt &&
    flushesIn(space, record.invokedAt, record.returnedAt);
  const isOvertaken = (write: DiskWrite): boolean => {
    const completed = completionOf(space, write);
    return (
      write.submittedAt > invokedAt &&
      flushesIn(space, invokedAt, completed) &&
      !flushesIn(space, completed, returnedAt)
    );
  };
  return call.op !== 'sync' && !steps.some(isEarlier) && lost.some(isOvertaken);
};

/** A checkpoint of f2fs writes its first blocks, a flush, and then with FUA its last block, at most so many further on. */
const CHECKPOINT_BLOCKS = 8;

/** It returned while a checkpoint was under way, and the power failed before that was whole. */
const isInCheckpoint: Breaks = ({ call, returnedAt }, { history, space, crash }) => {
  const { writes } = space.trace;
  const last = writes.find(({ fua, id }) => fua && space.durableAt[id] > returnedAt);
  if (call.op === 'sync' || last === undefined || space.durableAt[last.id] <= crash.point) return false;
  const since = writes.findLast(({ fua, id }) => fua && id < last.id)?.id ?? -1;
  const first = writes.find(
    ({ id, block }) => id > since && block < last.block && block >= last.block - CHECKPOINT_BLOCKS,
  );
  // It writes other blocks before its own, so it may have begun a little earlier.
  return (
    first !== undefined &&
    !history.some(({ invokedAt }) => returnedAt <= invokedAt && invokedAt < first.submittedAt - 1)
  );
};

const BUGS: Record<KernelOnlyFs, Record<string, Breaks>> = {
  xfs: { 'sync-without-flush': lacksFlush },
  btrfs: { 'overlapping-fsync': overlapsInLog },
  f2fs: { 'first-fsync': isFirst, 'overlapping-fsync': overlapsOnFile, 'fsync-in-checkpoint': isInCheckpoint },
};

/** Bytes that a truncate of this file had cut off are back, from its new end on. */
function isReturnedTail({ message, place }: ContractFinding, { history, steps, crash }: Evidence): boolean {
  const writer = history[Number(/hold the data of call (\d+)\./.exec(message)?.[1]) - 1];
  if (place === undefined || place.offset % PAGE_BYTES === 0 || writer === undefined) return false;
  const cuts = ({ call, result, returnedAt }: CallRecord): boolean =>
    'size' in call &&
    call.size === place.offset &&
    result.kind === 'ok' &&
    writer.invokedAt < returnedAt &&
    returnedAt <= crash.point;
  const endsThere = ({ state }: DescriptorStep): boolean => {
    const file = state.nodes.get(place.node);
    return file?.type === 'file' && file.size === place.offset;
  };
  return history.some(cuts) && steps.some(endsThere);
}

export function brokenSyncAt(trial: RecoveredTrial, finding: ContractFinding, crash: Crash): string | undefined {
  const { space, contract, settings, recording } = trial;
  const [state, { call, kind }] = [trial.stateOf(crash), finding];
  const shown = state && trial.treeOf(state);
  if (kind !== 'lost-sync' || call === undefined || shown === undefined) return undefined;
  const lost = crash.lost.map(({ write }) => space.trace.writes[write]);
  const { history } = recording;
  // In an order that ends at the crash, a call may be a copy that has no return.
  const steps = stepsBefore(contract.orders, crash.point).map((step) => ({
    ...step,
    record: history[step.record.index],
  }));
  const evidence = { history, space, crash, lost, steps };
  const bugs = Object.entries(BUGS[settings.kernelOnly as KernelOnlyFs]);
  const bugIn = ({ index }: CallRecord): string | undefined =>
    bugs.find(([, breaks]) => breaks(history[index], evidence))?.[0];
  const bug = bugIn(call);
  if (bug !== undefined && contract.isLegalWithout(shown, crash.point, (sync) => bugIn(sync) !== undefined)) return bug;
  return settings.kernelOnly === 'btrfs' && isReturnedTail(finding, evidence) ? 'returned-tail' : undefined;
}
