/** Follows the traced calls that change no one file, and are harmless or not by their arguments. */
import { SOCKET } from './folder.ts';
import type { Locator } from './locator.ts';
import type { NameCalls } from './name-calls.ts';
import { deviceOf, isWithin, pathsIn, socketIn } from './paths.ts';
import type { ProgramBuilder } from './program-builder.ts';
import { textOf } from './spelling.ts';
import { isFlagged, type Syscall } from './strace-log.ts';
import type { Task } from './tasks.ts';

/** A new mount of one of these shows no file that was there before. */
const EMPTY_FILE_SYSTEMS = ['proc', 'sysfs', 'tmpfs', 'devpts', 'mqueue'];
const PROPAGATIONS = ['MS_PRIVATE', 'MS_SLAVE', 'MS_SHARED', 'MS_UNBINDABLE'];

export interface Parts {
  readonly builder: ProgramBuilder;
  readonly locator: Locator;
  readonly names: NameCalls;
}

function absolute(path: string, { fsContext }: Task): string {
  return path.startsWith('/') ? path : `${fsContext.cwd}/${path}`;
}

function mount({ builder, locator }: Parts, call: Syscall, task: Task): void {
  const [point, type] = [1, 2].map((at) => textOf(call.args[at].strings[0] ?? Buffer.alloc(0)));
  const { path } = locator.locate(absolute(point, task), true, task);
  const has = (flag: string): boolean => isFlagged(call, flag);
  const isApart = path !== '/' && !isWithin(path, builder.dir) && !isWithin(builder.dir, path);
  const isNew = EMPTY_FILE_SYSTEMS.includes(type) && !['MS_BIND', 'MS_MOVE', 'MS_REMOUNT'].some(has);
  if (isApart && isNew) locator.mountPoints.push(path);
  else if (!(PROPAGATIONS.some(has) && !has('MS_BIND')))
    builder.doubtProgram(`called mount on ${path}, after which powercut cannot tell where paths lead`);
}

function noteSent({ args }: Syscall, task: Task): void {
  for (const [, list] of args[1].text.matchAll(/SCM_RIGHTS, cmsg_data=\[([^\]]*)/g)) {
    for (const fd of list.match(/\d+/g) ?? []) {
      const description = task.table.descriptors.get(Number(fd))?.description;
      if (description !== undefined) description.wasSent = true;
    }
  }
}

/** Follows a call of the kind "special" that succeeded. */
export function followSpecialCall(parts: Parts, call: Syscall, task: Task): void {
  const { builder, locator, names } = parts;
  const { name, args } = call;
  const socket = name === 'bind' ? socketIn(call) : undefined;
  if (name === 'chdir')
    task.fsContext.cwd = locator.locate(pathsIn(call, task.fsContext.cwd).paths[0] ?? '', true, task).path;
  else if (name === 'syncfs' && locator.mountPoints.some((point) => isWithin(String(args[0].path), point)))
    builder.doubtProgram('called syncfs below a mount of its own, so it is not known what that synced');
  else if (name === 'sync' || (name === 'syncfs' && deviceOf(String(args[0].path)) === deviceOf(builder.dir)))
    builder.tryRecord({ op: 'sync' });
  else if (socket) names.makeSymlink(locator.locate(absolute(socket, task), false, task).path, SOCKET, task);
  else if (name === 'mount') mount(parts, call, task);
  else if (name.startsWith('send')) noteSent(call, task);
  else if (isFlagged(call, 'SECCOMP_FILTER_FLAG_NEW_LISTENER'))
    builder.doubtProgram('has a seccomp filter of its own that can hide calls from strace');
}
