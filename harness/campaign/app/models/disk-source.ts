/** Feeds a search the crash states of one program on ext3 or ext4: derived from its calls, or walked on the simulated disk. */

import { Random } from '../../../../engine/sim/random.ts';
import { drawTiming } from '../../../../workloads/workload.ts';
import { CrashSpace } from '../../../explore/crash-space.ts';
import { DerivedCursor } from '../../../explore/program/derived.ts';
import { scheduleFor } from '../../../explore/program/directions.ts';
import { type Choose, type Family, FIRST, type Whereabouts } from '../../../explore/program/facts.ts';
import { countOf, type Epoch, type History, isDerivable } from '../../../explore/program/history.ts';
import { ListedCursor } from '../../../explore/program/listed.ts';
import { type PlainStates, plainStatesOf } from '../../../explore/program/plain-states.ts';
import type { Presets } from '../../../explore/program/presets.ts';
import type { Contents } from '../../../explore/program/states.ts';
import type { Settings } from '../../../input/settings.ts';
import { crashFor, familiesIn, keyOfFamily, type Survey } from '../../../judge/program/families.ts';
import { drawCrash, recoverState } from '../../../judge/program/recovered.ts';
import type { Search } from '../../../judge/program/search.ts';
import { atOnce, paced, type Work } from '../../../pacing.ts';
import type { Execution } from '../../../record/program/execution.ts';
import { performRun, type Schedule, systematicSchedules } from '../../../record/program/schedules.ts';
import type { Campaign } from '../../campaign.ts';
import { type LoadedProgram, SURVEY } from '../jobs.ts';
import type { Source } from './model.ts';

const WITNESSES = 3;

export class DiskSource implements Source {
  readonly counts = { schedules: 0, crashPoints: 0, states: 0n };
  damaged: Source['damaged'] = undefined;
  incomplete: string | undefined = undefined;

  constructor(
    private readonly campaign: Campaign,
    private readonly loaded: LoadedProgram,
    private readonly history: History,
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

  end(): Promise<Whereabouts> {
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
    const find = (cursor: DerivedCursor): Promise<Whereabouts> => {
      this.counts.schedules++;
      return this.endOf(scheduleFor(cursor));
    };
    return new DerivedCursor(this.history, epoch, this.contents, choose, find, presets);
  }

  /** The crash that comes last under a schedule, and loses nothing that was sent to the disk. */
  private async endOf(schedule: Schedule): Promise<Whereabouts> {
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

  /** The systematic schedules, or only the seed's timers. The pool surveys them ahead, and the search sees them in order. */
  private async walk(search: Search, isSystematic: boolean): Promise<void> {
    const { campaign, loaded, settings, seed, counts } = this;
    await this.paced(loaded.startOn(settings.format));
    const { packed, program } = loaded;
    let last: { schedule: Schedule; survey: Promise<Survey> } | undefined;
    const surveyOf = (schedule: Schedule): Promise<Survey> => {
      if (last?.schedule !== schedule)
        last = {
          schedule,
          survey: campaign.pool.call(SURVEY, { packed, simulation: settings.simulation, schedule, seed }),
        };
      return last.survey;
    };
    const schedules = isSystematic
      ? systematicSchedules(program, settings, async (probe) => (await surveyOf(probe)).extent)
      : [{ timers: drawTiming(seed) }].values();
    // Once the verdict is known, the schedules that commit after every update show the other kinds of failure.
    const isWanted = (schedule: Schedule): boolean => !search.hasFailed || schedule.commit === 'every';
    const start = async (schedule: Schedule): Promise<Survey | undefined> =>
      isWanted(schedule) ? surveyOf(schedule) : undefined;
    const known = new Set<string>();
    for await (const [survey, schedule] of campaign.inOrder<Schedule, Survey | undefined>(schedules, start, {
      ahead: 2,
    })) {
      // A failure may have been found since it was started.
      if (survey === undefined || !isWanted(schedule)) continue;
      counts.schedules++;
      counts.crashPoints += survey.crashPoints;
      counts.states += survey.crashStates;
      await search.consider(this.familiesOf(survey, schedule, known));
      this.damaged = survey.damaged && { ...survey.damaged, schedule };
      if (survey.isCutShort) this.incomplete = 'one schedule has too many crash states to walk';
      if (search.isOver || survey.isCutShort || this.damaged !== undefined) return;
    }
    campaign.host.signal?.throwIfAborted();
  }

  /** Those that no earlier schedule had. */
  private familiesOf(survey: Survey, schedule: Schedule, known: Set<string>): Family[] {
    const { loaded, settings, contents } = this;
    return familiesIn(survey, atOnce(loaded.startOn(settings.format)).image, contents)
      .filter((family) => known.size < known.add(keyOfFamily(family) + family.marks).size)
      .map((family) => {
        const find = (ids: readonly number[]): Whereabouts => ({
          schedule,
          crash: crashFor(atOnce(this.execute(schedule)), settings, loaded.program, contents, family, ids),
        });
        return {
          marks: family.marks,
          open: (choose) => new ListedCursor(family.layout, family.choices, contents, find, choose),
        };
      });
  }
}
