/** Gives what the folder holds at any point of a run if the power never fails. A kill -9 leaves the same. */
import { DerivedCursor } from './derived.ts';
import type { ExtHistory, ExtMount } from './ext-history.ts';
import { type Family, FIRST } from './facts.ts';
import { indexAt } from './file-history.ts';
import type { Contents, State } from './states.ts';

/** With data=journal, a cut has all that the program did before it. */
export const ALL_KEPT: ExtMount = {
  format: { fs: 'ext4', blockSize: 4096 },
  mount: { data: 'journal', delalloc: false, autoDaAlloc: false, dioreadNolock: false },
};

function nowhere(): never {
  throw new Error('no crash leads to an uncrashed folder');
}

/** The id of each entry is that of its node in the program's effects. */
export class Uncrashed {
  /** Holds the step of each mark. */
  readonly markSteps: readonly number[];
  readonly length: number;
  private readonly marks: readonly { at: number }[];
  private readonly updates: readonly { at: number }[];

  /** `history` must have been made with ALL_KEPT. */
  constructor(
    private readonly history: ExtHistory,
    private readonly contents: Contents,
  ) {
    const { run } = history.program;
    this.length = run.length;
    this.markSteps = run.flatMap(({ op }, at) => (op === 'mark' ? [at] : []));
    this.marks = this.markSteps.map((at) => ({ at }));
    this.updates = history.walk.updateEnds.map(({ step }) => ({ at: step }));
  }

  /** Counts the updates within so many steps. Two points with equal counts have the same state. */
  updatesAfter(steps: number): number {
    return indexAt(this.updates, steps - 1);
  }

  /** Returns the family whose one state is the folder after so many steps. */
  after(steps: number): Family {
    const [updates, marks] = [this.updatesAfter(steps), indexAt(this.marks, steps - 1) + 1];
    const epoch = { step: steps, marks, updates, cut: updates, mixable: 0 };
    return {
      marks,
      isOneState: true,
      open: () => new DerivedCursor(this.history, epoch, this.contents, FIRST, nowhere),
    };
  }

  stateAfter(steps: number): State {
    return this.after(steps).open(FIRST).state();
  }
}
