/** A crash and its recovery, in words. */

import type { BlockNumber } from '../../engine/disk/block.ts';
import { type DiskWrite, describeRole } from '../../engine/disk/trace.ts';
import type { Binding, Replay } from '../../engine/journal/replay.ts';
import { shorten } from '../../oracles/describe-call.ts';
import { listInWords, plural } from '../../reports/plain-text.ts';
import type { Crash, CrashSpace } from '../explore/crash-space.ts';
import type { Judge } from '../judge/judge.ts';
import { UNNAMED } from '../record/block-log.ts';
import type { Recording } from '../record/execute.ts';

export function roleOf(write: DiskWrite): string {
  return shorten(describeRole(write.role));
}

/** Nobody knows what a block of XFS, btrfs or f2fs is for. */
function nameOf(write: DiskWrite): string {
  return `block ${write.block}${write.role === UNNAMED ? '' : ` (${roleOf(write)})`}`;
}

/** The last write to a block that a crash left there, at least in part. */
export function survivingWrite(space: CrashSpace, { point, lost }: Crash, block: BlockNumber): DiskWrite | undefined {
  const isLost = ({ id }: DiskWrite): boolean =>
    lost.some(({ write, sectors }) => write === id && sectors === undefined);
  return space.timelines.get(block)?.writes.findLast((write) => write.submittedAt <= point && !isLost(write));
}

/** Nothing if no write had failed before the crash. */
export function describeFault({ trace, fault, counters }: Recording, crash: Crash | undefined): string[] {
  const write = trace.writes.find(({ fails }) => fails);
  if (write === undefined || write.submittedAt > (crash?.point ?? trace.point)) return [];
  const later = fault?.lasts ? ', and every later write of the journal' : '';
  const aborts = counters.some(({ journalAborts }) => journalAborts > 0);
  return [
    `The disk failed the write of block ${write.block} (${roleOf(write)}) from event ${write.submittedAt}${later}.${aborts ? '' : ' The journal did not abort.'}`,
  ];
}

export function describePowerFailure({ space }: Pick<Judge, 'space'>, { point, lost }: Crash): string {
  const { events, writes } = space.trace;
  const event = events[point - 1];
  let after = 'before the first disk event';
  if (event?.kind === 'note') after = `after event ${point}, the return of call ${event.note + 1}`;
  else if (event !== undefined && 'write' in event) {
    after = `after event ${point}, ${event.kind === 'submit' ? 'the submission' : 'the completion'} of ${nameOf(event.write)}`;
  } else if (event !== undefined)
    after = `after event ${point}, the ${event.kind === 'flush' ? 'start' : 'end'} of a flush`;
  const pending = space.pendingAt(point).length;
  const names = lost.map(({ write, sectors }) => {
    const part = sectors === undefined ? '' : `sector ${sectors.join(' and ')} of `;
    return part + nameOf(writes[write]);
  });
  const losses =
    lost.length === 0
      ? 'No cached write was lost.'
      : `Lost ${lost.length} of ${plural(pending, 'cached write')}: ${listInWords(names)}.`;
  return `Power failed ${after}. ${losses}`;
}

/** `block` is the one that holds wrong bytes, if the finding names one. */
export function describeRecovery({ space, inspector }: Judge, crash: Crash, block: BlockNumber | undefined): string[] {
  const { replay, checked } = inspector.inspect(space.imageOf(crash));
  const { committed, unfinished, rejected } = replay.scan;
  const names = committed.map(({ id }) => `T${id}`);
  const replayed =
    committed.length === 0
      ? 'found nothing to replay'
      : `replayed ${names.length > 3 ? `${names[0]} to ${names.at(-1)}` : listInWords(names)}`;
  const lines = [`Recovery ${replayed}.`];
  if (replay.wiped.length > 0) lines.push('It wiped the log, because the needs_recovery flag is clear.');
  if (unfinished !== undefined)
    lines.push(`It dropped T${unfinished.id}, which ${rejected ? 'fails its checksum' : 'has no commit block'}.`);
  lines.push(...describeForeignBlocks(space, crash, replay));
  if (checked.orphans > 0) lines.push(`It cleaned up ${plural(checked.orphans, 'orphan')}.`);
  if (block === undefined) return lines;

  const binding = replay.bindings.get(block);
  const home = survivingWrite(space, crash, block);
  const copy = binding && survivingWrite(space, crash, binding.source);
  if (binding !== undefined && copy?.role.kind === 'copy') {
    const over = home?.role.kind === 'data' ? ` over the ${roleOf(home)}` : '';
    lines.push(`T${binding.transaction} wrote block ${block} (then ${shorten(copy.role.of)})${over}.`);
  } else if (binding === undefined) {
    lines.push(
      `Block ${block} ${home === undefined ? 'is as it was at mount' : `was last written as ${roleOf(home)}`}.`,
    );
  }
  return lines;
}

/** Where recovery took a log block for something that its transaction never wrote there. */
function describeForeignBlocks(space: CrashSpace, crash: Crash, { scan, log, bindings }: Replay): string[] {
  const holder = (block: BlockNumber, kind: 'copy' | 'commit', id: number): string | undefined => {
    const write = survivingWrite(space, crash, block);
    // What was in the log before this trace began cannot be told from a transaction's own blocks.
    if (write === undefined)
      return space.timelines.get(block)?.writes.some(({ role }) => role.kind === kind && role.transaction === id)
        ? 'an older block'
        : undefined;
    return write.role.kind === kind && write.role.transaction === id ? undefined : roleOf(write);
  };
  for (const { id, commit } of scan.committed) {
    const other = log === undefined || commit === undefined ? undefined : holder(log[commit], 'commit', id);
    if (other !== undefined) return [`What it took for the commit block of T${id} is ${other}.`];
  }
  const foreign = [...bindings.values()].flatMap((binding: Binding) => {
    const other = holder(binding.source, 'copy', binding.transaction);
    return other === undefined
      ? []
      : [`block ${binding.tag.home} got ${other} in place of T${binding.transaction}'s copy`];
  });
  return foreign.length === 0 ? [] : [`It replayed what was never logged: ${listInWords(foreign)}.`];
}
