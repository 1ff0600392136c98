/** What a page draws of a failure. It is data, so that a stored or merged report can be drawn too. */
import type { DiskWrite } from '../../engine/disk/trace.ts';
import type { Replay } from '../../engine/journal/replay.ts';
import { describeHistory } from '../../oracles/describe-call.ts';
import type { Picture, PicturedWrite, Scene, TransactionFate } from '../../reports/report.generated.ts';
import type { Crash, CrashSpace } from '../explore/crash-space.ts';
import type { Judge } from '../judge/judge.ts';
import type { Site, Stage, Trial } from '../judge/trial.ts';
import { type Crashed, pictureLog } from './picture-log.ts';
import { pictureTrees } from './picture-trees.ts';
import { roleOf } from './story.ts';

const MOST_EVENTS = 90;
/** Of the cached writes that are older than those events. */
const MOST_OLDER_WRITES = 24;

/** `judge` and `crash` are where the trial locates the site. */
export function pictureOf(trial: Trial, site: Site, judge: Judge, crash: Crash | undefined): Picture {
  const { stage, crashes } = site;
  const last = stage === 'setup' ? undefined : crash;
  const trees = last && pictureTrees(judge, last);
  if (stage === 'setup' || stage === 'run') return { scenes: [sceneOf(stage, judge, last, [])], trees };
  // A crash during recovery finds the log that the first crash left.
  const before = stage === 'recovery' ? [{ space: trial.run().space, crash: crashes[0] }] : [];
  return { scenes: [sceneOf('run', trial.run(), crashes[0], []), sceneOf(stage, judge, last, before)], trees };
}

function sceneOf(stage: Stage, judge: Judge, crash: Crash | undefined, before: Crashed[]): Scene {
  const { space, inspector, recording } = judge;
  const until = crash?.point ?? space.trace.point;
  const from = Math.max(0, until - MOST_EVENTS);
  const replay = crash && inspector.inspect(space.imageOf(crash)).replay;
  const completions = new Map<DiskWrite, number>();
  const flushes: Scene['flushes'] = [];
  for (const [index, event] of space.trace.events.slice(0, until).entries()) {
    if (event.kind === 'complete') completions.set(event.write, index + 1);
    else if (event.kind === 'flush') flushes[event.flush] = { from: index + 1 };
    else if (event.kind === 'flushed') flushes[event.flush].until = index + 1;
  }
  const isShown = (span: { until?: number }): boolean => span.until === undefined || span.until > from;
  const texts = describeHistory(recording.history);
  const calls = recording.history
    .filter(({ invokedAt }) => crash === undefined || invokedAt < until)
    .map(({ index, process, result, invokedAt, returnedAt }) => {
      const hasReturned = returnedAt <= until;
      const text = hasReturned && result.kind === 'error' ? `${texts[index]} = ${result.errno}` : texts[index];
      return { number: index + 1, process, text, from: invokedAt, until: hasReturned ? returnedAt : undefined };
    });
  return {
    stage,
    crashed: crash !== undefined,
    from,
    until,
    calls: calls.filter(isShown),
    transactions: transactionsOf(space, until, completions, replay).filter(isShown),
    writes: writesOf(space, from, until, completions, crash),
    flushes: flushes.filter(isShown),
    cachedWrites: crash === undefined ? 0 : space.pendingAt(until).length,
    lostWrites: crash?.lost.length ?? 0,
    log: crash && replay && pictureLog(replay, [{ space, crash }, ...before]),
  };
}

function writesOf(
  space: CrashSpace,
  from: number,
  until: number,
  completions: ReadonlyMap<DiskWrite, number>,
  crash: Crash | undefined,
): PicturedWrite[] {
  const fates = new Map<number, PicturedWrite['fate']>();
  for (const { id } of crash === undefined ? [] : space.pendingAt(until)) fates.set(id, 'kept');
  for (const { write, sectors } of crash?.lost ?? []) fates.set(write, sectors === undefined ? 'lost' : 'torn');
  const { writes } = space.trace;
  const older = writes
    .filter(({ id, submittedAt }) => submittedAt <= from && fates.has(id))
    .sort((left, right) => Number(fates.get(left.id) === 'kept') - Number(fates.get(right.id) === 'kept'))
    .slice(0, MOST_OLDER_WRITES);
  return [...older, ...writes.filter(({ submittedAt }) => from < submittedAt && submittedAt <= until)]
    .sort((left, right) => left.id - right.id)
    .map((write) => ({
      block: write.block,
      role: roleOf(write),
      fua: write.fua || undefined,
      from: write.submittedAt,
      until: completions.get(write),
      durable: space.durableAt[write.id] <= until ? space.durableAt[write.id] : undefined,
      fate: fates.get(write.id),
    }));
}

function transactionsOf(
  space: CrashSpace,
  until: number,
  completions: ReadonlyMap<DiskWrite, number>,
  replay: Replay | undefined,
): Scene['transactions'] {
  const transactions = new Map<number, Scene['transactions'][number]>();
  for (const write of space.trace.writes) {
    const { role, submittedAt } = write;
    if (submittedAt > until || !('transaction' in role)) continue;
    const id = role.transaction;
    const transaction = transactions.get(id) ?? { id, from: submittedAt, fate: replay && fateOf(id, replay) };
    if (role.kind === 'commit') transaction.until = completions.get(write);
    transactions.set(id, transaction);
  }
  return [...transactions.values()];
}

function fateOf(id: number, { scan, superblock }: Replay): TransactionFate {
  if (scan.committed.some((transaction) => transaction.id === id)) return 'replayed';
  if (scan.unfinished?.id === id) return scan.rejected ? 'rejected' : 'unfinished';
  // Transaction numbers wrap around, so they are compared by their signed difference.
  return superblock !== undefined && ((id - superblock.sequence) | 0) < 0 ? 'retired' : 'unseen';
}
