/**
 * Cuts a run into epochs: stretches in which no mark is made and no sync returns. Within an epoch nothing becomes more
 * durable, so a crash at its end can leave every state that an earlier crash in it can.
 */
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
  /**
   * At these points the program may take its work as stored: after each sync returns, after each mark, and at the end.
   */
  readonly promisePoints: Epoch[] = [];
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
        this.promisePoints.push(this.describe(index, this.marks.length));
      }
      follow(index);
      yield;
      this.returnFromSyncs(index);
      if (index === lastSureStep(this.program))
        this.list.length = this.promisePoints.length = this.beforeSyncs.length = 0;
    }
    // A sync can still be under way, if the run was cut short after a fault. It has then promised nothing.
    this.promisePoints.push(this.end(run.length));
  }

  /** Notes a sync that begins at this step. A sync that overlaps later steps returns just after the last of them. */
  beginSync(index: number, onReturn: (step: number) => void): void {
    const step = this.program.run[index];
    const overlaps = (isCall(step) && step.overlaps) || 0;
    this.syncs.push({ step: index + overlaps + (overlaps > 0 ? 0.5 : 0), onReturn });
  }

  /** Ends the epoch just before a step, when so many updates had been made. Returns the fractional step of that end. */
  endBefore(index: number, updates: number): number {
    const step = index - 0.5 + JUST_AFTER;
    return this.add({ ...this.describe(step, this.marks.length), updates }).step;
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
      if (due[at + 1]?.step !== step) this.promisePoints.push(this.describe(step + JUST_AFTER, this.marks.length));
    }
    this.syncs = this.syncs.filter((sync) => !isDue(sync));
  }

  private end(step: number): Epoch {
    return this.add(this.describe(step, this.marks.length));
  }

  /** A sync only takes states away, so with no update and no mark since the last epoch there is nothing new. */
  private add(epoch: Epoch): Epoch {
    const last = this.list.at(-1);
    if (last?.marks !== epoch.marks || last.updates !== epoch.updates) this.list.push(epoch);
    return epoch;
  }
}
