/** Follows the traced calls that failed: by themselves, for an injected fault, or because the gate held them up. */
import { failureMatters, type Step } from '../program/program.ts';
import { dataIn, followWrite } from './file-calls.ts';
import type { FaultedCall, FaultGate } from './gate-faults.ts';
import type { Locator } from './locator.ts';
import { isWithin, pathsIn } from './paths.ts';
import type { ProgramBuilder } from './program-builder.ts';
import { numberIn, type Syscall } from './strace-log.ts';
import { type Description, descriptionOf, isRecorded, type Task } from './tasks.ts';

function takesPath({ row }: Syscall): boolean {
  return row?.paths !== undefined;
}

/**
 * Returns the description that a call goes through. For an msync, that is the one of the first mapping in its range.
 */
function reachedBy(call: Syscall, task: Task): Description | undefined {
  if (call.name !== 'msync') return descriptionOf(call, task);
  const [address, length] = call.args.map(numberIn);
  const reached = task.memory.mappings.filter(({ from, until }) => from < address + length && address < until);
  return reached.sort((left, right) => left.from - right.from)[0]?.description;
}

function subjectOf(call: Syscall, task: Task): string | undefined {
  if (call.name === 'msync') return reachedBy(call, task)?.path;
  return takesPath(call) ? pathsIn(call, task.fsContext.cwd).paths[0] : call.args[0]?.path;
}

export class FailedCalls {
  /** This step met the fault. */
  faultedStep: Step | undefined = undefined;
  private readonly faulted: FaultedCall | undefined;
  /** The log has yet to show these repeats of the fault's error. */
  private readonly repeatedErrors: FaultedCall[];
  /** Maps each thread to its call on a file that a signal has just broken off. */
  private readonly interrupted = new Map<number, string>();

  constructor(
    private readonly builder: ProgramBuilder,
    private readonly locator: Locator,
    faults: Pick<FaultGate, 'faulted' | 'repeatedErrors'> | undefined,
  ) {
    this.faulted = faults?.faulted;
    this.repeatedErrors = [...(faults?.repeatedErrors ?? [])];
  }

  /** Takes any call, and says whether it is a failed one, which has then been dealt with. */
  take(call: Syscall, task: Task): boolean {
    const { faulted } = this;
    this.watchSignals(call, task);
    if (faulted !== undefined && this.faultedStep === undefined && isStruck(call, task, faulted))
      this.faultedStep = this.noteFault(call, task, faulted);
    else if (call.errno === undefined) return false;
    else {
      const echo = this.repeatedErrors.findIndex((each) => isStruck(call, task, each));
      if (echo >= 0) this.noteFault(call, task, this.repeatedErrors.splice(echo, 1)[0]);
      this.noteFailure(echo >= 0 ? { ...call, name: `sync of the ${call.name} to` } : call, task);
    }
    return true;
  }

  private noteFailure(call: Syscall, task: Task): void {
    const { name, errno = '' } = call;
    if (!failureMatters(name, errno) || errno.startsWith('ERESTART')) return;
    const path = subjectOf(call, task);
    const isInside = path !== undefined && isWithin(path, this.builder.dir);
    // A descriptor that is not open leads nowhere, so a failed sync of it may have been meant for any file.
    if (isInside || (path === undefined && name.includes('sync')))
      this.builder.append({ op: 'failed', name, errno, path });
  }

  private noteFault(call: Syscall, task: Task, { attempt, errno, count }: FaultedCall): Step | undefined {
    const { builder } = this;
    const found = takesPath(call) ? undefined : reachedBy(call, task);
    const description = isRecorded(found) ? found : undefined;
    if (attempt.op === 'write' || attempt.op === 'fsync' || attempt.op === 'msync')
      description?.recorded.inclusion.keep();
    if (count !== undefined && description !== undefined) {
      followWrite(builder, { ...call, value: count }, errno === undefined ? description : { ...description });
    } else {
      builder.append({
        op: 'failed',
        name: call.name,
        errno: errno ?? '',
        fd: description?.recorded.inclusion.isKept ? description.recorded.fd : undefined,
        path: builder.dir + (attempt.from ?? attempt.path),
      });
    }
    return builder.lastStep;
  }

  /** A call that waits at the gate can fail with EINTR, which one on a file otherwise never does. */
  private watchSignals(call: Syscall, task: Task): void {
    const { interrupted } = this;
    const { pid, name, errno } = call;
    if (errno === 'ERESTARTSYS') {
      const path = takesPath(call) ? subjectOf(call, task) : undefined;
      if (path === undefined ? isRecorded(descriptionOf(call, task)) : !this.locator.isStandIn(path))
        interrupted.set(pid, name);
    } else if (name === 'rt_sigreturn' && errno === 'EINTR' && interrupted.has(pid))
      this.builder.doubtProgram(`had its ${interrupted.get(pid)} broken off by a signal, as powercut held it up`);
    else if (name === 'rt_sigreturn' || name === interrupted.get(pid)) interrupted.delete(pid);
  }
}

function isStruck(call: Syscall, task: Task, { call: { thread, name }, errno, count }: FaultedCall): boolean {
  if (call.pid !== thread || call.name !== name || call.errno !== errno) return false;
  if (!takesPath(call) && name !== 'syncfs' && !isRecorded(reachedBy(call, task))) return false;
  return errno !== undefined || (call.value === count && dataIn({ ...call, value: count + 1 }) !== undefined);
}
