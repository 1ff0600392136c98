/** The job of `app`: a program's calls under one schedule, and the families of states that a crash can leave. */

import { availableParallelism } from 'node:os';
import { deserialize, serialize } from 'node:v8';
import type { Format } from '../../../engine/fs/calls.ts';
import { digest } from '../../digest.ts';
import { History, type Mount } from '../../explore/program/history.ts';
import type { Contents } from '../../explore/program/states.ts';
import { ALL_KEPT, Uncrashed } from '../../explore/program/uncrashed.ts';
import { findUntouched, type Untouched } from '../../explore/program/untouched.ts';
import { type Simulation, settingsOf } from '../../input/settings.ts';
import { type Survey, survey } from '../../judge/program/families.ts';
import { atOnce, paced, type Work } from '../../pacing.ts';
import { performSetup, type Start } from '../../record/program/execution.ts';
import { type Effects, effectsOf, findEffects, type Program, type Step } from '../../record/program/program.ts';
import { executeProgram, type Schedule } from '../../record/program/schedules.ts';
import type { Host } from '../campaign.ts';
import type { Job } from '../job.ts';
import type { PoolOptions } from '../pool.ts';
import { tuneV8ForProgram } from '../tune-v8.ts';

/** Most programs are surveyed before a worker would have warmed up. */
const OWN_THREAD_MILLIS = 1500;

const LARGE = { steps: 2000, fileBytes: 2 ** 23 };

/** Whether a program's memory matters more than the time that a check's thread takes to start. */
function isLarge({ setup, run }: Program): boolean {
  const endOf = (step: Step): number => {
    if (step.op === 'ftruncate') return step.size;
    return step.op === 'fallocate'
      ? step.offset + step.length
      : step.op === 'pwrite'
        ? step.offset + step.data.length
        : 0;
  };
  return setup.length + run.length >= LARGE.steps || [...setup, ...run].some((step) => endOf(step) >= LARGE.fileBytes);
}

/** V8's flags stay as they are, since any other would slow the start of each check's thread. */
export function surveyPool(jobs = availableParallelism()): PoolOptions {
  return { jobs, ownThreadMillis: jobs === 1 ? Number.POSITIVE_INFINITY : OWN_THREAD_MILLIS, tunesV8: false };
}

/** A program holds all that it writes, so it goes to the workers in shared memory, and each unpacks it once. */
interface Packed {
  readonly id: string;
  readonly bytes: Uint8Array;
}

/** A program, with what its set-up leaves on each file system. */
export class LoadedProgram {
  private readonly starts = new Map<string, Start>();
  private untouched: Untouched | undefined = undefined;

  constructor(
    readonly program: Program,
    private knownPacked?: Packed,
  ) {}

  get packed(): Packed {
    this.knownPacked ??= pack(this.program);
    onThisThread.set(this.knownPacked, this);
    return this.knownPacked;
  }

  /** For a long program, `prepare` should come first. */
  get effects(): Effects {
    return effectsOf(this.program);
  }

  /** Works out the effects. After an interrupt it throws the signal's reason. */
  async prepare({ signal, ownsProcess }: Pick<Host, 'signal' | 'ownsProcess'>): Promise<void> {
    const { program } = this;
    if (ownsProcess) tuneV8ForProgram(isLarge(program));
    await paced(findEffects(program), signal);
  }

  *historyOn(mount: Mount): Work<History> {
    const effects = yield* findEffects(this.program);
    this.untouched ??= yield* findUntouched(effects);
    return yield* History.of(this.program, effects, this.untouched, mount);
  }

  *uncrashed(contents: Contents): Work<Uncrashed> {
    return new Uncrashed(yield* this.historyOn(ALL_KEPT), contents);
  }

  *startOn(format: Format): Work<Start> {
    const key = `${format.fs} ${format.blockSize}`;
    const start = this.starts.get(key) ?? (yield* performSetup(this.program, format));
    this.starts.set(key, start);
    return start;
  }
}

const onThisThread = new WeakMap<Packed, LoadedProgram>();
let lastUnpacked: LoadedProgram | undefined;

function pack(program: Program): Packed {
  const serialized = serialize(program);
  const bytes = new Uint8Array(new SharedArrayBuffer(serialized.length));
  bytes.set(serialized);
  return { id: digest(serialized), bytes };
}

function load(packed: Packed): LoadedProgram {
  const own = onThisThread.get(packed);
  if (own !== undefined) return own;
  if (lastUnpacked?.packed.id !== packed.id)
    lastUnpacked = new LoadedProgram(deserialize(Buffer.from(packed.bytes)), packed);
  return lastUnpacked;
}

interface SurveyInput {
  readonly packed: Packed;
  readonly simulation: Simulation;
  readonly schedule: Schedule;
  readonly seed: number;
}

export const SURVEY: Job<SurveyInput, Survey> = {
  name: 'survey',
  run({ packed, simulation, schedule, seed }) {
    const loaded = load(packed);
    const settings = settingsOf(simulation);
    const execution = executeProgram(loaded.program, atOnce(loaded.startOn(settings.format)), settings, schedule, seed);
    return survey(execution, settings, loaded.program);
  },
};
