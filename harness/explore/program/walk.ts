/**
 * This folder turns a program's recorded calls into the states that a crash can leave.
 *
 *   walk.ts, epochs.ts             hand each effect of each call to a model's rules, and number the updates
 *   ext-history.ts                 the rules of ext3 and ext4; rule-set.ts is the interface for all other models
 *   file-rules.ts, size-rules.ts   work out which sizes and pages each data mode allows, and when
 *   file-history.ts                stores those possibilities for one file
 *   derived.ts                     picks among them as a check asks for facts (facts.ts), which gives a state (states.ts)
 *   directions.ts                  has the simulated disk leave that very state, before any failure is reported
 *   plain-states.ts, ignored.ts    make some of the choices in advance (presets.ts)
 *   listed.ts, observed.ts         offer the states that come from the simulated disk or a real kernel instead
 *
 * A step is a call or a mark. An update is a piece of a call that a crash cannot split, such as one page of a write.
 * An epoch is a stretch of steps in which no sync returns and no mark is made. On ext3 and ext4, the journal has committed
 * the updates up to some number, the cut, and names and attributes are as they were then.
 *
 * A page starts as a blank (zeros, or a deleted file's bytes), and each write adds a version. The disk may hold any of
 * them until it is ruled out: by a sync that returns, or by a commit that waits for newer data. A size is current while
 * it is the size in memory. With delayed allocation it then lags, which means that the disk may still have it, until a
 * sync, a truncate or auto_da_alloc rules it out.
 *
 * For example, on ext4's defaults, with an empty file f from the setup:
 *
 *   step              updates                  a crash right afterwards leaves
 *   write f 0+5000    page 0, then page 1      size 0
 *                                              size 4096, and page 0 is the data or zeros
 *                                              size 5000, and each of the two pages is the data or zeros
 *   fsync f           none                     size 5000, with both pages of data
 *
 * That is seven states in the first epoch and one in the second. A check that asks only for the size of f runs three
 * times.
 */

import { MODE_BIT } from '../../../engine/fs/layout.ts';
import { atOnce, type Work } from '../../pacing.ts';
import type { Effect } from '../../record/program/effects.ts';
import type { Effects, Program, Step } from '../../record/program/program.ts';
import { type EpochEnd, Epochs } from './epochs.ts';

const SET_ID =
  'A file has a set-ID bit. Linux clears it at some changes, and not every such change, nor every moment within one, was tried.';

function isSetId(effect: Effect): boolean {
  const bits = MODE_BIT.setUid | MODE_BIT.setGid;
  return effect.kind === 'inode' && effect.node.type === 'file' && (effect.inode.mode & bits) !== 0;
}

/** Selects the effects that can be of this kind. Some kinds share one type, which `Extract` would leave out. */
export type EffectOf<Kind extends Effect['kind'], Each = Effect> = Each extends { readonly kind: infer Kinds }
  ? Kind extends Kinds
    ? Each
    : never
  : never;

/** Says what a model makes of each kind of effect. No rule is optional, so a model has to say so if it ignores one. */
export type Rules = {
  readonly [Kind in Exclude<Effect['kind'], 'sync'>]: (effect: EffectOf<Kind>) => void;
} & {
  /**
   * A sync of the run begins. The function that this returns is called when the sync returns, with the step at which it
   * does.
   */
  sync(effect: EffectOf<'sync'>): (step: number) => void;
  /** The setup has ended, and all that it did counts as synced. */
  endSetup(): void;
};

/**
 * An update ends with its step, or within it: after so many `bytes` of a write, or after the first of two changes to an
 * inode.
 */
export interface UpdateEnd {
  readonly step: number;
  readonly bytes?: number;
  readonly isEarly?: boolean;
}

/** Names a recorded call for which a model has no rule. */
export interface Refusal {
  readonly phase: 'setup' | 'run';
  /** This is the call's index among the steps of that phase. */
  readonly step: number;
  /** The reason ends a sentence, as "it has no extended attributes" does. */
  readonly reason: string;
}

export class Walk<Epoch extends EpochEnd = EpochEnd> {
  readonly epochs: Epochs<Epoch>;
  /** Says where each update ends. All of the setup is update 0. */
  readonly updateEnds: UpdateEnd[] = [{ step: -1 }];
  /** A pass in this model must print these sentences, such as what it did not cover. The rules add them. */
  readonly notes = new Set<string>();
  /**
   * This is the first call that the rules refused. If there is one, no state is searched, and the mode is incomplete.
   */
  refusal: Refusal | undefined = undefined;
  /** This is the index of the run's present step, or -1 during the setup. */
  step = -1;
  private setupStep = 0;
  private updatesBeforeStep = 0;
  /** The latest update still takes more effects. */
  private isOpen = true;

  /** `extend` adds what the model has to remember about the end of each epoch. */
  constructor(
    readonly program: Program,
    extend: (end: EpochEnd) => Epoch,
  ) {
    this.epochs = new Epochs(program, (step, marks) => extend({ step, marks, updates: this.updates }));
  }

  follow(effects: Effects, rules: Rules): void {
    atOnce(this.following(effects, rules));
  }

  *following(effects: Effects, rules: Rules): Work {
    for (const [step, ofStep] of effects.setup.entries()) {
      this.setupStep = step;
      for (const effect of ofStep) this.apply(effect, rules);
      yield;
    }
    rules.endSetup();
    if ([effects.setup, effects.run].some((phase) => phase.some((ofStep) => ofStep.some(isSetId))))
      this.notes.add(SET_ID);
    yield* this.epochs.walk((step) => {
      [this.step, this.isOpen, this.updatesBeforeStep] = [step, false, this.updates];
      for (const effect of effects.run[step]) this.apply(effect, rules);
    });
  }

  /** Returns the run's present step, or undefined during the setup. */
  get call(): Step | undefined {
    return this.step < 0 ? undefined : this.program.run[this.step];
  }

  /** Returns how many updates the run has made so far. */
  get updates(): number {
    return this.updateEnds.length - 1;
  }

  /**
   * Returns the number of the update that the present effect belongs to. The first effect of a step begins a new one.
   */
  update(): number {
    if (!this.isOpen && this.step >= 0) this.updateEnds.push({ step: this.step });
    this.isOpen = true;
    return this.updates;
  }

  /** Ends the latest update, so that a crash can fall within this step. `bytes` says how much of a write is done by then. */
  split(bytes?: number): void {
    if (this.step >= 0 && bytes !== undefined) this.updateEnds[this.updates] = { step: this.step, bytes };
    this.isOpen = false;
  }

  /** Ends the latest update after the first of two changes that the present call makes to an inode. */
  splitEarly(): void {
    this.split(0);
    if (this.step >= 0) this.updateEnds[this.updates] = { ...this.updateEnds[this.updates], isEarly: true };
  }

  /**
   * Lets a rule other than `sync` make something durable. `keep` is what the rule `sync` returned, and it takes effect as
   * the present call begins. Only the walk may call it, since the crashes before then need an epoch of their own.
   */
  keepNow(keep: (step: number) => void): void {
    if (this.step >= 0) keep(this.epochs.endBefore(this.step, this.updatesBeforeStep));
  }

  /** Says that the model cannot represent the present call. The walk goes on, so the rule should do its best all the same. */
  refuse(reason: string): void {
    this.refusal ??=
      this.step < 0 ? { phase: 'setup', step: this.setupStep, reason } : { phase: 'run', step: this.step, reason };
  }

  private apply(effect: Effect, rules: Rules): void {
    switch (effect.kind) {
      case 'name':
        rules.name(effect);
        break;
      case 'inode':
        rules.inode(effect);
        break;
      case 'page':
        rules.page(effect);
        break;
      case 'truncate':
        rules.truncate(effect);
        break;
      case 'range':
        rules.range(effect);
        break;
      case 'replace':
        rules.replace(effect);
        break;
      case 'close':
        rules.close(effect);
        break;
      case 'evict':
        rules.evict(effect);
        break;
      case 'sync':
        if (this.step >= 0) this.epochs.beginSync(this.step, rules.sync(effect));
        break;
      default:
        throw new Error(`the walk has no rule for ${JSON.stringify(effect satisfies never)}`);
    }
  }
}
