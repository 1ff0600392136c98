/**
 * Turns the system calls of a whole tree of processes into the steps of one program. system-calls.ts gives each call its
 * kind, and this hands it to the part that follows that kind:
 *
 *   task, owner   tasks.ts, users.ts     what each thread has open and mapped, where it is, and who it is
 *   open          opens.ts               a description, and for a file that matters, an open of the recording
 *   name          name-calls.ts          changes by path, once locator.ts has said where the path led
 *   read, write,  file-calls.ts          changes and syncs by descriptor
 *   file
 *   mapping       mapping-calls.ts       msync, and which files stores.ts has to compare
 *   special       special-calls.ts       the rest
 *
 * A call with no kind, or with arguments that its part does not know, leaves the recording in doubt.
 */
import type { Work } from '../../pacing.ts';
import { FailedCalls } from './failed-calls.ts';
import { dataIn, followFileCall, followRead, followWrite, landingOf } from './file-calls.ts';
import type { FaultGate } from './gate-faults.ts';
import { lineageOf } from './lineage.ts';
import { Locator } from './locator.ts';
import type { MappedFiles } from './mapped-files.ts';
import { Mappings } from './mapping-calls.ts';
import { NameCalls } from './name-calls.ts';
import { Opens } from './opens.ts';
import { inOrder, lineOf, withFailureAt } from './order.ts';
import { cwdIn, isWithin, pathsIn } from './paths.ts';
import type { ProgramBuilder } from './program-builder.ts';
import { followSpecialCall } from './special-calls.ts';
import { Stores } from './stores.ts';
import { hasFlag, isFlagged, numberIn, type Syscall } from './strace-log.ts';
import { type Description, descriptionOf, isRecorded, type Task, Tasks } from './tasks.ts';
import { changedUser } from './users.ts';

const ID_MAP = /^\/proc\/(\d+)\/(uid|gid)_map$/;

export interface Listener {
  /** `onData` gets the bytes of this file, as they are written or read. */
  readonly path: string;
  onData(data: Buffer): void;
}

/** Holds what is known of a run, apart from its calls. */
export interface RunContext {
  readonly cwd: string;
  readonly output: Listener;
  readonly input: Listener | undefined;
  /** Turns a path that leads through a bind mount into the folder's own path. */
  readonly unbind: (path: string) => string;
  readonly mapped: Pick<MappedFiles, 'scans' | 'byLine'>;
  readonly faults: Pick<FaultGate, 'faulted' | 'repeatedErrors'> | undefined;
}

/** strace cannot read the registers or descriptors of a thread that has just been killed. Any effect of that call shows in the real folder. */
function isGarbled({ isLastBeforeKill, row, name, errno, result }: Syscall): boolean {
  if (!isLastBeforeKill) return false;
  return row === undefined
    ? name.startsWith('number ')
    : row.program === 'open' && errno === undefined && result.path === undefined;
}

export class Translator {
  readonly locator: Locator;
  readonly opens: Opens;
  readonly names: NameCalls;
  readonly mappings: Mappings;
  readonly failed: FailedCalls;
  private readonly tasks: Tasks;
  private readonly stores: Stores;

  constructor(
    readonly builder: ProgramBuilder,
    private readonly context: RunContext,
  ) {
    this.tasks = new Tasks({ cwd: context.cwd, umask: process.umask() }, (description) => this.close(description));
    this.locator = new Locator(builder, this.tasks, context.unbind);
    this.opens = new Opens(builder, this.locator, context.output.path);
    this.names = new NameCalls(builder, this.tasks, this.opens);
    this.stores = new Stores(builder, context.mapped.scans);
    this.mappings = new Mappings(builder, this.tasks, this.stores, context.mapped.byLine);
    this.failed = new FailedCalls(builder, this.locator, context.faults);
  }

  *translate(calls: readonly Syscall[]): Work {
    const { builder, tasks } = this;
    const { children, isAmbiguous } = lineageOf(calls);
    if (isAmbiguous) builder.doubtProgram('made processes in a PID namespace that strace could not tell apart');
    const offsetOf = (write: Syscall): number | undefined => {
      const description = descriptionOf(write, tasks.of(write.pid));
      const isKept = isRecorded(description) && description.recorded.inclusion.isKept;
      return isKept ? landingOf(builder, write, description).offset : undefined;
    };
    const faulted = this.context.faults?.faulted;
    const placed = faulted === undefined ? calls : withFailureAt(calls, faulted.call.thread, faulted.lines);
    for (const call of inOrder(placed, offsetOf)) {
      yield;
      const task = tasks.of(call.pid);
      task.fsContext.cwd = cwdIn(call) ?? task.fsContext.cwd;
      builder.now = { at: lineOf(call), returned: call.returned, executable: task.name, seconds: call.seconds };
      builder.caller = task.user;
      builder.passTime(call.seconds);
      yield* this.stores.catchUp(lineOf(call));
      if (isGarbled(call)) continue;
      if (call.row === undefined)
        builder.doubtProgram(`made the system call ${call.name}, which powercut does not know`);
      else if (isFlagged(call, 'CLONE_UNTRACED')) builder.doubtProgram('started a thread that strace cannot follow');
      // An msync that gives ENOMEM has skipped the addresses that are not mapped, and synced the rest.
      else if (call.name === 'msync' && call.errno === 'ENOMEM') this.follow(call, task, undefined);
      // What a thread was doing as its process ended shows in the real folder, if it did anything.
      else if (!this.failed.take(call, task) && !Number.isNaN(call.value)) this.follow(call, task, children.get(call));
    }
    yield* this.stores.catchUp(Number.POSITIVE_INFINITY);
  }

  private follow(call: Syscall, task: Task, child: number | undefined): void {
    const kind = call.row?.program;
    const endsProcess = call.name === 'exited' && task.memory.users === 1;
    // A process that is killed is not held first, so its last stores are found only later.
    if (endsProcess) this.stores.afterNextScan(this.tasks.keepMapped(task));
    if (kind === 'task') this.tasks.follow(call, child);
    else if (kind === 'owner') task.user = changedUser(task.user, call);
    else if (kind === 'open') {
      const { description, closesOnExec } = this.opens.open(call, task);
      this.tasks.install(task, call.value, description, closesOnExec);
    } else if (kind === 'name') this.onPaths(call, task);
    else if (kind === 'read' || kind === 'write' || kind === 'file') this.onDescriptor(call, task);
    else if (kind === 'mapping') this.mappings.follow(call, task);
    else if (kind === 'special') followSpecialCall(this, call, task);
    else if (kind === 'refused') this.builder.doubtProgram(`made a ${call.name} that strace failed to refuse`);
  }

  private close(description: Description): void {
    if (description.recorded === undefined) return;
    this.stores.release(description);
    this.opens.close(description.recorded);
  }

  private onDescriptor(call: Syscall, task: Task): void {
    const { builder } = this;
    const { name, row, args } = call;
    const description = descriptionOf(call, task);
    if (name === 'ioctl') this.tasks.follow(call);
    if (this.passOnData(call, task)) return;
    if (!isRecorded(description)) {
      const path = this.context.unbind(args[0].path ?? '');
      const mayChange = name !== 'lseek' && name !== 'ioctl' && row?.program !== 'read';
      if (mayChange && isWithin(path, builder.dir) && !this.locator.isStandIn(path))
        builder.doubtFile(path, `got a ${name} through a descriptor whose open was not recorded`);
    } else if (row?.program === 'read') followRead(call, description);
    else if (row?.program === 'write') followWrite(builder, call, description);
    else followFileCall(builder, this.opens, call, description, task);
  }

  /** Says whether a call's bytes are marks, the program's input, or the ids of a user namespace, and hands them on. */
  private passOnData(call: Syscall, task: Task): boolean {
    const { output, input } = this.context;
    const [kind, path] = [call.row?.program, call.args[0].path ?? ''];
    const [, pid, ids] = (kind === 'write' && ID_MAP.exec(path)) || [];
    const listener =
      kind === 'write' && path === output.path ? output : kind === 'read' && path === input?.path && input;
    if (!listener && pid === undefined) return false;
    const data = dataIn(call);
    if (data === undefined) this.builder.doubtProgram(`moved ${call.value} bytes at once, more than strace shows`);
    else if (listener) listener.onData(data);
    else this.tasks.named(pid, task)?.user.namespace.map(ids as 'uid' | 'gid', String(data));
    return true;
  }

  private onPaths(call: Syscall, task: Task): void {
    const { builder } = this;
    const { paths, rest } = pathsIn(call, task.fsContext.cwd);
    const has = (flag: string): boolean => rest.some((argument) => hasFlag(argument, flag));
    const follows = has('AT_SYMLINK_FOLLOW') || (call.row?.follows === true && !has('AT_SYMLINK_NOFOLLOW'));
    const own = paths[0] === undefined ? descriptionOf(call, task) : undefined;
    const [first, ...others] = paths.map((path, at) =>
      own?.path !== undefined && at === 0
        ? { path: own.path, description: own }
        : this.locator.locate(path ?? `/proc/self/fd/${numberIn(call.args[0])}`, at === 0 && (follows || !path), task),
    );
    const { description } = first;
    // With neither a path nor a description, the descriptor came from elsewhere, and only strace knows its file.
    const real =
      paths[0] === undefined && own === undefined ? this.context.unbind(call.args[0].path ?? '') : first.path;
    if (task.isOrphan) builder.doubtProgram(`made a ${call.name} in a process whose start was not recorded`);
    else if (call.name !== 'linkat' && isRecorded(description) && (own !== undefined || description.path === undefined))
      followFileCall(builder, this.opens, call, description, task, rest);
    else this.names.follow(call, [real, ...others.map(({ path }) => path)], rest, task);
  }
}
