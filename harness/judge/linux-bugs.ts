/**
 * Recognises the bugs that Linux is known to have. No oracle knows of them: a finding comes first, and gets a bug's name only
 * if the run has the very calls that set that bug off, and the damage lies just where the bug puts it. docs/linux-bugs.md
 * describes each.
 */
import { isZero } from '../../engine/disk/block.ts';
import type { DiskWrite } from '../../engine/disk/trace.ts';
import { type CallRecord, PAGE_BYTES } from '../../engine/fs/calls.ts';
import type { ContractFinding } from '../../oracles/contract/explain.ts';
import type { Point } from '../../oracles/contract/linearizations.ts';
import { modeOf } from '../../oracles/model/fallocate.ts';
import { covers } from '../../oracles/model/ranges.ts';
import { descriptorKey, type File, type NodeId, type State } from '../../oracles/model/state.ts';
import type { Crash, CrashSpace } from '../explore/crash-space.ts';
import type { Settings } from '../input/settings.ts';
import { logOf } from '../record/base-image.ts';
import { RecoveredTrial } from './recovered-trial.ts';
import type { Site, Trial } from './trial.ts';

/** A call on the wrong file, and that file as some order of the calls has it before one of the call's steps. */
interface Use {
  readonly record: CallRecord;
  readonly file: File;
}

interface Evidence {
  readonly settings: Settings;
  readonly finding: ContractFinding;
  readonly history: readonly CallRecord[];
  readonly space: CrashSpace;
  readonly crash: Crash;
  /** The writes that the crash lost. */
  readonly lost: readonly DiskWrite[];
  /** The index of the wrong block in its file, or -1. */
  readonly index: number;
  uses(): Use[];
  /** The files that a call's descriptor stands for, in some order of the calls. */
  nodesOf(call: CallRecord): NodeId[];
  /** The place in the log that recovery copied the wrong block from, if it did. */
  replayedFrom(): number | undefined;
  /** The first crash point after a commit at which the finding needs no lost write, if there is one. */
  firstCommitWithIt(): number | undefined;
}

const isJournaled = ({ settings }: Evidence): boolean => settings.mount.data === 'journal';
const hasSmallBlocks = ({ settings }: Evidence): boolean => settings.format.blockSize < PAGE_BYTES;
const pageOf = (offset: number): number => Math.floor(offset / PAGE_BYTES);
const isDuring = ({ invokedAt, returnedAt }: CallRecord, point: number): boolean =>
  invokedAt < point && point < returnedAt;

/** The file ends inside the block in which a synchronous write ended, and had data past that page. */
function isSyncPastSize({ settings, finding: { call, place }, index, uses }: Evidence): boolean {
  if (!settings.mount.delalloc || !place?.isShort || call === undefined || !('data' in call.call)) return false;
  const { blockSize } = settings.format;
  const last = Math.floor((place.offset - 1) / blockSize);
  return uses().some(({ record, file }) => {
    const [written, next] = [last, index + 1].map((at) => file.content.at(at)?.version);
    const overwrites = written?.madeBy?.index === call.index && written.previous !== undefined;
    const endsThere = next?.madeBy?.index !== call.index || next.previous !== undefined;
    return record.index === call.index && overwrites && endsThere && pageOf(file.size - 1) > pageOf(place.offset - 1);
  });
}

/** A zero-range of whole blocks grew the file from a size inside the wrong block. */
function isZeroRangeOverEnd({ settings, finding, index, uses }: Evidence): boolean {
  const { blockSize } = settings.format;
  return (
    !finding.place?.isShort &&
    uses().some(({ record: { call, result }, file: { size } }) => {
      if (call.op !== 'fallocate' || !modeOf(call).zeroes || modeOf(call).keepsSize) return false;
      if (result.kind === 'error' && result.errno !== 'ENOSPC') return false;
      const isAligned = call.offset % blockSize === 0 && call.length % blockSize === 0;
      return (
        isAligned &&
        call.offset < size &&
        size < call.offset + call.length &&
        size % blockSize !== 0 &&
        Math.floor(size / blockSize) === index
      );
    })
  );
}

/** The blocks past the size lie in one page with the last byte, or with the first byte after it. */
function isBlocksPastSize(evidence: Evidence): boolean {
  const { mount } = evidence.settings;
  const [, size, end] = /has size (\d+), but its blocks end at (\d+)/.exec(evidence.finding.message)?.map(Number) ?? [];
  return (
    mount.delalloc &&
    !mount.dioreadNolock &&
    hasSmallBlocks(evidence) &&
    size < end &&
    pageOf(end - 1) === pageOf(size) &&
    evidence.firstCommitWithIt() !== undefined
  );
}

/** A log copy was wrong as it was written, and a truncate into a block ran while that commit did. */
function isTruncateInCommit(evidence: Evidence): boolean {
  const { finding, history, space, settings } = evidence;
  if (!isJournaled(evidence) || !/a log copy fails its checksum/.test(finding.message)) return false;
  const until = evidence.firstCommitWithIt();
  if (until === undefined) return false;
  const log = new Set(Array.from(logOf(space.trace.base)));
  const before = space.trace.writes.findLast(
    ({ block, fua, submittedAt }) => fua && log.has(block) && submittedAt < until,
  );
  return history.some(
    ({ call, result, invokedAt, returnedAt }) =>
      'size' in call &&
      call.size % settings.format.blockSize !== 0 &&
      result.kind === 'ok' &&
      invokedAt < until &&
      returnedAt > (before?.submittedAt ?? 0),
  );
}

/** The log's tail moved while the wrong block's own write was still under way. */
function isCheckpointRace(evidence: Evidence): boolean {
  const { finding, lost, space, crash } = evidence;
  if (!isJournaled(evidence) || evidence.replayedFrom() !== undefined) return false;
  const { events, base } = space.trace;
  const superblock = logOf(base)[0];
  return lost.some((write) => {
    const after = events.slice(write.submittedAt, crash.point);
    const completed = after.findIndex((event) => event.kind === 'complete' && event.write === write);
    const flushes = after.slice(0, completed < 0 ? undefined : completed).some(({ kind }) => kind === 'flush');
    return (
      write.block === finding.block &&
      flushes &&
      after.some((event) => event.kind === 'submit' && event.write.block === superblock)
    );
  });
}

/** Replay put an old copy over a preallocated block, which had been filled with zeros in place since. */
function isZeroOutReplay(evidence: Evidence): boolean {
  const { finding, space, crash, index } = evidence;
  const source = isJournaled(evidence) ? evidence.replayedFrom() : undefined;
  if (source === undefined) return false;
  const lastTo = (block: number | undefined): DiskWrite | undefined =>
    space.trace.writes.findLast((write) => write.block === block && write.submittedAt <= crash.point);
  const [copy, inPlace] = [lastTo(source), lastTo(finding.block)];
  const isOverZeros = copy !== undefined && inPlace !== undefined && inPlace.id > copy.id && isZero(inPlace.data.bytes);
  return (
    isOverZeros && evidence.uses().some(({ record, file }) => 'data' in record.call && covers(file.preallocated, index))
  );
}

/** A write ran out of space, and the wrong block is a hole in a page that it reached. */
function isStaleBlockOfFailedWrite(evidence: Evidence): boolean {
  const hasFailed = ({ call, result }: CallRecord): boolean =>
    'data' in call &&
    (result.kind === 'written'
      ? result.count < call.data.length
      : result.kind === 'error' && result.errno === 'ENOSPC');
  const isHole = ({ record, file }: Use): boolean => hasFailed(record) && file.content.at(evidence.index) === undefined;
  return (
    isJournaled(evidence) &&
    hasSmallBlocks(evidence) &&
    evidence.finding.kind === 'stale-data' &&
    evidence.uses().some(isHole)
  );
}

/** A punch freed a part of the page that the wrong block is in. */
function isPunchInPage(evidence: Evidence): boolean {
  const page = pageOf(evidence.finding.place?.offset ?? -1);
  const punches = ({ record: { call } }: Use): boolean =>
    call.op === 'fallocate' &&
    modeOf(call).punches &&
    [call.offset, call.offset + call.length].some((edge) => edge % PAGE_BYTES !== 0 && pageOf(edge) === page);
  return isJournaled(evidence) && hasSmallBlocks(evidence) && evidence.uses().some(punches);
}

/**
 * A sync came first after a mount or a checkpoint, and its flush overtook one of its own writes. Only a checkpoint writes
 * with FUA.
 */
function isFirstFsync({ finding: { call }, history, space, lost }: Evidence): boolean {
  if (call === undefined || call.call.op === 'sync') return false;
  const { writes, events } = space.trace;
  const since = writes.findLast(({ fua, submittedAt }) => fua && submittedAt < call.returnedAt)?.submittedAt ?? 0;
  const flushesIn = (from: number, until: number): boolean =>
    events.slice(from, until).some(({ kind }) => kind === 'flush');
  const isFirst = !history.some(
    ({ call: { op }, invokedAt, returnedAt }) =>
      /^f(data)?sync$/.test(op) &&
      invokedAt > since &&
      returnedAt <= call.invokedAt &&
      flushesIn(invokedAt, returnedAt),
  );
  const isOvertaken = (write: DiskWrite): boolean => {
    const completed = events.findIndex((event) => event.kind === 'complete' && event.write === write);
    return (
      write.submittedAt > call.invokedAt &&
      !flushesIn(completed, call.returnedAt) &&
      flushesIn(call.invokedAt, completed)
    );
  };
  return isFirst && lost.some(isOvertaken);
}

/** A checkpoint of f2fs writes its first blocks, a flush, and then with FUA its last block, at most so many further on. */
const CHECKPOINT_BLOCKS = 8;

/** A sync returned while a checkpoint was under way, and the power failed before that was whole. */
function isFsyncInCheckpoint({ finding: { call, kind }, history, space, crash }: Evidence): boolean {
  if (call === undefined || call.call.op === 'sync' || kind !== 'lost-sync') return false;
  const { writes } = space.trace;
  const last = writes.find(({ fua, id }) => fua && space.durableAt[id] > call.returnedAt);
  if (last === undefined || space.durableAt[last.id] <= crash.point) return false;
  const since = writes.findLast(({ fua, id }) => fua && id < last.id)?.id ?? -1;
  const first = writes.find(
    ({ id, block }) => id > since && block < last.block && block >= last.block - CHECKPOINT_BLOCKS,
  );
  // It flushes other blocks before its own, so it may have begun a little earlier.
  return (
    first !== undefined &&
    !history.some(({ invokedAt }) => call.returnedAt <= invokedAt && invokedAt < first.submittedAt - 1)
  );
}

/**
 * A sync returned while another one of the same file was still under way, and the power failed before that one returned. On
 * btrfs, one of another file can have logged this one too. The sync then has written no superblock of its own.
 */
function isOverlappingFsync({ settings, finding: { call, kind }, history, space, crash, nodesOf }: Evidence): boolean {
  if (call === undefined || call.call.op === 'sync' || kind !== 'lost-sync') return false;
  const own = nodesOf(call);
  const isBeside = (other: CallRecord): boolean =>
    /sync$|write$/.test(other.call.op) && isDuring(other, call.returnedAt) && isDuring(other, crash.point);
  const hasCommitted = space.trace.events
    .slice(call.invokedAt, call.returnedAt)
    .some((event) => event.kind === 'complete' && event.write.fua && event.write.submittedAt > call.invokedAt);
  const mayShareLog = settings.kernelOnly === 'btrfs' && !hasCommitted;
  return history.some((other) => isBeside(other) && (mayShareLog || nodesOf(other).some((node) => own.includes(node))));
}

/** Bytes that a truncate had cut off are back, in the block that it ended in, after the file has grown again. */
function isReturnedTail({ finding: { kind, message, place }, history, crash }: Evidence): boolean {
  const cuts = ({ call, result, returnedAt }: CallRecord): boolean =>
    'size' in call &&
    result.kind === 'ok' &&
    returnedAt <= crash.point &&
    call.size === place?.offset &&
    call.size % PAGE_BYTES !== 0;
  return kind === 'lost-sync' && /Expected zeros\.$/.test(message) && history.some(cuts);
}

/** Data is lost that was complete when sync returned, because no flush began after it. */
function isSyncWithoutFlush({ finding: { call, place }, space, lost }: Evidence): boolean {
  if (call?.call.op !== 'sync' || call.unmounts || place === undefined) return false;
  const events = space.trace.events.slice(0, call.returnedAt);
  const unflushed = events.slice(events.findLastIndex(({ kind }) => kind === 'flush') + 1);
  return lost.some((write) => unflushed.some((event) => event.kind === 'complete' && event.write === write));
}

const EXT_BUGS = {
  'sync-past-size': isSyncPastSize,
  'zero-range-over-end': isZeroRangeOverEnd,
  'blocks-past-size': isBlocksPastSize,
  'truncate-in-commit': isTruncateInCommit,
  'checkpoint-race': isCheckpointRace,
  'zeroout-replay': isZeroOutReplay,
  'enospc-stale-block': isStaleBlockOfFailedWrite,
  'punch-in-page': isPunchInPage,
};

const BUGS: Record<string, Record<string, (evidence: Evidence) => boolean>> = {
  ext3: EXT_BUGS,
  ext4: EXT_BUGS,
  xfs: { 'sync-without-flush': isSyncWithoutFlush },
  btrfs: { 'overlapping-fsync': isOverlappingFsync, 'returned-tail': isReturnedTail },
  f2fs: {
    'first-fsync': isFirstFsync,
    'overlapping-fsync': isOverlappingFsync,
    'fsync-in-checkpoint': isFsyncInCheckpoint,
  },
};

/** A step of a call on a descriptor, and the state before it. */
interface Step {
  readonly record: CallRecord;
  readonly node: NodeId;
  readonly state: State;
}

function stepsOn(points: readonly Point[], crashPoint: number): Step[] {
  return points.flatMap(({ state, edges }) =>
    edges.flatMap(({ operation: record }) => {
      const open =
        'fd' in record.call ? state.descriptors.get(descriptorKey(record.process, record.call.fd)) : undefined;
      return open !== undefined && record.invokedAt < crashPoint ? { record, node: open.node, state } : [];
    }),
  );
}

/** By run, then by message. Every later state has the same finding, and would ask again. */
const firstCommits = new WeakMap<Trial, Map<string, number | undefined>>();

function firstCommitWith({ message }: ContractFinding, trial: Trial, { trace }: CrashSpace): number | undefined {
  const known = firstCommits.get(trial) ?? new Map<string, number | undefined>();
  firstCommits.set(trial, known);
  const hasIt = (point: number): boolean =>
    trial.findingAt({ stage: 'run', crashes: [{ point, lost: [] }] })?.message === message;
  if (!known.has(message))
    known.set(message, trace.writes.flatMap(({ fua, submittedAt }) => (fua ? submittedAt : [])).find(hasIt));
  return known.get(message);
}

/** The name of the bug behind a finding of the run, if it is a known one. */
export function knownBugAt(trial: Trial, site: Site): string | undefined {
  const { settings, recording } = trial;
  // On a disk that breaks its own promises, anything can be lost.
  if (site.stage !== 'run' || settings.faults.disk === 'lying' || !settings.mount.barrier) return undefined;
  const finding = trial.findingAt(site);
  if (finding === undefined) return undefined;
  const judge = trial instanceof RecoveredTrial ? undefined : trial.run();
  const { space, contract } = judge ?? (trial as RecoveredTrial);
  const [crash = { point: finding.call?.invokedAt ?? 0, lost: [] }] = site.crashes;
  const { place, block = -1 } = finding;
  let known: Step[] | undefined;
  const steps = (): Step[] => {
    known ??= stepsOn(contract?.orders.everyOrderBefore(crash.point) ?? contract?.orders.first ?? [], crash.point);
    return known;
  };
  const uses = (): Use[] =>
    (place ? steps() : []).flatMap(({ record, node, state }) => {
      const file = node === place?.node ? state.nodes.get(node) : undefined;
      return file?.type === 'file' ? { record, file } : [];
    });
  const evidence: Evidence = {
    settings,
    finding,
    history: recording.history,
    space,
    crash,
    lost: crash.lost.map(({ write }) => space.trace.writes[write]),
    index: place === undefined ? -1 : Math.floor(place.offset / settings.format.blockSize),
    uses,
    nodesOf: ({ index }) => steps().flatMap(({ record, node }) => (record.index === index ? node : [])),
    firstCommitWithIt: () => firstCommitWith(finding, trial, space),
    replayedFrom: () => judge?.inspector.inspect(space.imageOf(crash)).replay.bindings.get(block)?.source,
  };
  return Object.entries(BUGS[settings.kernelOnly ?? settings.format.fs] ?? {}).find(([, matches]) =>
    matches(evidence),
  )?.[0];
}
