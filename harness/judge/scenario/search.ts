/** Looks for a crash state that fails the check: one program, one mode, every schedule. */

import { setImmediate } from 'node:timers/promises';
import { grouped, plural } from '../../../reports/plain-text.ts';
import type { Crash } from '../../explore/crash-space.ts';
import type { Settings } from '../../input/settings.ts';
import { marksIn, type Program } from '../../record/scenario/program.ts';
import { type Execution, executeProgram, type Schedule, type Start } from '../../record/scenario/schedules.ts';
import type { Checker } from './checker.ts';
import type { Survey } from './families.ts';
import { crashFor, familiesIn, keyOfFamily, type Origin } from './families.ts';
import { type ContentId, type Family, keyOf, type Slot } from './states.ts';

export interface Budget {
  readonly states: number;
  /** Counts only the runs on further mixtures of a family's blocks. There can be exponentially many of those. */
  readonly checkRuns: number;
}

/** All that is needed to see a failure again. */
export interface CheckSighting {
  readonly schedule: Schedule;
  readonly crash: Crash;
  readonly marks: number;
}

type Found = Family & Origin & { readonly schedule: Schedule };

/** The members of a family in which some slots are settled. */
interface Subfamily {
  readonly family: Found;
  readonly settled: ReadonlyMap<Slot, ContentId>;
}

/** Mixtures tried after each schedule. The rest wait, so that they cannot use the budget up before a later one. */
const MIXTURES_PER_SCHEDULE = 4;

/** The first failure is often a lost save, which would hide a destroyed file. So the search goes on for a little. */
const AFTER_FAILURE = { runs: 6, states: 200, kinds: 4 };

const DAMAGE = 'damage';

export class Search {
  schedules = 0;
  crashPoints = 0;
  statesCovered = 0n;
  /** One for each way in which the check failed. */
  readonly sightings = new Map<string, CheckSighting>();
  /** Why not every state was covered. */
  incomplete: string | undefined = undefined;
  private readonly checked = new Set<string>();
  private readonly knownFamilies = new Set<string>();
  /** Oldest first, so the states with one lost block come before those with two. */
  private readonly waiting: Iterator<Subfamily>[] = [];
  private mixtureRuns = 0;
  /** The states of schedules whose mixtures still wait. */
  private uncounted = 0n;
  /** Set by the first failure: the counts at which the search for other kinds ends. */
  private lastly: { runs: number; states: number } | undefined = undefined;
  private readonly marks: readonly string[];

  constructor(
    readonly program: Program,
    private readonly start: Start,
    readonly settings: Settings,
    readonly seed: number,
    private readonly checker: Checker,
    private readonly budget: Budget,
  ) {
    this.marks = marksIn(program.run);
  }

  get statesChecked(): number {
    return this.checked.size;
  }

  get isOver(): boolean {
    const { lastly } = this;
    if (this.sightings.has(DAMAGE)) return true;
    if (this.incomplete !== undefined || this.sightings.size >= AFTER_FAILURE.kinds) return true;
    return lastly !== undefined && (this.checker.runs >= lastly.runs || this.checked.size >= lastly.states);
  }

  /** Once the verdict is known, the schedules that commit after every update show the other kinds of failure. */
  wants(schedule: Schedule): boolean {
    return this.sightings.size === 0 || schedule.commit === 'every';
  }

  /** Checks the families of a schedule that no earlier one had. */
  async consider(schedule: Schedule, survey: Survey, signal: AbortSignal | undefined): Promise<void> {
    const { knownFamilies } = this;
    this.schedules++;
    this.crashPoints += survey.crashPoints;
    for (const family of familiesIn(survey, this.start.image, this.checker.states)) {
      const isNew = knownFamilies.size < knownFamilies.add(keyOfFamily(family) + family.marks).size;
      if (isNew && !this.isOver) await this.begin({ ...family, schedule });
    }
    const { damaged } = survey;
    if (damaged !== undefined) this.sightings.set(DAMAGE, { schedule, crash: damaged.crash, marks: damaged.marks });
    await this.tryMixtures(MIXTURES_PER_SCHEDULE, signal);
    if (survey.isCutShort && !this.isOver) this.incomplete = 'one schedule has too many crash states to walk';
    this.uncounted += survey.crashStates;
    if (this.waiting.length === 0) this.countCovered();
  }

  /** After the last schedule. */
  async finish(signal: AbortSignal | undefined): Promise<void> {
    await this.tryMixtures(Number.POSITIVE_INFINITY, signal);
    this.countCovered();
  }

  private countCovered(): void {
    if (this.isOver || this.sightings.size > 0) return;
    this.statesCovered += this.uncounted;
    this.uncounted = 0n;
  }

  private execute(schedule: Schedule): Execution {
    return executeProgram(this.program, this.start, this.settings, schedule, this.seed);
  }

  /** Tries a family with no data lost, and with all of it lost. */
  private async begin(family: Found): Promise<void> {
    const read = await this.trySubfamily({ family, settled: new Map() });
    if (read.length > 0 && !this.isOver)
      await this.tryMember(
        family,
        family.choices.map(([oldest]) => oldest),
      );
  }

  private async tryMixtures(most: number, signal: AbortSignal | undefined): Promise<void> {
    for (let tried = 0; tried < most && this.waiting.length > 0 && !this.isOver && this.sightings.size === 0; ) {
      const next = this.waiting[0].next();
      if (next.done) this.waiting.shift();
      else if (this.mixtureRuns >= this.budget.checkRuns) {
        if (Number.isFinite(most)) this.waiting.unshift([next.value].values());
        else
          this.incomplete = `check passed on ${grouped(this.mixtureRuns)} mixtures of old and new blocks, and there are more. --max-states lifts this limit`;
        return;
      } else {
        const { runs } = this.checker;
        await setImmediate(undefined, { signal });
        await this.trySubfamily(next.value);
        this.mixtureRuns += this.checker.runs - runs;
        tried++;
      }
    }
  }

  /**
   * Checks a subfamily's newest member. That speaks for all that agree on the slots which the check read, and the others
   * are split by the first of those slots in which they differ. Returns the slots that it split on.
   */
  private async trySubfamily({ family, settled }: Subfamily): Promise<Slot[]> {
    const { choices } = family;
    const contents = choices.map((ids, slot) => settled.get(slot) ?? ids[ids.length - 1]);
    const read = await this.tryMember(family, contents);
    const open = [...read].filter((slot) => choices[slot].length > 1 && !settled.has(slot));
    function* others(): Generator<Subfamily> {
      const agreed = new Map(settled);
      for (const slot of open) {
        for (const id of choices[slot].slice(0, -1)) yield { family, settled: new Map(agreed).set(slot, id) };
        agreed.set(slot, choices[slot][choices[slot].length - 1]);
      }
    }
    if (open.length > 0) this.waiting.push(others());
    return open;
  }

  private async tryMember(family: Found, contents: readonly ContentId[]): Promise<ReadonlySet<Slot>> {
    const { layout, schedule, marks } = family;
    const key = keyOf({ layout, contents }) + marks;
    if (!this.checked.has(key) && this.checked.size >= this.budget.states) {
      this.incomplete = `it needs more than the ${plural(this.budget.states, 'checked state')} that --max-states allows`;
      return new Set();
    }
    this.checked.add(key);
    const { thrown, slotsRead } = await this.checker.judge({ layout, contents }, this.marks.slice(0, marks));
    if (thrown === undefined) return slotsRead;
    const kind = [thrown.source?.own, thrown.message.replace(/\d+/g, '').slice(0, 40), marks > 0].join();
    if (!this.sightings.has(kind)) {
      const crash = crashFor(this.execute(schedule), this.settings, this.checker.states, family, contents);
      this.sightings.set(kind, { schedule, crash, marks });
    }
    this.lastly ??= { runs: this.checker.runs + AFTER_FAILURE.runs, states: this.checked.size + AFTER_FAILURE.states };
    if (thrown.isTimeout) this.lastly.runs = 0;
    return slotsRead;
  }
}
