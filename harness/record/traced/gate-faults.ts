/** Injects faults into a traced program. The gate holds each call that a fault can hit, and this says what becomes of it. */
import { constants } from 'node:os';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Attempt } from '../faults/attempts.ts';
import { type FaultPlan, Injector, type Interference } from '../faults/injector.ts';
import { CannotInject, type Numberer } from './description-names.ts';
import { dataOf, GateCalls, givenOffsetOf, type HeldCall } from './gate-calls.ts';
import { GateDescriptions } from './gate-descriptions.ts';
import { ARCHITECTURE, lackOfPerl } from './helpers.ts';
import { SYSTEM_CALLS } from './system-calls.ts';

/** Describes a call that met the fault, so that it can be found again in the trace. */
export interface FaultedCall extends Interference {
  readonly call: HeldCall;
  readonly attempt: Attempt;
  /** The trace had this many lines when the call was answered. */
  readonly lines: number;
}

/** The gate can find these things out while it holds a call. */
export interface GateQueries {
  readonly numberOf: Numberer;
  countLines(): number;
}

export interface GateOptions {
  /** Until this returns true, the program is being set up. */
  hasBegun?(): boolean;
  onFault?(): void;
  /** The standard input is a file, and the program is to get it through a pipe. */
  readonly pipesInput?: boolean;
}

/** These calls are held only for the fault "fsync", and fcntl only with F_SETSIG. */
const FOR_WRITEBACK = ['fcntl', 'mmap', 'msync', 'syncfs', 'sync_file_range'];

/** Throws at once on a machine where no fault could be injected. */
export function demandGate(): void {
  const lack = lackOfPerl();
  if (lack !== undefined) throw new InputError(`--faults for a traced program needs ${lack}.`);
}

export class FaultGate {
  readonly injector: Injector;
  faulted: FaultedCall | undefined = undefined;
  /** These later synchronous writes took their data, and then returned the same error of writeback. */
  readonly repeatedErrors: FaultedCall[] = [];
  /** Says why some call may have got past, or was not answered as it should be. */
  trouble: string | undefined = undefined;
  /** Counts the calls that were answered. `toldOfNoSpace` counts those that were told that the disk is full. */
  answered = 0;
  toldOfNoSpace = 0;
  private readonly calls: GateCalls;
  private descriptions: GateDescriptions | undefined = undefined;
  /** Maps the number of each call that is to be held to its name. */
  readonly names = new Map<number, string>();

  constructor(
    readonly plan: FaultPlan,
    private readonly dir: string,
    readonly options: GateOptions,
  ) {
    this.injector = new Injector(plan);
    this.calls = new GateCalls(dir, plan);
    for (const [name, { numbers }] of SYSTEM_CALLS) {
      const number = numbers?.[ARCHITECTURE];
      const only = name.includes('read') ? 'eio' : FOR_WRITEBACK.includes(name) ? 'fsync' : undefined;
      if (number !== undefined && (only === undefined || plan.kinds.includes(only))) this.names.set(number, name);
    }
  }

  get namedOtherFolder(): boolean {
    return this.calls.namedOtherFolder;
  }

  /** Takes the numbers in a "call" line of gate.pl, and returns the reply. */
  async answer([thread, number, ...args]: number[], held: GateQueries): Promise<string> {
    this.answered++;
    const call = { thread, name: this.names.get(number) as string, args };
    try {
      return await this.decide(call, held);
    } catch (error) {
      this.noteError(error);
      return 'go';
    }
  }

  private async decide(call: HeldCall, { numberOf, countLines }: GateQueries): Promise<string> {
    this.descriptions ??= new GateDescriptions(this.dir, numberOf);
    if (call.name === 'mmap') {
      const writable = await this.descriptions.noteMapping(call);
      if (writable !== undefined) this.injector.noteWritableMapping(writable);
      return 'go';
    }
    const bare = this.calls.attemptOf(call);
    if (bare === undefined) return 'go';
    const hasBegun = this.options.hasBegun?.() !== false;
    const attempt = hasBegun ? await this.descriptions.complete(call, bare, this.injector.needs(bare)) : bare;
    const interference = hasBegun ? this.injector.meet(attempt) : undefined;
    if (interference === undefined) {
      this.calls.noteMade(attempt);
      return 'go';
    }
    const { fault, errno, count } = interference;
    if (fault !== undefined) {
      this.faulted = { ...interference, call, attempt, lines: countLines() };
      this.options.onFault?.();
    } else if (errno !== undefined && count !== undefined)
      this.repeatedErrors.push({ ...interference, call, attempt, lines: countLines() });
    if (errno === 'ENOSPC') this.toldOfNoSpace++;
    return replyFor(call, attempt, interference);
  }

  /** Notes why a held call could not be read. An error that is no such reason is thrown on. */
  private noteError(error: unknown): void {
    const { code, message } = error as NodeJS.ErrnoException;
    if (error instanceof CannotInject) this.trouble ??= message;
    else if (code === undefined) throw error;
    // Any other code means that the process was killed meanwhile, or gave a bad address.
    else if (code === 'EACCES' || code === 'EPERM') this.trouble ??= `one of its processes cannot be read (${message})`;
  }
}

/** A write whose sync fails leaves the file's offset where it was. */
function replyFor(call: HeldCall, { range }: Attempt, { errno, count }: Interference): string {
  const error = errno === undefined ? 0 : constants.errno[errno];
  if (count === undefined) return String(error);
  const offset = errno === undefined && givenOffsetOf(call) < 0 ? -1 : range?.offset;
  return [error, call.thread, call.args[0] | 0, offset, dataOf(call).toString('hex', 0, count)].join(' ');
}
