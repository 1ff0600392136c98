/**
 * The one walk over a program's calls, which every model shares. It hands each effect to the model's rules, numbers the
 * updates that the rules make, and cuts the run into epochs. An update is a piece of a call that a crash cannot split.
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

/** The effects that can be of this kind. Some kinds share one type, which `Extract` would leave out. */
export type EffectOf<Kind extends Effect['kind'], Each = Effect> = Each extends { readonly kind: infer Kinds }
  ? Kind extends Kinds
    ? Each
    : never
  : never;

/** What a model makes of each kind of effect. No rule is optional, so a model has to say so if it ignores one. */
export type Rules = {
  readonly [Kind in Exclude<Effect['kind'], 'sync'>]: (effect: EffectOf<Kind>) => void;
} & {
  /** A sync of the run begins. The result is called when it returns, with the step at which it does. */
  sync(effect: EffectOf<'sync'>): (step: number) => void;
  /** The setup has ended, and all that it did counts as synced. */
  endSetup(): void;
};

/** Where an update ends: with its step, or within it as in a Direction. */
export interface Place {
  readonly step: number;
  readonly bytes?: number;
  readonly isEarly?: boolean;
}

/** A recorded call for which a model has no rule. */
export interface Refusal {
  readonly phase: 'setup' | 'run';
  /** The call's index among the steps of that phase. */
  readonly step: number;
  /** The end of a sentence, such as "it has no extended attributes". */
  readonly reason: string;
}

export class Walk<Epoch extends EpochEnd = EpochEnd> {
  readonly epochs: Epochs<Epoch>;
  /** Where each update ends. All of the setup is update 0. */
  readonly places: Place[] = [{ step: -1 }];
  /** Sentences that a pass in this model must print, such as what it did not cover. The rules add them. */
  readonly notes = new Set<string>();
  /** The first call that the rules refused. With one, the model's states are not searched, and its mode is incomplete. */
  refusal: Refusal | undefined = undefined;
  /** The index of the run's present step, or -1 during the setup. */
  step = -1;
  private setupStep = 0;
  /** Whether the latest update takes more effects. */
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
      [this.step, this.isOpen] = [step, false];
      for (const effect of effects.run[step]) this.apply(effect, rules);
    });
  }

  /** The run's present step, or undefined during the setup. */
  get call(): Step | undefined {
    return this.step < 0 ? undefined : this.program.run[this.step];
  }

  /** How many updates the run has made so far. */
  get updates(): number {
    return this.places.length - 1;
  }

  /** The number of the update that the present effect belongs to. The first effect of a step begins a new one. */
  update(): number {
    if (!this.isOpen && this.step >= 0) this.places.push({ step: this.step });
    this.isOpen = true;
    return this.updates;
  }

  /** Ends the latest update, so that a crash can fall within this step. `bytes` says how much of a write is done by then. */
  split(bytes?: number): void {
    if (this.step >= 0 && bytes !== undefined) this.places[this.updates] = { step: this.step, bytes };
    this.isOpen = false;
  }

  /** Ends the latest update after the first of two changes that the present call makes to an inode. */
  splitEarly(): void {
    this.split(0);
    if (this.step >= 0) this.places[this.updates] = { ...this.places[this.updates], isEarly: true };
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
