/**
 * The lazy explorer. It is an image whose blocks take a version only when they are first read, and it walks those
 * choices depth first, running its visitor again for each. A leaf stands for every crash state that agrees on what
 * was read.
 *
 * The crash point is left open in the same way. Each version exists during a window of crash points, a choice narrows
 * the leaf's window to that, and later reads offer only versions that exist within it. So one walk covers the whole
 * trace, and a state that lasts for a hundred crash points is recovered once.
 *
 * What is chosen is a part: a whole block, or with torn writes, one sector. So a reader that needs only some sectors
 * of a block, or only whether a checksum holds over them, pays for no mixtures of the others.
 */
import { type Block, type BlockNumber, sameBytes } from '../../engine/disk/block.ts';
import type { BlockTest, ChecksumTest, Image, SectorReader } from '../../engine/disk/image.ts';
import type { Random } from '../../engine/sim/random.ts';
import type { Crash, CrashSpace } from './crash-space.ts';
import type { Part, Run } from './part.ts';
import { countStates, type Exclusion, type Member, pickState, type Region } from './region.ts';
import { type Option, type Timeline, TOO_MANY_MIXTURES, type Window } from './timeline.ts';

/** A checksum's two outcomes: every member is as it was summed, or not every one is. */
interface SumOutcome extends Window {
  readonly members: readonly Member[];
  readonly matches: boolean;
}

interface Frame<Choice extends Window = Run | SumOutcome> {
  readonly choices: readonly Choice[];
  index: number;
}

/** Ends a visit whose choices turned out to hold no state. */
const NO_STATES = Symbol('no states');

/** Parts remember the visit that chose them, and outlive an explorer, so no two explorers may share a number. */
let visitsSoFar = 0;

const TIDY_EVERY_LEAVES = 1024;

export interface Exploration {
  /** The leaves that were visited. */
  readonly leaves: number;
  /** 'budget': there were more leaves, or a listed torn block had more mixtures, than allowed. */
  readonly end: 'exhausted' | 'stopped' | 'budget';
}

export class Explorer implements Image {
  readonly blockSize: number;
  readonly blockCount: number;
  readonly bySector: SectorReader | undefined;
  /** The current leaf's window. */
  from = 0;
  until = 0;
  private readonly frames: Frame[] = [];
  private depth = 0;
  private visit = 0;
  private exclusions: Exclusion[] = [];
  private readonly guesses = new Map<Run | undefined, { blocks: readonly BlockNumber[]; summed: Block[] }>();
  private finishedLeaf = false;
  private exhausted = false;

  constructor(readonly space: CrashSpace) {
    this.blockSize = space.trace.base.blockSize;
    this.blockCount = space.trace.base.blockCount;
    this.bySector = space.tears ? this : undefined;
  }

  /** Runs `visit` for each leaf until it returns 'stop'. It must read the same blocks whenever it sees the same bytes. */
  explore(maxLeaves: number, visit: () => 'stop' | undefined): Exploration {
    for (let leaves = 0; ; ) {
      this.finishedLeaf = false;
      this.from = 0;
      this.until = this.space.points;
      this.depth = 0;
      this.visit = ++visitsSoFar;
      if (this.exclusions.length > 0) this.exclusions = [];
      if (this.space.tears && leaves % TIDY_EVERY_LEAVES === 0)
        for (const timeline of this.space.timelines.values()) timeline.forgetExcess();
      if (leaves >= maxLeaves) return { leaves, end: 'budget' };
      let verdict: 'stop' | undefined;
      try {
        verdict = visit();
        leaves++;
      } catch (error) {
        if (error === TOO_MANY_MIXTURES) return { leaves, end: 'budget' };
        if (error !== NO_STATES) throw error;
      }
      this.finishedLeaf = true;
      const next = this.frames.findLastIndex(({ choices, index }) => index + 1 < choices.length);
      this.exhausted = next < 0;
      if (verdict === 'stop' || this.exhausted) return { leaves, end: verdict === 'stop' ? 'stopped' : 'exhausted' };
      while (this.frames.length > next + 1) this.frames.pop();
      this.frames[next].index++;
    }
  }

  read(block: BlockNumber): Block {
    const timeline = this.space.timelines.get(block);
    if (timeline === undefined) return this.space.trace.base.read(block);
    if (timeline.partCount === 1) return this.decide(timeline.parts[0]).data;
    if (timeline.recent === undefined || !this.isSole(timeline.recent)) timeline.recent = this.mix(timeline);
    return timeline.recent.data;
  }

  readStart(block: BlockNumber, sectors: number): Block {
    const timeline = this.space.timelines.get(block);
    if (timeline === undefined || sectors >= timeline.partCount) return this.read(block);
    return (sectors === 1 ? this.decide(timeline.parts[0]) : this.mix(timeline, sectors)).data;
  }

  /** What a block can still hold in this leaf, oldest first, without choosing. Undefined if it is never written. */
  optionsOf(block: BlockNumber): readonly Option[] | undefined {
    const timeline = this.space.timelines.get(block);
    if (timeline === undefined) return undefined;
    const { parts } = timeline;
    if (parts.length === 1) return this.runsOf(parts[0]);
    if (this.exclusions.length > 0) for (const part of parts) this.resolveExclusion(part);
    const settled = parts.map((part) => (part.chosenIn === this.visit ? part.chosen : undefined));
    return timeline.optionsIn(this.from, this.until, settled.some(Boolean) ? settled : undefined);
  }

  /** The whole versions that a torn block's mixtures are made of in this leaf. Undefined if any sector is settled. */
  versionsOf(block: BlockNumber): (Window & { readonly data: Block })[] | undefined {
    const timeline = this.space.timelines.get(block);
    if (timeline === undefined || timeline.partCount === 1) return undefined;
    if (this.exclusions.length > 0) for (const part of timeline.parts) this.resolveExclusion(part);
    if (timeline.parts.some((part) => part.chosenIn === this.visit)) return undefined;
    const oldest = timeline.oldestAt(this.from);
    return Array.from({ length: timeline.newestAt(this.until - 1) + 1 - oldest }, (_, at) => ({
      ...timeline.windowOf(oldest + at),
      data: timeline.dataOf(oldest + at),
    }));
  }

  /**
   * One two-way choice, in place of a read of every block. This takes the checksum as ideal: the versions that were
   * summed pass it, as the real test confirms, and every other mixture is assumed to fail.
   *
   * A block that ends in its own CRC32C, as ext4's superblock does, has the same CRC32C whatever it holds. So where
   * blocks are tested one by one, any that has a second version which passes is really read.
   */
  holdsSummed(
    anchor: BlockNumber,
    blocks: readonly BlockNumber[],
    verify: ChecksumTest,
    verifyOne?: BlockTest,
  ): boolean {
    const summed = this.findSummed(anchor, blocks, verify);
    if (summed === undefined) return verify(blocks.map((block) => this.read(block)));
    let contents = summed;
    for (let index = 0; verifyOne !== undefined && index < blocks.length; index++) {
      if (!this.hasTwin(blocks[index], summed[index], index, verifyOne)) continue;
      contents = contents.with(index, this.read(blocks[index]));
      if (!verifyOne(contents[index], index)) return false;
    }
    return this.holds(blocks, contents);
  }

  /** The same choice for a block that carries its own checksum, if only one content that it can still have was sealed. */
  isSealed(block: BlockNumber, verify: (version: Block) => boolean): boolean {
    const timeline = this.space.timelines.get(block);
    if (timeline === undefined || timeline.partCount === 1) return verify(this.read(block));
    const start = this.decide(timeline.parts[0]);
    const sealed: Block[] = [];
    // A version of any age may be pieced together from the sectors of others, so all are tried.
    for (let version = 0; version <= timeline.writes.length; version++) {
      const data = timeline.dataOf(version);
      if (!start.part.agrees(data, start.data) || !verify(data)) continue;
      if (!sealed.some(({ bytes }) => sameBytes(bytes, data.bytes))) sealed.push(data);
    }
    return sealed.length === 1 ? this.holds([block], sealed) : verify(this.read(block));
  }

  /** One state of the current leaf. Blocks that are neither read nor picked lose nothing, or with `random`, anything. */
  stateAt(point: number, picks: Iterable<Option> = [], random?: Random): Crash {
    return pickState(this.space, this.leaf, point, picks, random);
  }

  /** Any state of the current leaf, within a window if one is given. */
  anyState(random: Random, picks: Iterable<Option> = [], { from, until }: Window = this): Crash {
    return this.stateAt(random.between(Math.max(from, this.from), Math.min(until, this.until) - 1), picks, random);
  }

  /** The crash states that the current leaf stands for. */
  get leaf(): Region {
    return this.regionOf(this.frames.length);
  }

  countLeaf(): bigint {
    return countStates(this.space, [this.leaf]);
  }

  /** The crash states that the visited leaves stand for. */
  countCovered(): bigint {
    if (this.exhausted) return this.space.countStates();
    const regions = this.frames.flatMap(({ choices, index }, depth) =>
      choices.slice(0, index).map((choice) => this.regionOf(depth, choice)),
    );
    return countStates(this.space, this.finishedLeaf ? [...regions, this.leaf] : regions);
  }

  /** Whether the block can hold a version other than `summed` that passes too. */
  private hasTwin(block: BlockNumber, summed: Block, index: number, verifyOne: BlockTest): boolean {
    const timeline = this.space.timelines.get(block);
    if (timeline === undefined) return false;
    const newest = timeline.newestAt(this.until - 1);
    for (let version = timeline.oldestAt(this.from); version <= newest; version++) {
      const data = timeline.dataOf(version);
      if (data !== summed && verifyOne(data, index) && !sameBytes(data.bytes, summed.bytes)) return true;
    }
    return false;
  }

  /** Whether the blocks have exactly these contents. */
  private holds(blocks: readonly BlockNumber[], contents: readonly Block[]): boolean {
    const members: Member[] = [];
    for (let index = 0; index < blocks.length; index++) {
      const timeline = this.space.timelines.get(blocks[index]);
      if (timeline === undefined) continue;
      for (const part of timeline.parts) {
        const runs = this.runsOf(part);
        if (runs.length === 1 && part.agrees(runs[0].data, contents[index])) continue;
        const good = runs.filter(({ data }) => part.agrees(data, contents[index]));
        if (good.length === 0) return false;
        if (good.length < runs.length) members.push({ good, bad: runs.filter((run) => !good.includes(run)) });
      }
    }
    if (members.length === 0) return true;
    const outcome = this.choose(this.offeredBefore<SumOutcome>() ?? this.outcomesOf(members));
    if (!outcome.matches) this.exclusions.push(members);
    else
      for (const { good } of members)
        this.chooseRun(this.offeredBefore<Run>() ?? good.filter((run) => this.overlaps(run)));
    return outcome.matches;
  }

  /** What a part can still hold in this leaf. */
  private runsOf(part: Part): readonly Run[] {
    if (this.exclusions.length > 0) this.resolveExclusion(part);
    return part.chosenIn === this.visit ? (part.chosen as Run).runs : part.runsIn(this.from, this.until);
  }

  private decide(part: Part): Run {
    const { recent } = part;
    if (recent !== undefined && this.isSole(recent)) return recent;
    const runs = this.runsOf(part);
    if (runs.length > 1) return this.chooseRun(runs);
    part.recent = runs[0];
    return runs[0];
  }

  /** Decides the first sectors of a torn block. */
  private mix(timeline: Timeline, sectors = timeline.partCount): Option {
    return timeline.mixtureOf(timeline.parts.slice(0, sectors).map((part) => this.decide(part)));
  }

  private isSole({ soleFrom, soleUntil }: Option): boolean {
    return soleFrom <= this.from && this.until <= soleUntil;
  }

  private chooseRun(runs: readonly Run[]): Run {
    const run = this.choose(runs);
    run.part.chosen = run;
    run.part.chosenIn = this.visit;
    return run;
  }

  /** What the previous visit had to choose from at this depth, if this one repeats it. */
  private offeredBefore<Choice extends Run | SumOutcome>(): readonly Choice[] | undefined {
    return (this.frames.at(this.depth) as Frame<Choice> | undefined)?.choices;
  }

  /** Repeats the previous visit's choice at this depth, or opens a new one. */
  private choose<Choice extends Run | SumOutcome>(offered: readonly Choice[]): Choice {
    if (this.depth === this.frames.length) {
      if (offered.length === 0) throw NO_STATES;
      this.frames.push({ choices: offered, index: 0 });
    }
    const frame = this.frames[this.depth++] as Frame<Choice>;
    const choice = frame.choices[frame.index];
    this.from = Math.max(this.from, choice.from);
    this.until = Math.min(this.until, choice.until);
    return choice;
  }

  private overlaps({ from, until }: Window): boolean {
    return from < this.until && this.from < until;
  }

  private outcomesOf(members: readonly Member[]): SumOutcome[] {
    const outcomes: { -readonly [Key in keyof SumOutcome]: SumOutcome[Key] }[] = [];
    for (const { from, until } of members.flatMap(({ bad }) => bad).sort((left, right) => left.from - right.from)) {
      const last = outcomes.at(-1);
      if (last !== undefined && from <= last.until) last.until = Math.max(last.until, until);
      else outcomes.push({ members, matches: false, from, until });
    }
    return [...outcomes, { members, matches: true, from: this.from, until: this.until }];
  }

  /** A block that failed a checksum with others is read after all, so "not all of them" has to become "this one". */
  private resolveExclusion(part: Part): void {
    const members = this.exclusions.find((excluded) => excluded.some(({ good }) => good[0].part === part));
    if (members === undefined) return;
    this.exclusions = this.exclusions.filter((other) => other !== members);
    const chosen = members.map(({ good }) => this.chooseRun(good[0].part.runsIn(this.from, this.until)));
    if (chosen.every((run, index) => members[index].good.includes(run))) throw NO_STATES;
  }

  /** The versions that pass the checksum. They were submitted about when the anchor was; the real test decides. */
  private findSummed(anchor: BlockNumber, blocks: readonly BlockNumber[], verify: ChecksumTest): Block[] | undefined {
    const { timelines, trace } = this.space;
    const timeline = timelines.get(anchor);
    const run = timeline && this.decide(timeline.parts[0]);
    const known = this.guesses.get(run);
    if (
      known?.blocks.length === blocks.length &&
      known.blocks.every((block, at) => block === blocks[at]) &&
      verify(known.summed)
    ) {
      return known.summed;
    }
    const submittedAt = run?.from ?? 0;
    for (const mayFollow of [false, true]) {
      const summed = blocks.map((block) => {
        const versions = timelines.get(block);
        if (versions === undefined) return trace.base.read(block);
        const before = versions.newestAt(submittedAt);
        const after = versions.writes[before]?.submittedAt ?? Number.POSITIVE_INFINITY;
        const isNearer = before === 0 || after - submittedAt < submittedAt - versions.from[before];
        return versions.dataOf(mayFollow && isNearer && before < versions.writes.length ? before + 1 : before);
      });
      if (!verify(summed)) continue;
      this.guesses.set(run, { blocks, summed });
      return summed;
    }
    return undefined;
  }

  /** The states that agree with the first `depth` choices, and with one more. */
  private regionOf(depth: number, extra?: Run | SumOutcome): Region {
    const made = this.frames.slice(0, depth).map(({ choices, index }) => choices[index]);
    if (extra !== undefined) made.push(extra);
    const region = {
      from: 0,
      until: this.space.points,
      allowed: new Map<Part, readonly Run[]>(),
      exclusions: [] as Exclusion[],
    };
    for (const choice of made) {
      region.from = Math.max(region.from, choice.from);
      region.until = Math.min(region.until, choice.until);
      if ('part' in choice) region.allowed.set(choice.part, choice.runs);
      else if (!choice.matches) region.exclusions.push(choice.members);
      else for (const { good } of choice.members) region.allowed.set(good[0].part, good);
    }
    return region;
  }
}
