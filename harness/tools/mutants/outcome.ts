/** What the end of a `powercut run` says about a mutant. */
import type { Failure, Report } from '../../../reports/report.generated.ts';
import { EXIT } from '../../cli/exit-codes.ts';

export type Verdict =
  | { readonly outcome: 'finding'; readonly mode: string; readonly seed: number; readonly kind: Failure['kind'] }
  | { readonly outcome: 'assertion' | 'hang' | 'incomplete'; readonly mode: string; readonly message: string }
  | { readonly outcome: 'survived' | 'unreached' };

export type Outcome = Verdict['outcome'];

export const CAUGHT: readonly Outcome[] = ['finding', 'assertion', 'hang'];
export const NOT_CAUGHT: readonly Outcome[] = ['incomplete', 'survived', 'unreached'];

export interface Ending {
  /** Null if a signal ended the process. */
  readonly code: number | null;
  readonly stderr: string;
  readonly report: Pick<Report, 'failures' | 'faults' | 'incomplete' | 'done'> | undefined;
  /** Whether it was stopped for taking too long as a whole. */
  readonly isOverdue: boolean;
}

const HANG = /its worker hung|memory limit|out of memory|allocation failed/i;

export function verdictOf(mode: string, { code, stderr, report, isOverdue }: Ending): Verdict {
  if (code === EXIT.pass) return { outcome: 'survived' };
  // Node.js itself exits 1 after a crash at load, so only the report proves a finding.
  if (report === undefined) {
    if (code === null || isOverdue) return { outcome: 'hang', mode, message: 'killed: out of time or memory' };
    const message = /^\w*Error\b.*/m.exec(stderr)?.[0] ?? stderr.trim().split('\n')[0];
    return { outcome: 'assertion', mode, message };
  }
  const [[failure], [fault], [gap]] = [report.failures, report.faults, report.incomplete];
  if (failure !== undefined) return { outcome: 'finding', mode, seed: failure.seed, kind: failure.kind };
  if (fault !== undefined) {
    const message = `seed ${fault.seed}: ${fault.message.split('\n')[0]}`;
    return { outcome: HANG.test(message) ? 'hang' : 'assertion', mode, message };
  }
  if (isOverdue && report.done.length === 0) return { outcome: 'hang', mode, message: 'no seed ever ended' };
  // A run that is slow but moving has caught nothing.
  return { outcome: 'incomplete', mode, message: gap ? `seed ${gap.seed}: ${gap.message}` : 'too slow to finish' };
}

export function describeVerdict(verdict: Verdict): string {
  switch (verdict.outcome) {
    case 'finding':
      return `finding (${verdict.mode}, seed ${verdict.seed}: ${verdict.kind})`;
    case 'assertion':
    case 'hang':
    case 'incomplete':
      return `${verdict.outcome} (${verdict.mode}, ${verdict.message})`;
    case 'survived':
    case 'unreached':
      return verdict.outcome;
  }
}
