/** Proves a remedy for a program's failures: one for all modes if there is one, since that is what its author has to write. */

import { InputError } from '../../../engine/sim/errors.ts';
import { failureKindOf } from '../../../reports/app-wording.ts';
import { adviceFrom } from '../../explain/program/advice-text.ts';
import { type Attempt, type Proof, prove, reduceRemedies } from '../../explain/program/proof.ts';
import { isSync, type Remedy } from '../../explain/program/remedies/edit.ts';
import { findRemedies, mended } from '../../explain/program/remedies.ts';
import { droppingTails } from '../../explore/program/dropped-tails.ts';
import type { FailingState } from '../../judge/program/search.ts';
import { paced } from '../../pacing.ts';
import type { Program } from '../../record/program/program.ts';
import type { Verdict } from '../tally.ts';
import type { Advice } from './evidence.ts';
import type { Finding } from './examination.ts';
import type { Examiner } from './examiner.ts';
import { LoadedProgram } from './loaded-program.ts';
import type { Model } from './models/model.ts';
import { withinTime } from './time-limit.ts';

/** For all failures of one seed: runs of the check, and ways and crash points, of which any search counts as some. */
const BUDGET = { runs: 20_000, dearRuns: 1000, work: 1_000_000, leastWork: 300 };

const LEAST_MILLIS = 30_000;
const PASSES = { check: 'the check passes on', dump: 'the dump is legal on', files: 'the old files survive in' };

/** A program that has failed, and the modes that a remedy should serve: the failing ones first. */
interface Case {
  readonly examiner: Examiner;
  readonly program: Program;
  readonly seed: number;
  readonly modes: readonly Model[];
}

/** By default, the time that remedies get after a search that took so long. */
export function remedyMillisAfter(searchMillis: number): number {
  return Math.max(LEAST_MILLIS, searchMillis);
}

/** For each finding, in order. What is not proven within so long stays unproven. */
export function adviceOn(
  findings: readonly Finding[],
  { examiner, program, seed, modes }: Case,
  millis: number,
): Promise<Advice[]> {
  if (findings.length === 0) return Promise.resolve([]);
  return withinTime(millis, examiner.campaign.host.signal, async (signal) => {
    const adviser = new Adviser(examiner, program, seed, modes, { signal, millis });
    const advice: Advice[] = [];
    for (const finding of findings) advice.push(await adviser.adviceFor(finding, otherKinds(finding, findings)));
    return advice;
  });
}

/** What one line of a check throws is one failure, whatever values it shows. */
function otherKinds({ failure: own }: Finding, findings: readonly Finding[]): string[] {
  const others = findings.filter(({ failure }) => own.thrownAt === undefined || failure.thrownAt !== own.thrownAt);
  return [...new Set(others.map(({ failure }) => failureKindOf(failure)))].filter(
    (kind) => kind !== failureKindOf(own),
  );
}

class Adviser {
  private candidates: Remedy[] = [];
  private readonly verdicts = new Map<string, Verdict>();
  private work = 0;
  private readonly runsBefore: number;
  private common: Proof | undefined = undefined;

  constructor(
    private readonly examiner: Examiner,
    private readonly program: Program,
    private readonly seed: number,
    /** The failing ones first. */
    private readonly modes: readonly Model[],
    private readonly limit: { readonly signal: AbortSignal | undefined; readonly millis: number },
  ) {
    this.runsBefore = examiner.checker.runs;
  }

  /** `kinds` are those of the other findings. */
  async adviceFor({ given: { mode, marks }, failure }: Finding, kinds: readonly string[]): Promise<Advice> {
    // What a program does about an error is in its code, and no change to its recorded calls can stand for that.
    if (failure.kind !== 'check-failed' || failure.fault !== undefined) return {};
    // On a real kernel there are no calls to change.
    if (failure.kernel !== undefined) return {};
    const { modes, program } = this;
    try {
      if (this.common === undefined) {
        this.limit.signal?.throwIfAborted();
        const isPortable = modes.some(({ traits }) => traits.syncsAreNarrow);
        this.candidates = await paced(findRemedies(program, isPortable), this.limit.signal);
      }
      const { candidates } = this;
      this.common ??= await prove(candidates, this.attemptIn(modes));
      const isCommon = this.common.outcome === 'proven' && modes.length > 1;
      let proof = isCommon || modes.length === 1 ? this.common : await prove(candidates, this.attemptIn([mode]));
      // A failure that has a remedy must not lose it to another that has none.
      const others = proof.outcome === 'none' ? kinds : [];
      if (others.length > 0) proof = await prove(candidates, this.attemptIn([mode], 0, others));
      let needed =
        proof.outcome === 'proven' ? await reduceRemedies(proof.remedies, this.attemptIn([mode], 0, others)) : [];
      // A lost promise can have a cause of its own, beside a file that is destroyed before that promise is made.
      if (marks > 0 && !needed.every(isSync)) {
        const kept = await prove(candidates.filter(isSync), this.attemptIn([mode], marks, others));
        if (kept.outcome === 'proven') needed = kept.remedies;
      }
      const where = isCommon ? `all ${modes.length} modes` : mode.title;
      const states = `${this.examiner.scope.isQuick ? 'state of a quick search' : 'crash state'}${program.recovery ? ' of this recovery' : ''}`;
      const result =
        others.length > 0
          ? `no ${states} in ${where} fails in this way, though some still fail in another`
          : `${PASSES[program.judge ?? 'check']} every ${states} in ${where}`;
      return adviceFrom(program, proof, needed, result);
    } catch (error) {
      // The check may refuse a state that only a mended program has.
      if (!this.limit.signal?.aborted && !(error instanceof InputError)) throw error;
      return adviceFrom(program, { outcome: 'unproven' }, [], '');
    }
  }

  private mayGoOn(): boolean {
    const { runs, isExpensive } = this.examiner.checker;
    return (
      !this.limit.signal?.aborted &&
      this.work < BUDGET.work &&
      runs - this.runsBefore < (isExpensive ? BUDGET.dearRuns : BUDGET.runs)
    );
  }

  /** Failures of the `excused` kinds do not count. */
  private attemptIn(modes: readonly Model[], leastMarks = 0, excused: readonly string[] = []): Attempt {
    const excuses = (_: unknown, { complaint }: FailingState): boolean => excused.includes(failureKindOf(complaint));
    return async (remedies) => {
      const { examiner, candidates, verdicts } = this;
      let loaded: LoadedProgram | undefined;
      const showProgress = (): void =>
        examiner.campaign.host.onProgress?.({
          done: examiner.checker.runs - this.runsBefore,
          noun: 'checks',
          detail: 'it fails; proving a remedy, which Ctrl-C skips',
          limitMillis: this.limit.millis,
        });
      for (const mode of modes) {
        const key = `${this.modes.indexOf(mode)} ${leastMarks} ${excused} ${remedies.map((each) => candidates.indexOf(each)).sort()}`;
        let verdict = verdicts.get(key);
        if (verdict === undefined) {
          if (!this.mayGoOn()) return 'incomplete';
          loaded ??= new LoadedProgram(mended(this.program, remedies));
          const { signal } = this.limit;
          const logs = remedies.flat().flatMap((edit) => edit.logs ?? []);
          const how = {
            leastMarks,
            mayGoOn: () => this.mayGoOn(),
            onProgress: showProgress,
            signal,
            ...(logs.length > 0 && { view: droppingTails(logs, examiner.checker.contents) }),
            ...(excused.length > 0 && { excuses }),
          };
          // A remedy that is proven already stays so when the time runs out, though a smaller one may exist.
          const stopped = (error: unknown): { verdict: Verdict; work: number } => {
            if (!signal?.aborted) throw error;
            return { verdict: 'incomplete', work: 0 };
          };
          const judge = async (mend: LoadedProgram): Promise<ReturnType<typeof stopped> | undefined> =>
            (await fits(mend, signal)) ? examiner.verdictOn(mend, mode, this.seed, how) : undefined;
          const found = await judge(loaded).catch(stopped);
          this.work += Math.max(BUDGET.leastWork, found?.work ?? 0);
          verdict = found?.verdict ?? 'fail';
          verdicts.set(key, verdict);
          showProgress();
        }
        if (verdict !== 'pass') return verdict;
      }
      return 'pass';
    };
  }
}

/** With a remedy made, a later call of the program may no longer work. */
async function fits(loaded: LoadedProgram, signal: AbortSignal | undefined): Promise<boolean> {
  try {
    await loaded.prepare({ signal });
    return true;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return false;
  }
}
