/** Gives each call of a program what the simulated disk needs to know about it beyond its arguments. */
import { invariant } from '../../../engine/sim/errors.ts';
import type { ProgramCall, ProgramCallOf, Xattrs } from './calls.ts';
import type { CountedPiece, Effect } from './effects.ts';
import { effectsOf, isCall, type Program, type Step } from './program.ts';

/** A whole page of a mapped file, without the zeros at its end. */
export interface StoredPage {
  readonly fd: number;
  readonly index: number;
  readonly bytes: Uint8Array;
}

/** `overlaps` is the step's. A call that makes a file has an `xattrSet` if that file inherits an ACL. */
export type DiskCall = { readonly overlaps?: number; readonly xattrSet?: number } & (
  | Exclude<ProgramCall, { readonly op: 'fallocate' | 'store' | 'xattr' | 'fxattr' }>
  | (ProgramCallOf<'fallocate'> & { readonly pieces: readonly CountedPiece[] })
  /** The last of a series of stores has the pages of them all, and the others have none. `wait` is as for a write. */
  | (ProgramCallOf<'store'> & { readonly pages: readonly StoredPage[]; readonly wait?: boolean })
  /** The disk has no blocks for extended attributes. An inode holds the index of its set among `xattrSets`. */
  | (ProgramCallOf<'xattr' | 'fxattr'> & { readonly xattrSet: number })
);

export interface DiskCalls {
  /** By step. A step that is no call has undefined. */
  readonly setup: readonly (DiskCall | undefined)[];
  readonly run: readonly (DiskCall | undefined)[];
  /** Every set of extended attributes that a file ever has. The first is the empty one. */
  readonly xattrSets: readonly (Xattrs | undefined)[];
}

const known = new WeakMap<Program, DiskCalls>();

export function diskCallsOf(program: Program): DiskCalls {
  const calls = known.get(program) ?? workOut(program);
  known.set(program, calls);
  return calls;
}

function workOut(program: Program): DiskCalls {
  const xattrSets: (Xattrs | undefined)[] = [undefined];
  const numbers = new Map([[JSON.stringify(undefined), 0]]);
  const numberOf = (xattrs: Xattrs | undefined): number => {
    const key = JSON.stringify(xattrs);
    const number = numbers.get(key) ?? xattrSets.push(xattrs) - 1;
    numbers.set(key, number);
    return number;
  };
  const callsOf = (phase: 'setup' | 'run'): (DiskCall | undefined)[] =>
    program[phase].map((step, at) => {
      if (!isCall(step)) return undefined;
      if ((step.op === 'open' || step.op === 'mkdir') && xattrSets.length > 1) {
        const [first] = effectsOf(program)[phase][at];
        return first?.kind === 'inode' ? { ...step, xattrSet: numberOf(first.inode.xattrs) } : step;
      }
      if (step.op !== 'fallocate' && step.op !== 'store' && step.op !== 'xattr' && step.op !== 'fxattr') return step;
      const effects = effectsOf(program)[phase][at];
      if (step.op === 'fallocate') return { ...step, pieces: effects.filter((effect) => effect.kind === 'range') };
      if (step.op === 'store') return { ...step, pages: effects.flatMap((each) => storedPageOf(each, program[phase])) };
      invariant(effects[0].kind === 'inode', 'an extended attribute changes its inode');
      return { ...step, xattrSet: numberOf(effects[0].inode.xattrs) };
    });
  return { setup: callsOf('setup'), run: callsOf('run'), xattrSets };
}

function storedPageOf(effect: Effect, steps: readonly Step[]): StoredPage[] {
  if (effect.kind !== 'page') return [];
  const step = steps[effect.storedBy ?? -1];
  invariant(step?.op === 'store', 'a page of a series of stores names its store');
  return [{ fd: step.fd, index: effect.index, bytes: effect.bytes }];
}
