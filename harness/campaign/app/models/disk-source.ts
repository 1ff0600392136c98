/** Feeds a search the crash states of one program on ext3 or ext4: derived from its calls, or walked on the simulated disk. */

import { setImmediate } from 'node:timers/promises';
import { Random } from '../../../../engine/sim/random.ts';
import { drawTiming } from '../../../../workloads/workload.ts';
import { CrashSpace } from '../../../explore/crash-space.ts';
import { DerivedCursor } from '../../../explore/program/derived.ts';
import { scheduleFor } from '../../../explore/program/directions.ts';
import { countOf, type Epoch, type ExtHistory, isDerivable } from '../../../explore/program/ext-history.ts';
import { type Choose, type CrashLocation, type Family, FIRST } from '../../../explore/program/facts.ts';
import { ListedCursor } from '../../../explore/program/listed.ts';
import { type PlainStates, plainStatesOf } from '../../../explore/program/plain-states.ts';
import type { Presets } from '../../../explore/program/presets.ts';
import type { Contents } from '../../../explore/program/states.ts';
import type { Settings } from '../../../input/settings.ts';
import { drawCrash, recoverState } from '../../../judge/program/recovered.ts';
import { crashFor, familiesOfSchedule, type ListedFamily } from '../../../judge/program/schedule-families.ts';
import type { Search } from '../../../judge/program/search.ts';
import { atOnce, paced, type Work } from '../../../pacing.ts';
import type { Execution } from '../../../record/program/execution.ts';
import {
  isProbe,
  measureExtent,
  performRun,
  type Schedule,
  systematicSchedules,
} from '../../../record/program/schedules.ts';
import type { Campaign } from '../../campaign.ts';
import type { LoadedProgram } from '../loaded-program.ts';
import type { Source } from './model.ts';

const WITNESSES = 3;

export class DiskSource implements Source {
  readonly counts = { schedules: 0, crashPoints: 0, states: 0n };
  damaged: Source['damaged'] = undefined;
  incomplete: string | undefined = undefined;

  constructor(
    private readonly campaign: Campaign,
    private readonly loaded: LoadedProgram,
    private readonly history: ExtHistory,
    private readonly settings: Settings,
    private readonly seed: number,
    private readonly contents: Contents,
  ) {}

  get rules(): Source['rules'] {
    return this.history.walk;
  }

  feed(search: Search): Promise<void> {
    return this.walk(search, true);
  }

  /**
   * Derived states rest on rules, so they are never the only witness: the calls also run on the simulated disk, with the
   * seed's timers, and some of its crash states are recovered from their bytes. A quick search has that disk leave one of
   * its own states.
   */
  async witness(search: Search, among?: readonly Family[]): Promise<void> {
    const { settings, seed, loaded } = this;
    if (!isDerivable(settings)) {
      await this.walk(search, false);
      while (search.next !== undefined && this.damaged === undefined) await search.tryLevel();
      return;
    }
    const random = new Random(seed, `witness ${settings.simulation.options}`);
    const chosen = among && random.pick(among);
    const schedule = chosen ? scheduleFor(chosen.open(FIRST) as DerivedCursor) : { timers: drawTiming(seed) };
    const execution = await this.paced(this.execute(schedule));
    const space = new CrashSpace(execution.trace, settings.faults);
    this.counts.schedules++;
    for (let count = 0; count < (chosen ? 1 : WITNESSES) && this.damaged === undefined; count++) {
      const { crash, marks } = chosen
        ? { crash: { point: execution.trace.point, lost: [] }, marks: chosen.marks }
        : drawCrash(execution, space, random);
      const { open } = await this.paced(
        recoverState(space, { schedule, crash }, settings, loaded.program, this.contents),
      );
      if (open === undefined) this.damaged = { schedule, crash, marks };
      else await search.witness({ marks, isOneState: true, open });
    }
  }

  end(): Promise<CrashLocation> {
    return this.endOf({});
  }

  plainStates(ignored: Presets): PlainStates | undefined {
    if (!isDerivable(this.settings)) return undefined;
    const open = (epoch: Epoch, presets: Presets): DerivedCursor => this.open(epoch, FIRST, presets);
    return plainStatesOf(this.history.walk.epochs, this.loaded.effects.run, ignored, open);
  }

  /** One for each epoch, in order. */
  families(ignored?: Presets): Family[] | undefined {
    const { history, settings, counts } = this;
    if (!isDerivable(settings)) return undefined;
    const { crashPoints, states } = countOf(history);
    counts.crashPoints += crashPoints;
    counts.states += states;
    return history.epochs.map((epoch) => ({ marks: epoch.marks, open: (choose) => this.open(epoch, choose, ignored) }));
  }

  private open(epoch: Epoch, choose: Choose, presets: Presets | undefined): DerivedCursor {
    const find = (cursor: DerivedCursor): Promise<CrashLocation> => {
      this.counts.schedules++;
      return this.endOf(scheduleFor(cursor));
    };
    return new DerivedCursor(this.history, epoch, this.contents, choose, find, presets);
  }

  /** The crash that comes last under a schedule, and loses nothing that was sent to the disk. */
  private async endOf(schedule: Schedule): Promise<CrashLocation> {
    const { trace } = await this.paced(this.execute(schedule));
    return { schedule, crash: { point: trace.point, lost: [] } };
  }

  private *execute(schedule: Schedule): Work<Execution> {
    const { loaded, settings } = this;
    return yield* performRun(loaded.program, yield* loaded.startOn(settings.format), settings, schedule, this.seed);
  }

  private paced<Result>(work: Work<Result>): Promise<Result> {
    return paced(work, this.campaign.host.signal);
  }

  /** Gives the search the families of the systematic schedules, or only those of the seed's timers. */
  private async walk(search: Search, isSystematic: boolean): Promise<void> {
    const { settings, seed, counts, contents } = this;
    const { program } = this.loaded;
    let latest: Execution | undefined;
    const schedules: Iterable<Schedule> = isSystematic
      ? systematicSchedules(program, settings, () => measureExtent(latest as Execution))
      : [{ timers: drawTiming(seed) }];
    const known = new Set<string>();
    for (const schedule of schedules) {
      await setImmediate();
      this.campaign.host.signal?.throwIfAborted();
      // Once the verdict is known, the schedules that commit after every update show the other kinds of failure.
      const isWanted = !search.hasFailed || schedule.commit === 'every';
      if (isWanted || isProbe(schedule)) latest = await this.paced(this.execute(schedule));
      if (!isWanted) continue;
      const found = await this.paced(familiesOfSchedule(latest as Execution, settings, program, contents, known));
      counts.schedules++;
      counts.crashPoints += found.crashPoints;
      counts.states += found.crashStates;
      await search.consider(found.families.map((family) => this.familyOf(family, schedule)));
      this.damaged = found.damaged && { ...found.damaged, schedule };
      if (found.isCutShort) this.incomplete = 'one schedule has too many crash states to walk';
      if (search.isOver || found.isCutShort || this.damaged !== undefined) return;
    }
  }

  private familyOf(family: ListedFamily, schedule: Schedule): Family {
    const { loaded, settings, contents } = this;
    const find = (ids: readonly number[]): CrashLocation => ({
      schedule,
      crash: crashFor(atOnce(this.execute(schedule)), settings, loaded.program, contents, family, ids),
    });
    return {
      marks: family.marks,
      open: (choose) => new ListedCursor(family.layout, family.choices, contents, find, choose),
    };
  }
}
