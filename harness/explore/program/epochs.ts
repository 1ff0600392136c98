/**
 * Cuts a run into epochs: stretches in which no mark is made and no sync returns. Within an epoch nothing becomes more
 * durable, so a crash at its end can leave every state that an earlier crash in it can.
 */
import { invariant } from '../../../engine/sim/errors.ts';
import type { Work } from '../../pacing.ts';
import { isCall, lastSureStep, type Program } from '../../record/program/program.ts';

export interface EpochEnd {
  /** The syncs of all earlier steps have returned. */
  readonly step: number;
  readonly marks: number;
  /** This many updates have been made. */
  readonly updates: number;
}

/** Syncs return at whole and half steps. A quarter of a step later, that sync has returned and no other has. */
const JUST_AFTER = 0.25;

export class Epochs<Epoch extends EpochEnd> {
  /** These are the ends of the epochs. After an injected fault or in a recovery, the earlier epochs are left out. */
  readonly list: Epoch[] = [];
  /** These are the promise points: right after each sync returns, after each mark, and at the end. */
  readonly promises: Epoch[] = [];
  /** These are the points just before each sync returns. */
  readonly beforeSyncs: Epoch[] = [];
  /** Holds the step of each mark. */
  private readonly marks: number[] = [];
  private syncs: { readonly step: number; readonly onReturn: (step: number) => void }[] = [];

  constructor(
    private readonly program: Program,
    private readonly describe: (step: number, marks: number) => Epoch,
  ) {}

  /** Goes through the run, and calls `follow` to apply the effects of each step. */
  *walk(follow: (step: number) => void): Work {
    const { run } = this.program;
    for (const [index, { op }] of run.entries()) {
      if (op === 'mark') {
        this.end(index);
        this.marks.push(index);
        this.promises.push(this.describe(index, this.marks.length));
      }
      follow(index);
      yield;
      this.returnFromSyncs(index);
      if (index === lastSureStep(this.program)) this.list.length = this.promises.length = this.beforeSyncs.length = 0;
    }
    invariant(this.syncs.length === 0, 'every sync has returned by the end of the run');
    this.promises.push(this.end(run.length));
  }

  /** Notes a sync that begins at this step. A sync that overlaps later steps returns just after the last of them. */
  beginSync(index: number, onReturn: (step: number) => void): void {
    const step = this.program.run[index];
    const overlaps = (isCall(step) && step.overlaps) || 0;
    this.syncs.push({ step: index + overlaps + (overlaps > 0 ? 0.5 : 0), onReturn });
  }

  /** Returns how many steps the program must have taken for a crash to lie in this epoch. */
  stepsBefore({ marks }: Pick<EpochEnd, 'marks'>): number {
    return 1 + Math.max(this.marks[marks - 1] ?? -1, lastSureStep(this.program));
  }

  private returnFromSyncs(index: number): void {
    const isDue = ({ step }: { step: number }): boolean => step < index + 1;
    const due = this.syncs.filter(isDue).sort((left, right) => left.step - right.step);
    for (const [at, { step, onReturn }] of due.entries()) {
      const before = this.end(step);
      if (due[at - 1]?.step !== step) this.beforeSyncs.push(before);
      onReturn(step);
      if (due[at + 1]?.step !== step) this.promises.push(this.describe(step + JUST_AFTER, this.marks.length));
    }
    this.syncs = this.syncs.filter((sync) => !isDue(sync));
  }

  /** A sync only takes states away, so with no update and no mark since the last epoch there is nothing new. */
  private end(step: number): Epoch {
    const [epoch, last] = [this.describe(step, this.marks.length), this.list.at(-1)];
    if (last?.marks !== epoch.marks || last.updates !== epoch.updates) this.list.push(epoch);
    return epoch;
  }
}
