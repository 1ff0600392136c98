/** Recovers one crash state of an execution from its real bytes, with no memo and no shortcut. */

import type { BlockReader } from '../../../engine/disk/block.ts';
import type { Random } from '../../../engine/sim/random.ts';
import type { Crash, CrashSpace } from '../../explore/crash-space.ts';
import type { Cursor, OnDisk } from '../../explore/program/facts.ts';
import { findLayout, ListedCursor } from '../../explore/program/listed.ts';
import type { ContentId, Contents } from '../../explore/program/states.ts';
import type { Settings } from '../../input/settings.ts';
import type { Work } from '../../pacing.ts';
import type { Execution } from '../../record/program/execution.ts';
import type { Program } from '../../record/program/program.ts';
import { type Inspection, Inspector } from '../inspector.ts';

export interface Recovered extends Inspection {
  /** This is the crashed disk, before the recovery. */
  readonly image: BlockReader;
  /** There is no cursor to open if the file system itself is damaged. */
  readonly open: (() => Cursor) | undefined;
}

export function* recoverState(
  space: CrashSpace,
  where: OnDisk,
  settings: Settings,
  program: Program,
  contents: Contents,
): Work<Recovered> {
  const image = space.imageOf(where.crash);
  yield;
  const { replay, checked } = new Inspector(space.trace, settings.rules).inspectPlainly(image);
  if (checked.tree === undefined) return { image, replay, checked, open: undefined };
  const { layout, locations } = yield* findLayout(checked.tree, program, image.blockSize);
  const choices: ContentId[][] = [];
  for (const { block, length } of locations) {
    choices.push([contents.idOf(replay.read(block).bytes, length)]);
    yield;
  }
  return { image, replay, checked, open: () => new ListedCursor(layout, choices, contents, () => where) };
}

/** Draws any crash of an execution, with a number of marks that may have been made by then. */
export function drawCrash(
  { markWindows }: Execution,
  space: CrashSpace,
  random: Random,
): { crash: Crash; marks: number } {
  const point = random.below(space.points);
  const lost = space.pendingAt(point).flatMap(({ id }) => (random.chance(0.5) ? [{ write: id }] : []));
  return { crash: { point, lost }, marks: markWindows.findLastIndex(({ from }) => from <= point) };
}
