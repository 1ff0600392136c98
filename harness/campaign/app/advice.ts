/** Proves a remedy for a program's failures: one for all modes if there is one, since that is what its author has to write. */
import { InputError } from '../../../engine/sim/errors.ts';
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { type Attempt, adviceFrom, type Proof, prove, reduce } from '../../explain/program/proof.ts';
import { isSync, mended, type Remedy, remediesFor } from '../../explain/program/remedies.ts';
import type { Program } from '../../record/program/program.ts';
import type { Verdict } from '../tally.ts';
import type { Examiner, Finding } from './examiner.ts';
import { LoadedProgram } from './jobs.ts';
import type { Model } from './models/model.ts';

/** For all failures of one seed: runs of the check, and ways and crash points, of which any search counts as some. */
const BUDGET = { runs: 20_000, dearRuns: 1000, work: 1_000_000, leastWork: 300 };

export class Adviser {
  private readonly candidates: Remedy[];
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
  ) {
    this.candidates = remediesFor(
      program,
      modes.some(({ traits }) => traits.syncsAreNarrow),
    );
    this.runsBefore = examiner.checker.runs;
  }

  async adviceFor({ given: { mode, marks }, failure }: Finding): Promise<Pick<AppFailure, 'cause' | 'remedy'>> {
    // What a program does about an error is in its code, and no change to its recorded calls can stand for that.
    if (failure.kind !== 'check-failed' || failure.fault !== undefined) return {};
    const { candidates, modes, program } = this;
    try {
      this.common ??= await prove(candidates, this.attemptIn(modes));
      const isCommon = this.common.outcome === 'proven' && modes.length > 1;
      const proof = isCommon || modes.length === 1 ? this.common : await prove(candidates, this.attemptIn([mode]));
      let needed = proof.outcome === 'proven' ? await reduce(proof.remedies, this.attemptIn([mode])) : [];
      // A lost promise can have a cause of its own, beside a file that is destroyed before any promise is made.
      if (marks > 0 && !needed.every(isSync)) {
        const kept = await prove(candidates.filter(isSync), this.attemptIn([mode], 1));
        if (kept.outcome === 'proven') needed = kept.remedies;
      }
      return adviceFrom(program, proof, needed, isCommon ? `all ${modes.length} modes` : mode.title);
    } catch (error) {
      // The check may refuse a state that only a mended program has.
      if (!this.examiner.campaign.isInterrupted && !(error instanceof InputError)) throw error;
      return adviceFrom(program, { outcome: 'unproven' }, [], '');
    }
  }

  private mayGoOn(): boolean {
    const { runs, isDear } = this.examiner.checker;
    return this.work < BUDGET.work && runs - this.runsBefore < (isDear ? BUDGET.dearRuns : BUDGET.runs);
  }

  private attemptIn(modes: readonly Model[], leastMarks = 0): Attempt {
    return async (remedies) => {
      const { examiner, candidates, verdicts } = this;
      const loaded = new LoadedProgram(mended(this.program, remedies));
      const showProgress = (): void =>
        examiner.campaign.host.onProgress?.({
          done: examiner.checker.runs - this.runsBefore,
          noun: 'checks',
          detail: 'it fails; proving a remedy, which Ctrl-C skips',
        });
      for (const mode of modes) {
        const key = `${this.modes.indexOf(mode)} ${leastMarks} ${remedies.map((each) => candidates.indexOf(each)).sort()}`;
        let verdict = verdicts.get(key);
        if (verdict === undefined) {
          if (!this.mayGoOn()) return 'incomplete';
          const how = { leastMarks, mayGoOn: () => this.mayGoOn(), onProgress: showProgress };
          const found = fits(loaded) ? await examiner.verdictOn(loaded, mode, this.seed, how) : undefined;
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
function fits(loaded: LoadedProgram): boolean {
  try {
    return loaded.effects !== undefined;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return false;
  }
}
