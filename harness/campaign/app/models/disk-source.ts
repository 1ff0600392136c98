/** Feeds a search the crash states of one program on ext3 or ext4: derived from its calls, or walked on the simulated disk. */
import { Random } from '../../../../engine/sim/random.ts';
import { drawTiming } from '../../../../workloads/workload.ts';
import { CrashSpace } from '../../../explore/crash-space.ts';
import { DerivedCursor } from '../../../explore/program/derived.ts';
import { scheduleFor } from '../../../explore/program/directions.ts';
import type { Family, Whereabouts } from '../../../explore/program/facts.ts';
import { countOf, History, isDerivable } from '../../../explore/program/history.ts';
import { ListedCursor } from '../../../explore/program/listed.ts';
import type { Contents } from '../../../explore/program/states.ts';
import type { Settings } from '../../../input/settings.ts';
import { crashFor, familiesIn, keyOfFamily, type Survey } from '../../../judge/program/families.ts';
import { drawCrash, recoverState } from '../../../judge/program/recovered.ts';
import type { Search } from '../../../judge/program/search.ts';
import type { Execution } from '../../../record/program/execution.ts';
import { executeProgram, type Schedule, systematicSchedules } from '../../../record/program/schedules.ts';
import type { Campaign } from '../../campaign.ts';
import { type LoadedProgram, SURVEY } from '../jobs.ts';
import type { Source } from './model.ts';

const WITNESSES = 3;

export class DiskSource implements Source {
  readonly counts = { schedules: 0, crashPoints: 0, states: 0n };
  damaged: Source['damaged'] = undefined;
  incomplete: string | undefined = undefined;
  private readonly history: History;

  constructor(
    private readonly campaign: Campaign,
    private readonly loaded: LoadedProgram,
    private readonly settings: Settings,
    private readonly seed: number,
    private readonly contents: Contents,
  ) {
    // Even where the states have to come from the simulated disk, the rules say which calls the model can represent.
    this.history = new History(loaded.program, loaded.effects, settings);
  }

  get rules(): Source['rules'] {
    return this.history.walk;
  }

  async feed(search: Search): Promise<void> {
    const families = this.families();
    if (families !== undefined) await search.consider(families);
    else await this.walk(search, true);
    if (this.damaged === undefined) await search.finish();
  }

  /**
   * Derived states rest on rules, so they are never the only witness: the calls also run on the simulated disk, with the
   * seed's timers, and some of its crash states are recovered from their bytes.
   */
  async witness(search: Search): Promise<void> {
    const { settings, seed, loaded } = this;
    if (!isDerivable(settings)) return this.walk(search, false).then(() => search.finish());
    const schedule = { timers: drawTiming(seed) };
    const execution = this.execute(schedule);
    const space = new CrashSpace(execution.trace, settings.faults);
    const random = new Random(seed, `witness ${settings.simulation.options}`);
    this.counts.schedules++;
    for (let count = 0; count < WITNESSES && this.damaged === undefined; count++) {
      const { crash, marks } = drawCrash(execution, space, random);
      const { open } = recoverState(space, { schedule, crash }, settings, loaded.program, this.contents);
      if (open === undefined) this.damaged = { schedule, crash, marks };
      else await search.consider([{ marks, open }]);
    }
  }

  end(): Whereabouts {
    return { schedule: {}, crash: { point: this.execute({}).trace.point, lost: [] } };
  }

  /** One for each epoch, in order. */
  families(): Family[] | undefined {
    const { history, settings, contents, counts } = this;
    if (!isDerivable(settings)) return undefined;
    const { crashPoints, states } = countOf(history);
    counts.crashPoints += crashPoints;
    counts.states += states;
    const find = (cursor: DerivedCursor): Whereabouts => {
      const schedule = scheduleFor(cursor);
      counts.schedules++;
      return { schedule, crash: { point: this.execute(schedule).trace.point, lost: [] } };
    };
    return history.epochs.map((epoch) => ({
      marks: epoch.marks,
      open: (choose) => new DerivedCursor(history, epoch, contents, choose, find),
    }));
  }

  private execute(schedule: Schedule): Execution {
    const { loaded, settings } = this;
    return executeProgram(loaded.program, loaded.startOn(settings.format), settings, schedule, this.seed);
  }

  /** The systematic schedules, or only the seed's timers. The pool surveys them ahead, and the search sees them in order. */
  private async walk(search: Search, isSystematic: boolean): Promise<void> {
    const { campaign, loaded, settings, seed, counts } = this;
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
    return familiesIn(survey, loaded.startOn(settings.format).image, contents)
      .filter((family) => known.size < known.add(keyOfFamily(family) + family.marks).size)
      .map((family) => {
        const find = (ids: readonly number[]): Whereabouts => ({
          schedule,
          crash: crashFor(this.execute(schedule), settings, loaded.program, contents, family, ids),
        });
        return {
          marks: family.marks,
          open: (choose) => new ListedCursor(family.layout, family.choices, contents, find, choose),
        };
      });
  }
}
