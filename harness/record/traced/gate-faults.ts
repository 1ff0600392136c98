/** Injects faults into a traced program. The gate holds each call that a fault can hit, and this says what becomes of it. */
import { constants } from 'node:os';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Attempt } from '../faults/attempts.ts';
import { type FaultPlan, Injector, type Interference } from '../faults/injector.ts';
import { dataOf, GateCalls, givenOffsetOf, processOf, type Waiting } from './gate-calls.ts';
import { ARCHITECTURE, lackOfPerl } from './helpers.ts';
import { SYSTEM_CALLS } from './system-calls.ts';

/** The call that met the fault, to be found again in the trace. */
export interface Struck extends Interference {
  readonly call: Waiting;
  readonly attempt: Attempt;
}

export interface GateOptions {
  /** Until this holds, the program is being set up. */
  hasBegun?(): boolean;
  onFault?(): void;
  /** The standard input is a file, and the program is to get it through a pipe. */
  readonly pipesInput?: boolean;
}

/** Refuses at once where no fault could be injected. */
export function demandGate(): void {
  const lack = lackOfPerl();
  if (lack !== undefined) throw new InputError(`--faults for a traced program needs ${lack}.`);
}

export class FaultGate {
  readonly injector: Injector;
  struck: Struck | undefined = undefined;
  /** Why some call may have got past, or was not answered as it should be. */
  trouble: string | undefined = undefined;
  /** The calls that it has answered, and those that it told that the disk is full. */
  answered = 0;
  toldOfNoSpace = 0;
  private readonly calls: GateCalls;
  /** By number: the calls to hold. */
  readonly names = new Map<number, string>();

  constructor(
    plan: FaultPlan,
    dir: string,
    readonly options: GateOptions,
  ) {
    this.injector = new Injector(plan);
    this.calls = new GateCalls(dir, plan);
    for (const [name, { numbers }] of SYSTEM_CALLS) {
      const number = numbers?.[ARCHITECTURE];
      if (number !== undefined && (plan.kinds.includes('eio') || !name.includes('read'))) this.names.set(number, name);
    }
  }

  get strays(): boolean {
    return this.calls.strays;
  }

  /** For the numbers in a "call" line of gate.pl. */
  answer([thread, number, ...args]: number[]): string {
    this.answered++;
    const call = { thread, name: this.names.get(number) as string, args };
    try {
      const attempt = this.calls.attemptOf(call);
      if (attempt === undefined) return 'go';
      const interference = this.options.hasBegun?.() === false ? undefined : this.injector.meet(attempt);
      if (interference?.fault !== undefined) {
        this.struck = { ...interference, call, attempt };
        this.options.onFault?.();
      }
      if (interference?.errno === 'ENOSPC') this.toldOfNoSpace++;
      if (interference !== undefined) return replyFor(call, attempt, interference);
      this.calls.noteMade(attempt);
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (code === undefined) throw error;
      // The others mean that it was killed meanwhile, or gave a bad address.
      if (code === 'EACCES' || code === 'EPERM') this.trouble ??= `one of its processes cannot be read (${message})`;
    }
    return 'go';
  }
}

/** A write whose sync fails leaves the file's offset where it was. */
function replyFor(call: Waiting, { range }: Attempt, { errno, count }: Interference): string {
  const error = errno === undefined ? 0 : constants.errno[errno];
  if (count === undefined) return String(error);
  const offset = errno === undefined && givenOffsetOf(call) < 0 ? -1 : range?.offset;
  return [error, processOf(call.thread), call.args[0] | 0, offset, dataOf(call).toString('hex', 0, count)].join(' ');
}
