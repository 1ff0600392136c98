/** What traced threads share and inherit: their descriptors, their working directory and their umask. */
import { basename } from 'node:path';
import type { Claim } from './claim.ts';
import { hasFlag, numberIn, type Syscall } from './strace-log.ts';

/** An open file description: what dup, fork and exec share. */
export interface Description {
  /** Its descriptor in the recording, where none is used twice. */
  readonly fd: number;
  readonly claim: Claim;
  offset: number;
  appends: boolean;
  references: number;
}

interface Table {
  readonly descriptors: Map<number, { readonly description: Description; closesOnExec: boolean }>;
  users: number;
}

export interface Task {
  table: Table;
  place: { cwd: string; umask: number };
  /** Its shared mappings of recorded files. */
  memory: { mappings: readonly { readonly from: number; readonly until: number; readonly path: string }[] };
  /** The program that it runs. */
  name: string;
}

export const TASK_CALLS = [
  ...['fork', 'vfork', 'clone', 'clone3', 'execve', 'execveat', 'unshare', 'umask', 'fchdir'],
  ...['close', 'close_range', 'dup', 'dup2', 'dup3', 'fcntl', 'fcntl64'],
];

export class Tasks {
  private readonly tasks = new Map<number, Task>();

  /** `onLastClose` hears of a description that no descriptor refers to any more. */
  constructor(
    private readonly first: Task['place'],
    private readonly onLastClose: (description: Description) => void,
  ) {}

  of(pid: number): Task {
    const task = this.tasks.get(pid) ?? {
      table: { descriptors: new Map(), users: 1 },
      place: { ...this.first },
      memory: { mappings: [] },
      name: '',
    };
    this.tasks.set(pid, task);
    return task;
  }

  /** Without `description`, the descriptor leads to nothing that is recorded. */
  install({ table }: Task, fd: number, description: Description | undefined, closesOnExec = false): void {
    const old = table.descriptors.get(fd)?.description;
    table.descriptors.delete(fd);
    if (description !== undefined) {
      description.references++;
      table.descriptors.set(fd, { description, closesOnExec });
    }
    if (old !== undefined && --old.references === 0) this.onLastClose(old);
  }

  /** For one of TASK_CALLS that succeeded, or the end of a thread. */
  follow({ pid, name, args, value }: Syscall): void {
    const task = this.of(pid);
    const has = (flag: string): boolean => args.some((argument) => hasFlag(argument, flag));
    const fd = numberIn(args[0]);
    const entry = task.table.descriptors.get(fd);
    if (/^(v?fork|clone)/.test(name)) {
      const place = has('CLONE_FS') ? task.place : { ...task.place };
      const child = { ...task, place, memory: has('CLONE_VM') ? task.memory : { ...task.memory } };
      task.table.users++;
      if (!has('CLONE_FILES')) this.unshare(child);
      this.tasks.set(value, child);
    } else if (name.startsWith('execve')) {
      task.name = basename(String(args[name === 'execve' ? 0 : 1].strings[0] ?? ''));
      task.memory = { mappings: [] };
      this.unshare(task);
      for (const [each, { closesOnExec }] of task.table.descriptors)
        if (closesOnExec) this.install(task, each, undefined);
    } else if (name === 'exited') {
      if (--task.table.users === 0)
        for (const each of task.table.descriptors.keys()) this.install(task, each, undefined);
      this.tasks.delete(pid);
    } else if (name === 'unshare') {
      if (has('CLONE_FILES')) this.unshare(task);
      if (has('CLONE_FS')) task.place = { ...task.place };
    } else if (name === 'umask') task.place.umask = numberIn(args[0]);
    else if (name === 'fchdir') task.place.cwd = String(args[0].path);
    else if (name === 'close') this.install(task, fd, undefined);
    else if (name === 'close_range') {
      if (has('CLOSE_RANGE_UNSHARE')) this.unshare(task);
      const last = args[1].text.startsWith('~') ? Number.POSITIVE_INFINITY : numberIn(args[1]) >>> 0;
      for (const [each, open] of task.table.descriptors) {
        if (each < fd || each > last) continue;
        if (has('CLOSE_RANGE_CLOEXEC')) open.closesOnExec = true;
        else this.install(task, each, undefined);
      }
    } else if (name.startsWith('dup') || has('F_DUPFD') || has('F_DUPFD_CLOEXEC')) {
      if (value !== fd) this.install(task, value, entry?.description, has('O_CLOEXEC') || has('F_DUPFD_CLOEXEC'));
    } else if (entry !== undefined) {
      if (has('F_SETFD') || has('FIOCLEX') || has('FIONCLEX')) entry.closesOnExec = has('FD_CLOEXEC') || has('FIOCLEX');
      if (has('F_SETFL')) entry.description.appends = has('O_APPEND');
    }
  }

  private unshare(task: Task): void {
    const shared = task.table;
    if (shared.users === 1) return;
    shared.users--;
    task.table = { descriptors: new Map(), users: 1 };
    for (const [fd, { description, closesOnExec }] of shared.descriptors)
      this.install(task, fd, description, closesOnExec);
  }
}
