/** The known bugs of ext3 and ext4. */
import { isZero } from '../../../engine/disk/block.ts';
import type { DiskWrite } from '../../../engine/disk/trace.ts';
import { type CallRecord, PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { ContractFinding } from '../../../oracles/contract/explain.ts';
import { modeOf } from '../../../oracles/model/fallocate.ts';
import { covers } from '../../../oracles/model/ranges.ts';
import type { File } from '../../../oracles/model/state.ts';
import type { Crash, CrashSpace } from '../../explore/crash-space.ts';
import type { Settings } from '../../input/settings.ts';
import { logOf } from '../../record/base-image.ts';
import type { Trial } from '../trial.ts';
import { stepsBefore } from './steps.ts';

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
  /** The place in the log that recovery copied the wrong block from, if it did. */
  replayedFrom(): number | undefined;
  /** The first crash point after a commit at which the finding needs no lost write, if there is one. */
  firstCommitWithIt(): number | undefined;
}

const isJournaled = ({ settings }: Evidence): boolean => settings.mount.data === 'journal';
const hasSmallBlocks = ({ settings }: Evidence): boolean => settings.format.blockSize < PAGE_BYTES;
const pageOf = (offset: number): number => Math.floor(offset / PAGE_BYTES);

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

const BUGS = {
  'sync-past-size': isSyncPastSize,
  'zero-range-over-end': isZeroRangeOverEnd,
  'blocks-past-size': isBlocksPastSize,
  'truncate-in-commit': isTruncateInCommit,
  'checkpoint-race': isCheckpointRace,
  'zeroout-replay': isZeroOutReplay,
  'enospc-stale-block': isStaleBlockOfFailedWrite,
  'punch-in-page': isPunchInPage,
};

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

export function extBugAt(trial: Trial, finding: ContractFinding, crash: Crash): string | undefined {
  const { settings, recording } = trial;
  const { space, contract, inspector } = trial.run();
  const { place, block = -1 } = finding;
  const uses = (): Use[] =>
    (place && contract ? stepsBefore(contract.orders, crash.point) : []).flatMap(({ record, node, state }) => {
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
    firstCommitWithIt: () => firstCommitWith(finding, trial, space),
    replayedFrom: () => inspector.inspect(space.imageOf(crash)).replay.bindings.get(block)?.source,
  };
  return Object.entries(BUGS).find(([, matches]) => matches(evidence))?.[0];
}
