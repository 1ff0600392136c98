/** Gives the findings of one program their remedies, and lists each distinct one in the report. */
import { distinctInEachMode } from '../../../reports/app-wording.ts';
import { adviceOn, remedyMillisAfter } from './advice.ts';
import type { Evidence } from './evidence.ts';
import type { Examiner } from './examiner.ts';
import type { Ledger } from './ledger.ts';
import type { AppPlan } from './plan.ts';

/** `found` are in the order in which they were found. In each mode, a failure that needed no promise is the worst, so it is listed first. */
export async function listFindings(
  { plan, examiner, ledger }: { plan: AppPlan; examiner: Examiner; ledger: Ledger },
  found: readonly Evidence[],
  searchMillis: number,
): Promise<void> {
  if (found.length === 0) return;
  const { program, seed } = found[0].given;
  const indexOf = ({ given }: Evidence): number => plan.modes.indexOf(given.mode);
  const ordered = found.toSorted(
    (left, right) => indexOf(left) - indexOf(right) || left.given.marks - right.given.marks,
  );
  const failing = new Set(ordered.map(({ given }) => given.mode));
  const modes = [...[...failing].reverse(), ...plan.modes.filter((_, index) => ledger.isSound(index))];
  const millis = plan.remedyMillis ?? remedyMillisAfter(searchMillis);
  const advice = plan.failsFast ? [] : await adviceOn(ordered, { examiner, program, seed, modes }, millis);
  const failures = ordered.map((evidence, at) => evidence.advise(advice[at] ?? {}));
  // The first finding has been shown already, so it stays, in the place of one that says the same.
  const distinct = new Set(distinctInEachMode([failures[ordered.indexOf(found[0])], ...failures]));
  ledger.failures.push(...failures.filter((failure) => distinct.has(failure)));
}
