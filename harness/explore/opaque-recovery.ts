/**
 * The search for a recovery that cannot be stepped through, such as a real kernel's mount. It has to be given a whole
 * disk, and only afterwards tells which blocks it read.
 *
 * As in the explorer, one recovery stands for every state that agrees on those blocks. The states are kept in a tree: each
 * fork is a block that was read, and each of its branches one version of that block. Once no branch is open, every state
 * is covered. But a kernel reads its whole log and all data, so there are often too many. The search then is a sample,
 * which is spread evenly over the flushes: first the state that kept no cached write, then the one that kept all, and
 * then mixtures.
 */
import type { BlockNumber } from '../../engine/disk/block.ts';
import type { DiskWrite, TraceEvent } from '../../engine/disk/trace.ts';
import type { Random } from '../../engine/sim/random.ts';
import type { Crash, CrashSpace } from './crash-space.ts';
import type { Part, Run, Window } from './part.ts';
import { pickState } from './region.ts';

/** One recovery, which holds for the crash points of the window. */
export interface Leaf<Recovered> extends Window {
  readonly crash: Crash;
  readonly recovered: Recovered;
}

export interface Sample<Recovered> {
  readonly leaves: Leaf<Recovered>[];
  readonly coverage: 'exhaustive' | 'sample' | 'cut short';
}

/** The states that agree with all the choices from the root to here. */
interface Branch extends Window {
  readonly above?: Branch;
  readonly choice?: Run;
  /** Both are unset while it is open. */
  forks?: Branch[];
  isLeaf?: boolean;
}

/** A crash state. A part that is not among `runs` can hold only one content. */
interface State {
  readonly point: number;
  readonly runs: Map<Part, Run>;
}

/** Says whether a cached write is kept. It is asked again for each sector that can tear. */
type Keeps = (write: DiskWrite) => boolean;

/** A mixture is often a state that has been covered already. */
const TRIES_FOR_EACH_MIXTURE = 3;

/** It tries both plain states at each flush, and up to `samples` more for each. It gives up after `most` in all. */
export async function sampleStates<Recovered extends { readonly reads: readonly BlockNumber[] | undefined }>(
  space: CrashSpace,
  random: Random,
  { samples, most }: { readonly samples: number; readonly most: number },
  recover: (crash: Crash, nth: number) => Promise<Recovered>,
): Promise<Sample<Recovered>> {
  const tree = new ReadTree(space);
  const leaves: Leaf<Recovered>[] = [];
  let mixturesLeft = samples * (space.trace.flushCount + 1);
  let triesLeft = TRIES_FOR_EACH_MIXTURE * mixturesLeft;
  for (const { point, keeps, isPlain } of candidates(space, random)) {
    if (tree.open.size === 0 || (!isPlain && (mixturesLeft === 0 || triesLeft-- === 0))) break;
    let state = stateAt(space, point, keeps);
    if (tree.branchOf(state).isLeaf) {
      // That recovery is better spent on an open branch only if it could help to close them all.
      if (isPlain || tree.open.size > mixturesLeft) continue;
      state = anyStateIn(space, tree.anyOpen(random), random);
    }
    if (leaves.length >= most) return { leaves, coverage: 'cut short' };
    if (!isPlain) mixturesLeft--;
    const crash = crashOf(space, state);
    const recovered = await recover(crash, leaves.length);
    const { from, until } = tree.grow(state, recovered.reads ?? [...space.timelines.keys()]);
    leaves.push({ from, until, crash, recovered });
  }
  return { leaves, coverage: tree.open.size === 0 ? 'exhaustive' : 'sample' };
}

/** A leaf's state at another crash point of its window. Each block stays as near to what it was as that point allows. */
export function movedTo(space: CrashSpace, crash: Crash, point: number): Crash {
  const losses = new Map(crash.lost.map((loss) => [loss.write, loss]));
  const lost = space
    .pendingAt(point)
    .flatMap(({ id, submittedAt }) => losses.get(id) ?? (submittedAt > crash.point ? { write: id } : []));
  return { point, lost };
}

class ReadTree {
  readonly open = new Set<Branch>();
  private readonly root: Branch;

  constructor(private readonly space: CrashSpace) {
    this.root = { from: 0, until: space.points };
    this.open.add(this.root);
  }

  /** A leaf, or an open branch. */
  branchOf(state: State): Branch {
    let branch = this.root;
    while (branch.forks !== undefined) branch = forkOf(branch.forks, state);
    return branch;
  }

  anyOpen(random: Random): Branch {
    return random.pick([...this.open]);
  }

  /** For a state in an open branch. Returns its leaf. */
  grow(state: State, reads: readonly BlockNumber[]): Branch {
    let branch = this.branchOf(state);
    const chosen = new Set(choicesOf(branch).map(({ part }) => part));
    for (const part of reads.flatMap((block) => this.space.timelines.get(block)?.parts ?? [])) {
      const [above, runs] = [branch, part.runsIn(branch.from, branch.until)];
      if (runs.length === 1 || chosen.has(part)) continue;
      chosen.add(part);
      above.forks = runs.map((choice) => {
        return { above, choice, from: Math.max(above.from, choice.from), until: Math.min(above.until, choice.until) };
      });
      this.open.delete(above);
      for (const fork of above.forks) this.open.add(fork);
      branch = forkOf(above.forks, state);
    }
    this.open.delete(branch);
    branch.isLeaf = true;
    return branch;
  }
}

function forkOf(forks: readonly Branch[], { point, runs }: State): Branch {
  const { part } = forks[0].choice as Run;
  const run = runs.get(part) ?? part.runsIn(point, point + 1)[0];
  return forks.find(({ choice }) => choice === run) as Branch;
}

function choicesOf(branch: Branch): Run[] {
  const choices: Run[] = [];
  for (let each = branch; each.above !== undefined; each = each.above) choices.push(each.choice as Run);
  return choices;
}

function stateAt({ timelines }: CrashSpace, point: number, keeps: Keeps): State {
  const runs = new Map<Part, Run>();
  for (const timeline of timelines.values()) {
    const [oldest, newest] = [timeline.oldestAt(point), timeline.newestAt(point)];
    for (const part of oldest < newest ? timeline.parts : []) {
      let version = newest;
      while (version > oldest && !keeps(timeline.writes[version - 1])) version--;
      runs.set(part, part.runsIn(point, point + 1).find(({ last }) => version <= last) as Run);
    }
  }
  return { point, runs };
}

function anyStateIn(space: CrashSpace, branch: Branch, random: Random): State {
  const chance = random.pick([0, 0.5, 1]);
  const state = stateAt(space, branch.until - 1, () => random.chance(chance));
  for (const choice of choicesOf(branch)) state.runs.set(choice.part, choice);
  return state;
}

function crashOf(space: CrashSpace, { point, runs }: State): Crash {
  return pickState(space, { from: point, until: point + 1, allowed: new Map(), exclusions: [] }, point, runs.values());
}

/** The last crash point, and each that is followed by some write becoming durable. Every other has only states of the next. */
function fullestPoints({ durableAt, points }: CrashSpace): number[] {
  return [...new Set([...durableAt, points])].map((point) => point - 1);
}

/** The last crash point, and each just before a flush or a FUA write completes. */
function pointsAtFlushes({ trace }: CrashSpace): number[] {
  const ends = (event: TraceEvent): boolean =>
    event.kind === 'flushed' || (event.kind === 'complete' && event.write.fua);
  return [...trace.events.flatMap((event, point) => (ends(event) ? point : [])), trace.point];
}

/** By write: a number that the writes of one request share. */
function requestsOf({ trace: { writes } }: CrashSpace): number[] {
  const requests: number[] = [];
  for (const [at, { block, submittedAt }] of writes.entries()) {
    const last = writes[at - 1];
    requests.push(last?.block === block - 1 && last.submittedAt === submittedAt - 1 ? requests[at - 1] : at);
  }
  return requests;
}

/** The plain states, and then without end, rounds of one mixture at each of the fullest points. */
function* candidates(space: CrashSpace, random: Random): Generator<{ point: number; keeps: Keeps; isPlain: boolean }> {
  const [points, requests] = [fullestPoints(space), requestsOf(space)];
  const someRequests = (point: number, choose: (all: number[]) => number[]): Keeps => {
    const kept = new Set(choose(random.shuffled([...new Set(space.pendingAt(point).map(({ id }) => requests[id]))])));
    return ({ id }) => kept.has(requests[id]);
  };
  const mixtures: ((point: number) => Keeps)[] = [
    (point) => someRequests(point, (all) => all.filter(() => random.chance(0.5))),
    (point) => someRequests(point, (all) => all.slice(1)),
    (point) => someRequests(point, (all) => all.slice(0, 1)),
    (point) => {
      const last = random.pick(space.pendingAt(point));
      return ({ id }) => id <= last.id;
    },
    () => () => random.chance(0.5),
    () => () => random.chance(0.9),
  ];
  // In this order, each state is much like the one before, and so is quick to put on a disk.
  for (const point of pointsAtFlushes(space))
    for (const isKept of [false, true]) yield { point, keeps: () => isKept, isPlain: true };
  for (;;)
    for (const point of random.shuffled(points)) yield { point, keeps: random.pick(mixtures)(point), isPlain: false };
}
