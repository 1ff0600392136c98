/** Watches what recovery does in each leaf of one run. It makes no choices, so the walk is the same without it. */
import { sameBytes } from '../../../engine/disk/block.ts';
import { replayJournal } from '../../../engine/fs/recovery/recover.ts';
import type { Binding, Replay } from '../../../engine/journal/replay.ts';
import type { Rules } from '../../../engine/journal/rules.ts';
import { everyBinding, loggedWrite } from '../../explain/picture-log.ts';
import type { Explorer } from '../../explore/explorer.ts';
import { checkReplayed, type Inspection } from '../../judge/inspector.ts';

export class RecoveryWatch {
  /** Some state replays bytes that their transaction never wrote. */
  garbage = false;
  halfApplied = false;
  halfAppliedDamaged = false;
  readonly rejected = new Set<number>();

  constructor(private readonly rules: Rules) {}

  readonly leaf = (explorer: Explorer, { replay }: Inspection): void => {
    const { rejected, unfinished } = replay.scan;
    if (rejected && unfinished !== undefined) this.rejected.add(unfinished.id);
    this.garbage ||= [...everyBinding(replay)].some((binding) => canBeGarbage(explorer, replay, binding));
    if (!replay.skippedCopies || this.halfAppliedDamaged) return;
    // One state of the leaf is recovered from its real bytes, to see what skipping did.
    const real = replayJournal(explorer.space.imageOf(explorer.stateAt(explorer.from)), replay.log, this.rules);
    if (!isHalfApplied(real)) return;
    this.halfApplied = true;
    this.halfAppliedDamaged = checkReplayed(real).finding !== undefined;
  };
}

/** Judged by bytes: an older block that is the same as the copy does no harm. */
function canBeGarbage(explorer: Explorer, { superblock }: Replay, { source, transaction, tag }: Binding): boolean {
  const { space, from, until } = explorer;
  const logged = loggedWrite(space, source, 'copy', transaction)?.data;
  const format = superblock?.format;
  // Asking the explorer about a copy that failed its own checksum would make it branch. The real checksum sifts those.
  const options = format?.perBlock ? space.timelines.get(source)?.optionsIn(from, until) : explorer.optionsOf(source);
  return (options?.map(({ data }) => data) ?? [space.trace.base.read(source)]).some(
    (data) =>
      data !== logged &&
      (logged === undefined || !sameBytes(data.bytes, logged.bytes)) &&
      (!format?.perBlock || format.copyChecksum(transaction, data) === tag.checksum),
  );
}

function isHalfApplied(replay: Replay): boolean {
  const [applied, skipped] = [new Set<number>(), new Set<number>()];
  for (const { transaction, source, tag } of everyBinding(replay)) {
    const checksum = replay.superblock?.format.copyChecksum(transaction, replay.crashed.read(source));
    (checksum === tag.checksum ? applied : skipped).add(transaction);
  }
  return [...skipped].some((transaction) => applied.has(transaction));
}
