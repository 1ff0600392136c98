/** Has the kernel mount the crash states of one run of a user's program, and keeps the distinct trees. */
import { UNFLUSHED_CACHE_BLOCKS } from '../../../engine/disk/durability.ts';
import { Random } from '../../../engine/sim/random.ts';
import type { Finding } from '../../../oracles/finding.ts';
import { grouped, plural } from '../../../reports/plain-text.ts';
import { type Crash, CrashSpace } from '../../explore/crash-space.ts';
import { movedTo, sampleStates } from '../../explore/opaque-recovery.ts';
import { stateOfListing } from '../../explore/program/observed.ts';
import type { Contents, State } from '../../explore/program/states.ts';
import type { Mode } from '../../input/modes.ts';
import { errorInLog } from '../../judge/judge.ts';
import { damageIn } from '../../judge/recovered-trial.ts';
import type { Kernel } from '../../record/linux/kernel.ts';
import { BEYOND_LIMITS, decodeListing, type Listed } from '../../record/linux/listing.ts';
import type { Mounting } from '../../record/linux/mounting.ts';
import type { CommandRun } from '../../record/linux/program/command.ts';
import type { Schedule } from '../../record/linux/program/schedule.ts';
import { recoverState } from '../../record/linux/recovery.ts';
import type { MountedState, Mounts } from './models/kernel-model.ts';

export interface Sampling {
  readonly samples: number;
  readonly maxStates: number | undefined;
  onMount?(): void;
}

interface Task extends Sampling {
  readonly how: Mounting;
  readonly mode: Mode;
  readonly seed: number;
  readonly schedule: Schedule;
  readonly contents: Contents;
}

const SCHEDULES_NOTE =
  "Each seed is one run on the kernel, with commits and writeback at other moments. They are a sample of the kernel's schedules, and --seeds tries more.";

/** Why a tree is more than powercut can take, if it is. */
export function unlistedIn(listed: readonly Listed[]): string | undefined {
  for (const { path, problem = '', target = '' } of listed) {
    if (BEYOND_LIMITS.test(problem))
      return `${path.slice(1)} is ${problem.replace('too many', 'a folder with too many')}`;
    if (`${path}${target}`.includes('\ufffd')) return `${path.slice(1)} has a name or a target that is not UTF-8`;
  }
  return undefined;
}

/** The counts of marks that a window of crash points has, each with its last point there. */
function marksIn({ trace }: CrashSpace, from: number, until: number): { marks: number; point: number }[] {
  const counts = [{ marks: 0, point: until - 1 }];
  for (const [point, event] of trace.events.entries()) {
    if (event.kind !== 'note' || point + 1 >= until) continue;
    if (point < from) counts.pop();
    else counts[counts.length - 1].point = point;
    counts.push({ marks: event.note, point: until - 1 });
  }
  return counts;
}

function storyOf(space: CrashSpace, { point, lost }: Crash, { words }: Schedule): string {
  const losses =
    lost.length === 0
      ? 'No cached write was lost.'
      : `The disk lost ${grouped(lost.length)} of its ${plural(space.pendingAt(point).length, 'cached block')}.`;
  return `The calls of a program on a real kernel are not seen. In this run, ${words}. Power failed after ${grouped(point)} of ${plural(space.points - 1, 'disk event')}. ${losses}`;
}

export async function mountStates(kernel: Kernel, run: CommandRun, task: Task): Promise<Mounts> {
  const { how, mode, seed, schedule, contents, samples, maxStates: most = Number.POSITIVE_INFINITY } = task;
  const { disk = 'honest', torn } = mode.simulation;
  const space = new CrashSpace(run.trace, {
    disk,
    torn,
    cacheBlocks: disk === 'lying' ? UNFLUSHED_CACHE_BLOCKS : Number.POSITIVE_INFINITY,
  });
  const trees = new Map<string, { state: State; damage: Finding | undefined }>();
  let incomplete: string | undefined;
  const { leaves, coverage } = await sampleStates(
    space,
    new Random(seed, 'sample'),
    { samples, most },
    async (crash, nth) => {
      const recovery = await recoverState(kernel, space.imageOf(crash), how, nth);
      const { reads } = recovery;
      task.onMount?.();
      const listed = decodeListing(recovery.listing);
      const unlisted = unlistedIn(listed);
      incomplete ??= unlisted && `after a crash, ${unlisted}`;
      if (unlisted !== undefined) return { reads };
      const broken = listed.find(({ problem }) => problem !== undefined);
      const damage =
        damageIn(recovery, broken && { path: broken.path.slice(1) || 'the folder', problem: broken.problem ?? '' }) ??
        errorInLog(run.errors);
      const tree = { state: damage ? [] : stateOfListing(listed, contents), damage };
      const key = JSON.stringify(tree);
      trees.set(key, trees.get(key) ?? tree);
      return { reads, tree: trees.get(key) };
    },
  );
  const states: MountedState[] = [];
  const seen = new Map([...trees.values()].map((tree) => [tree, new Set<number>()]));
  for (const {
    crash,
    from,
    until,
    recovered: { tree },
  } of leaves.toSorted((left, right) => left.crash.lost.length - right.crash.lost.length)) {
    for (const { marks, point } of tree ? marksIn(space, from, until) : []) {
      if (tree === undefined || seen.get(tree)?.has(marks)) continue;
      seen.get(tree)?.add(marks);
      states.push({ ...tree, marks, story: storyOf(space, movedTo(space, crash, point), schedule) });
    }
  }
  const notes = new Set([SCHEDULES_NOTE]);
  if (coverage === 'sample')
    notes.add(
      `Some runs had too many crash states to mount. At each flush, powercut tried the state that lost every cached write, the one that lost none, and up to ${plural(samples, 'mixture')} (see --samples).`,
    );
  if (coverage === 'cut short')
    incomplete ??= `its sample needs more than the ${plural(most, 'state')} that --max-states allows`;
  return { kernel: kernel.release, states, crashPoints: space.points, notes, incomplete };
}
