/** Follows what traced threads share and inherit: their descriptors, mappings, working directory, umask and user. */
import { basename } from 'node:path';
import { OWNER } from '../program/memory-tree.ts';
import type { Inclusion } from './inclusion.ts';
import { isFork } from './lineage.ts';
import type { MappedFile } from './mapped-files.ts';
import { isWithin } from './paths.ts';
import { isFlagged, numberIn, type Syscall } from './strace-log.ts';
import { type User, UserNamespace, userAfterExec } from './users.ts';

/** Describes a file that is open in the recording. */
export interface Recorded {
  /** This is its descriptor in the recording, where none is used twice. */
  readonly fd: number;
  readonly inclusion: Inclusion;
  /** Holds its flags, but for those that matter only as it opens. */
  readonly access: string;
  /** This many descriptions make their calls through it. */
  users: number;
}

/** An open file description is what one open makes, and what dup, fork, exec and mmap share. */
export interface Description {
  /** The file is now at this path, which is undefined once that name is gone. */
  path: string | undefined;
  /** This is undefined if the recording can get no change or sync through the description. */
  readonly recorded: Recorded | undefined;
  /** Linux treats a shared mapping as private, unless its file was opened for both reading and writing. */
  readonly readsAndWrites: boolean;
  offset: number;
  appends: boolean;
  /** The description was sent through a socket, so calls that are not followed may move its offset. */
  wasSent: boolean;
  references: number;
}

export type RecordedDescription = Description & { readonly recorded: Recorded };

export function isRecorded(description: Description | undefined): description is RecordedDescription {
  return description?.recorded !== undefined;
}

/** Describes a shared mapping of a recorded file, at the addresses `from` up to `until`. */
export interface Mapping {
  readonly from: number;
  readonly until: number;
  /** The address `from` shows this offset in the file. */
  readonly offset: number;
  readonly description: RecordedDescription;
  /** This is undefined if the real file was not watched. */
  readonly watched: MappedFile | undefined;
}

interface Table {
  readonly descriptors: Map<number, { readonly description: Description; closesOnExec: boolean }>;
  users: number;
}

/** Is one traced thread, which Linux calls a task. It has nothing to do with the tasks of the simulator. */
export interface Task {
  table: Table;
  fsContext: { cwd: string; umask: number };
  memory: { mappings: readonly Mapping[]; users: number };
  user: User;
  /** The task runs the program of this name. */
  name: string;
  /** This is its process's number in its PID namespace, if that is not powercut's. */
  readonly innerPid: number | undefined;
  /** The fork that made the task is not in the trace, so nothing is known of what it inherited. */
  readonly isOrphan: boolean;
}

export class Tasks {
  private readonly tasks = new Map<number, Task>();
  private isFirst = true;

  /** `onLastClose` is called with each description that no descriptor or mapping refers to any more. */
  constructor(
    private readonly first: Task['fsContext'],
    private readonly onLastClose: (description: Description) => void,
  ) {}

  of(pid: number): Task {
    const task = this.tasks.get(pid) ?? {
      table: { descriptors: new Map(), users: 1 },
      fsContext: { ...this.first },
      memory: { mappings: [], users: 1 },
      user: { namespace: new UserNamespace(), effective: OWNER, owner: OWNER },
      name: '',
      innerPid: undefined,
      isOrphan: !this.isFirst,
    };
    this.isFirst = false;
    this.tasks.set(pid, task);
    return task;
  }

  /** Returns the task that a name in /proc means to the `asker`, or undefined if it is not traced. */
  named(name: string, asker: Task): Task | undefined {
    if (name === 'self' || name === 'thread-self' || Number(name) === asker.innerPid) return asker;
    const inner = [...this.tasks.values()].filter(({ innerPid }) => innerPid === Number(name));
    return asker.innerPid !== undefined && inner.length > 0 ? inner[0] : this.tasks.get(Number(name));
  }

  /** Sets a descriptor. Without `description`, it is closed, or leads to something with no path. */
  install({ table }: Task, fd: number, description: Description | undefined, closesOnExec = false): void {
    const old = table.descriptors.get(fd)?.description;
    table.descriptors.delete(fd);
    if (description !== undefined) {
      description.references++;
      table.descriptors.set(fd, { description, closesOnExec });
    }
    if (old !== undefined) this.release(old);
  }

  setMappings({ memory }: Task, mappings: readonly Mapping[]): void {
    const old = memory.mappings;
    memory.mappings = mappings;
    for (const { description } of mappings) description.references++;
    for (const { description } of old) this.release(description);
  }

  /** Keeps the descriptions of a task's mappings open, until the result is called. */
  keepMapped({ memory: { mappings } }: Task): () => void {
    for (const { description } of mappings) description.references++;
    return () => {
      for (const { description } of mappings) this.release(description);
    };
  }

  /** Descriptors and working directories follow their files. Without `to`, the name `from` is gone. */
  move(moves: readonly { readonly from: string; readonly to?: string }[]): void {
    const moved = (path: string): string | undefined => {
      const move = moves.find(({ from }) => isWithin(path, from));
      return move === undefined ? path : move.to && move.to + path.slice(move.from.length);
    };
    const tasks = [...this.tasks.values()];
    for (const fsContext of new Set(tasks.map(({ fsContext }) => fsContext)))
      fsContext.cwd = moved(fsContext.cwd) ?? fsContext.cwd;
    const descriptions = new Set<Description>();
    for (const { descriptors } of new Set(tasks.map(({ table }) => table)))
      for (const { description } of descriptors.values()) descriptions.add(description);
    for (const each of descriptions) each.path &&= moved(each.path);
  }

  /**
   * Follows a call of the kind "task" that succeeded, or the end of a thread. `child` is strace's number for a fork's
   * child.
   */
  follow(call: Syscall, child = call.value): void {
    const { pid, name, args } = call;
    const task = this.of(pid);
    if (isFork(call)) this.fork(call, task, child);
    else if (name.startsWith('execve')) this.execute(task, String(args[name === 'execve' ? 0 : 1].strings[0] ?? ''));
    else if (name === 'exited') {
      if (--task.table.users === 0)
        for (const each of task.table.descriptors.keys()) this.install(task, each, undefined);
      this.leaveMemory(task);
      this.tasks.delete(pid);
    } else if (name === 'unshare') this.unshare(task, call);
    else if (name === 'umask') task.fsContext.umask = numberIn(args[0]);
    else if (name === 'fchdir') task.fsContext.cwd = String(args[0].path);
    else if (name === 'close_range') this.closeRange(task, call);
    else this.followDescriptor(task, call);
  }

  private release(description: Description): void {
    if (--description.references === 0) this.onLastClose(description);
  }

  private fork(call: Syscall, parent: Task, pid: number): void {
    const isThread = isFlagged(call, 'CLONE_THREAD');
    const child = { ...parent, innerPid: isThread || pid === call.value ? parent.innerPid : call.value };
    parent.table.users++;
    if (!isFlagged(call, 'CLONE_FILES')) this.unshareTable(child);
    if (!isFlagged(call, 'CLONE_FS')) child.fsContext = { ...parent.fsContext };
    if (isFlagged(call, 'CLONE_NEWUSER')) enterUserNamespace(child);
    if (isFlagged(call, 'CLONE_VM')) parent.memory.users++;
    else {
      child.memory = { mappings: [], users: 1 };
      this.setMappings(child, parent.memory.mappings);
    }
    this.tasks.set(pid, child);
  }

  private execute(task: Task, path: string): void {
    task.name = basename(path);
    task.user = userAfterExec(task.user);
    this.leaveMemory(task);
    this.unshareTable(task);
    for (const [each, { closesOnExec }] of task.table.descriptors)
      if (closesOnExec) this.install(task, each, undefined);
  }

  private unshare(task: Task, call: Syscall): void {
    const has = (...flags: string[]): boolean => flags.some((flag) => isFlagged(call, flag));
    if (has('CLONE_FILES')) this.unshareTable(task);
    if (has('CLONE_FS', 'CLONE_NEWNS', 'CLONE_NEWUSER')) task.fsContext = { ...task.fsContext };
    if (has('CLONE_NEWUSER')) enterUserNamespace(task);
  }

  private closeRange(task: Task, call: Syscall): void {
    const [first, last] = call.args;
    if (isFlagged(call, 'CLOSE_RANGE_UNSHARE')) this.unshareTable(task);
    const until = last.text.startsWith('~') ? Number.POSITIVE_INFINITY : numberIn(last) >>> 0;
    for (const [each, open] of task.table.descriptors) {
      if (each < numberIn(first) || each > until) continue;
      if (isFlagged(call, 'CLOSE_RANGE_CLOEXEC')) open.closesOnExec = true;
      else this.install(task, each, undefined);
    }
  }

  /** Follows close, the dups, fcntl and ioctl. */
  private followDescriptor(task: Task, call: Syscall): void {
    const { name, args, value } = call;
    const has = (...flags: string[]): boolean => flags.some((flag) => isFlagged(call, flag));
    const fd = numberIn(args[0]);
    const entry = task.table.descriptors.get(fd);
    if (name === 'close') this.install(task, fd, undefined);
    else if (name.startsWith('dup') || has('F_DUPFD', 'F_DUPFD_CLOEXEC')) {
      if (value !== fd) this.install(task, value, entry?.description, has('O_CLOEXEC', 'F_DUPFD_CLOEXEC'));
    } else if (entry !== undefined) {
      if (has('F_SETFD', 'FIOCLEX', 'FIONCLEX')) entry.closesOnExec = has('FD_CLOEXEC', 'FIOCLEX');
      if (has('F_SETFL')) entry.description.appends = has('O_APPEND');
    }
  }

  private leaveMemory(task: Task): void {
    if (--task.memory.users === 0) this.setMappings(task, []);
    task.memory = { mappings: [], users: 1 };
  }

  private unshareTable(task: Task): void {
    const shared = task.table;
    if (shared.users === 1) return;
    shared.users--;
    task.table = { descriptors: new Map(), users: 1 };
    for (const [fd, { description, closesOnExec }] of shared.descriptors)
      this.install(task, fd, description, closesOnExec);
  }
}

function enterUserNamespace(task: Task): void {
  task.user = { ...task.user, namespace: new UserNamespace(task.user.namespace) };
}

/** Returns the description that a call's first argument, or another, leads to. */
export function descriptionOf({ args }: Syscall, task: Task, at = 0): Description | undefined {
  return task.table.descriptors.get(numberIn(args[at]))?.description;
}
