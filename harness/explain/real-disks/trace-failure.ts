/** Places a damaged state in the kernel's log, and names the writes that it lost. */
import { SECTOR_BYTES, sameBytes } from '../../../engine/disk/block.ts';
import { describeRole } from '../../../engine/disk/trace.ts';
import type { TraceFailure } from '../../../reports/trace.generated.ts';
import type { Crash, CrashSpace } from '../../explore/crash-space.ts';
import type { Damage } from '../../judge/real-disks/trace-search.ts';
import type { Mark } from '../../record/block-log.ts';
import { entryAt } from '../../record/block-log.ts';
import type { BlockRoles } from './block-roles.ts';

export function traceFailureOf(
  { crash, finding }: Damage,
  space: CrashSpace,
  marks: readonly Mark[],
  roles: BlockRoles,
): TraceFailure {
  const { trace } = space;
  const entry = entryAt(trace, crash.point);
  const mark = marks.findLast((each) => each.entry <= (entry ?? -1)) ?? marks.at(0);
  return {
    kind: finding.kind as TraceFailure['kind'],
    cause: finding.cause,
    message: finding.message,
    entry: entry ?? null,
    mark: mark?.text ?? null,
    markEntry: mark?.entry ?? null,
    lost: crash.lost
      .flatMap((loss) => changedPart(space, loss))
      .map(({ write: id, sectors }) => {
        const write = trace.writes[id];
        const role = describeRole(roles.roleOf(write));
        return {
          entry: entryAt(trace, write.submittedAt) as number,
          block: write.block,
          role,
          ...(sectors && { sectors }),
        };
      }),
  };
}

/** A write of part of a block carries the rest along, and so seems to lose sectors that it never wrote. */
function changedPart(space: CrashSpace, loss: Crash['lost'][number]): Crash['lost'] {
  const { block, data, submittedAt } = space.trace.writes[loss.write];
  const timeline = space.timelines.get(block);
  if (loss.sectors === undefined || timeline === undefined) return [loss];
  const before = timeline.dataOf(timeline.newestAt(submittedAt - 1)).bytes;
  const sectors = loss.sectors.filter(
    (at) => !sameBytes(before, data.bytes, at * SECTOR_BYTES, (at + 1) * SECTOR_BYTES),
  );
  return sectors.length === 0 ? [] : [{ write: loss.write, sectors }];
}
