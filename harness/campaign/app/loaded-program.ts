/** A recorded program, with what all its modes share: its effects, its untouched files, and the disk that its setup leaves. */
import type { Format } from '../../../engine/fs/calls.ts';
import { ExtHistory, type ExtMount } from '../../explore/program/ext-history.ts';
import type { Contents } from '../../explore/program/states.ts';
import { ALL_KEPT, Uncrashed } from '../../explore/program/uncrashed.ts';
import { findUntouched, type Untouched } from '../../explore/program/untouched.ts';
import { paced, type Work } from '../../pacing.ts';
import { performSetup, type Start } from '../../record/program/execution.ts';
import { type Effects, effectsOf, findEffects, type Program, type Step } from '../../record/program/program.ts';
import type { Host } from '../campaign.ts';
import { tuneV8ForProgram } from '../tune-v8.ts';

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

export class LoadedProgram {
  private readonly starts = new Map<string, Start>();
  private untouched: Untouched | undefined = undefined;

  constructor(readonly program: Program) {}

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

  *historyOn(mount: ExtMount): Work<ExtHistory> {
    const effects = yield* findEffects(this.program);
    this.untouched ??= yield* findUntouched(effects);
    return yield* ExtHistory.of(this.program, effects, this.untouched, mount);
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
