/** Runs a program again for each call that can fail. The runs go ahead on all cores, and are given out in order. */

import { posix } from 'node:path';
import type { Census, FaultPlan, Site, Target, Writeback } from '../../record/faults/injector.ts';
import { needsToBeAlone, type Recorder, type Rerun } from '../../record/faults/rerun.ts';
import { callsIn, type Program, type RecordedProgram } from '../../record/program/program.ts';
import type { Slots } from '../../slots.ts';

/** A run with its fault, a reason why the faults were not all tried, or both. */
export interface FaultRun {
  readonly program?: RecordedProgram;
  readonly problem?: string | undefined;
  readonly writeback?: Writeback;
  /** What a pass does not cover. */
  readonly note?: string;
}

/** Threads and clocks can make one run differ by chance. */
const TRIES = 3;
/** Each waits for its whole time limit. After one, no disk stays full any more. */
const MOST_HANGS = 2;
/** Of more files than this in one syncfs, the first and the last few are tried alone. */
const MOST_SINGLES = 8;
const SOME_SINGLES = `A failed syncfs lost the data of all files, and of each of ${MOST_SINGLES} files alone. The other files were not tried alone.`;
const DIFFERS = 'its calls differ from run to run';

function describeSite({ op, path, nth }: Site): string {
  const name = { create: 'open', replace: 'rename' }[op as string] ?? op;
  return `${name} ${nth > 1 ? `number ${nth} ` : ''}of ${path.replace(/^\/(\.\.(?=\/))?/, '') || 'the top directory'}`;
}

function outlineOf({ run }: Program): { others: string; writes: number; bytes: number } {
  const calls = callsIn(run);
  const others = calls.filter(
    (step) => /sync|link|rename|dir|truncate/.test(step.op) || (step.op === 'open' && step.flags.includes('O_CREAT')),
  );
  const lengths = calls.flatMap((step) => (step.op === 'pwrite' ? step.data.length : []));
  return {
    others: others
      .map(({ op }) => op)
      .sort()
      .join(),
    writes: lengths.length,
    bytes: lengths.reduce((sum, each) => sum + each, 0),
  };
}

/** The same bytes may come in other pieces from a pipe, and the same writes may hold a longer number. */
function areAlike(...programs: [Program, Program]): boolean {
  const [one, other] = programs.map(outlineOf);
  return one.others === other.others && (one.writes === other.writes || one.bytes === other.bytes);
}

/** As in an Entry. */
function pathsIn({ dir, setup, run }: Program): Set<string> {
  const paths = callsIn([...setup, ...run]).flatMap((step) =>
    'to' in step ? step.to : 'path' in step ? step.path : [],
  );
  return new Set(paths.map((path) => `/${posix.relative(dir, path)}`));
}

export class FaultRuns {
  private isAlone: boolean;
  private readonly running = new Set<Promise<unknown>>();
  private isWanted = true;
  private hangs = 0;

  constructor(
    private readonly recorder: Recorder,
    private readonly slots: Slots,
    private readonly seed: number,
    private readonly unharmed: RecordedProgram,
    private readonly plan: FaultPlan,
  ) {
    this.isAlone = needsToBeAlone(unharmed, recorder.hasRealFolder);
  }

  /** `select` hears of all calls and kinds of fault, and says which to try. */
  async *all(select: (targets: readonly Target[]) => readonly Target[]): AsyncGenerator<FaultRun[]> {
    try {
      const { census, problem } = await this.takeCensus();
      if (problem !== undefined) yield [{ problem }];
      const targets = census === undefined ? [] : select(census.targets);
      const pending: Promise<FaultRun[]>[] = [];
      for (let next = 0; this.hangs < MOST_HANGS && (next < targets.length || pending.length > 0); ) {
        while (next < targets.length && pending.length < (this.isAlone ? 1 : 2 * this.slots.count)) {
          pending.push(this.hit(census as Census, targets[next++]));
          // It is awaited in its turn, or never.
          pending.at(-1)?.catch(() => {});
        }
        yield await (pending.shift() as Promise<FaultRun[]>);
      }
      if (this.hangs > 0) yield [{ problem: 'after a fault the program hung, so not every fault was tried' }];
    } finally {
      this.isWanted = false;
      await Promise.allSettled(this.running);
    }
  }

  /** A later try also watches for mappings, since a fault may be what makes the program map a file. */
  private rerun(aim: FaultPlan['aim'], tries: number): Promise<Rerun> {
    const isAlone = aim === undefined || this.isAlone || tries > 1;
    const plan = {
      ...this.plan,
      ...(aim && { aim }),
      skipsMappings: this.unharmed.mapsNothing === true && tries === 1,
    };
    const rerunIn = (slot: number): Promise<Rerun> => {
      const rerun = this.recorder.rerun(this.seed, plan, isAlone ? undefined : slot);
      this.running.add(rerun);
      return rerun.finally(() => this.running.delete(rerun));
    };
    return this.slots.run(rerunIn, { isAlone, isWanted: () => this.isWanted });
  }

  private async takeCensus(): Promise<{ census?: Census; problem?: string }> {
    for (let tries = 1; ; tries++) {
      const rerun = await this.rerun(undefined, tries);
      if (rerun.problem === undefined) {
        const census = { ...rerun.injection, steady: pathsIn(this.unharmed) };
        if (areAlike(rerun.program, this.unharmed)) return { census };
        if (tries === TRIES) return { census, problem: `${DIFFERS}, so a fault could not be placed on each` };
      } else if (tries === TRIES || rerun.isHang)
        return { problem: `no fault could be placed: when it ran again, ${rerun.problem}` };
    }
  }

  /** A full disk is tried once, and if the program asks for space again, also as one that stays full. */
  private async hit(census: Census, target: Target): Promise<FaultRun[]> {
    const { needsSpaceAgain, singles = 0, ...once } = await this.place(census, target);
    if (singles > 0) return [once, ...(await this.hitSingles(census, target, singles))];
    return needsSpaceAgain && this.hangs === 0 ? [once, await this.place(census, { ...target, lasts: true })] : [once];
  }

  /** Only a file whose block failed keeps the error of a syncfs, so the sync of one file says nothing about another. */
  private async hitSingles(census: Census, target: Target, count: number): Promise<FaultRun[]> {
    const runs: FaultRun[] = count > MOST_SINGLES ? [{ note: SOME_SINGLES }] : [];
    for (let single = 0; single < count && this.hangs === 0; single++)
      if (Math.min(single, count - 1 - single) < MOST_SINGLES / 2)
        runs.push(await this.place(census, { ...target, single }));
    return runs;
  }

  private async place(
    census: Census,
    target: Target,
  ): Promise<FaultRun & { needsSpaceAgain?: boolean; singles?: number }> {
    const what = `${target.errno ?? target.kind} at the ${describeSite(target)}`;
    for (let tries = 1; ; tries++) {
      const rerun = await this.rerun({ census, target }, tries);
      if (rerun.problem !== undefined) {
        if (rerun.isHang) this.hangs++;
        this.isAlone ||= rerun.needsHome === true;
        if (rerun.isHang || tries === TRIES) return { problem: `with ${what}, ${rerun.problem}` };
        continue;
      }
      const {
        program,
        injection: { stray, needsSpaceAgain, singles, writeback },
      } = rerun;
      if (program.fault === undefined) {
        if (tries === TRIES) return { problem: `${DIFFERS}, so ${what} could not be placed` };
      } else if (stray === undefined || tries === TRIES) {
        const problem = stray
          ? `${DIFFERS}: only some runs have a ${describeSite(stray)}, which got no fault`
          : program.unfinished && `with ${what}, ${program.unfinished}`;
        return { program, problem, needsSpaceAgain, singles, writeback };
      }
    }
  }
}
