/** Follows the traced calls that take paths. */
import { isNoFile } from '../program/program.ts';
import { followAttributeCall } from './attribute-calls.ts';
import { PIPE, SOCKET } from './folder.ts';
import { lackOfPerl } from './helpers.ts';
import { creationOf, type Opens } from './opens.ts';
import { isWithin } from './paths.ts';
import type { DiskPath, ProgramBuilder } from './program-builder.ts';
import { textOf } from './spelling.ts';
import { type Argument, flagsIn, hasFlag, numberIn, type Syscall } from './strace-log.ts';
import type { Task, Tasks } from './tasks.ts';

const RENAME_FLAGS = { RENAME_NOREPLACE: 1, RENAME_EXCHANGE: 2 };

export class NameCalls {
  constructor(
    private readonly builder: ProgramBuilder,
    private readonly tasks: Tasks,
    private readonly opens: Opens,
  ) {}

  /**
   * Follows a call of the kind "name" that succeeded. Its paths are resolved already, and `rest` are the arguments
   * after them.
   */
  follow({ name, args }: Syscall, [real, other]: readonly string[], rest: readonly Argument[], task: Task): void {
    const { builder } = this;
    const op = hasFlag(rest[0], 'AT_REMOVEDIR') ? 'rmdir' : name.replace(/at2?$/, '');
    if (op !== 'link') builder.changesOutside(real);
    if (other !== undefined) builder.changesOutside(other);
    if (op === 'link') this.link(real, other, task);
    else if (op === 'rename') this.rename(real, other, rest[0]);
    else if (op === 'unlink' || op === 'rmdir') this.remove(op, real);
    else if (op === 'mkdir') this.makeDirectory(real, numberIn(rest[0]) & 0o1777, task);
    else if (op === 'symlink') this.makeSymlink(real, textOf(args[0].strings[0]), task);
    else if (op === 'mknod') this.makeNode(real, rest[0], task);
    else {
      const diskPath = builder.diskPathOf(real);
      if (diskPath === undefined) return;
      if (op !== 'truncate') followAttributeCall(builder, name, rest, { ...diskPath, real }, task);
      else
        this.opens.through(diskPath, real, undefined, (fd) =>
          this.opens.truncate({ fd, inclusion: diskPath.inclusion }, numberIn(rest[0]), real),
        );
    }
  }

  /** Records a symlink. Named pipes and sockets are recorded as symlinks too, with the targets that stand for them. */
  makeSymlink(real: string, target: string, task: Task): void {
    const { builder } = this;
    const diskPath = this.diskPathToMake(real);
    if (diskPath === undefined) return;
    const { owner } = creationOf(builder, { ...diskPath, path: '/' }, 0, task);
    builder.record({ op: 'symlink', path: diskPath.path, target, ...(owner && { owner }) }, real, diskPath.inclusion);
    const lack = target === SOCKET ? lackOfPerl() : undefined;
    if (lack !== undefined) builder.doubtFile(real, `is a socket, which needs ${lack}`, diskPath.inclusion);
  }

  private diskPathToMake(real: string): DiskPath | undefined {
    return isNoFile(real) ? undefined : this.builder.diskPathFor(real);
  }

  private makeDirectory(real: string, wanted: number, task: Task): void {
    const { builder } = this;
    const diskPath = this.diskPathToMake(real);
    if (diskPath === undefined) return;
    const { path, inclusion } = diskPath;
    builder.record({ op: 'mkdir', path, ...creationOf(builder, diskPath, wanted, task) }, real, inclusion);
  }

  private makeNode(real: string, mode: Argument, task: Task): void {
    const type = /S_IF[A-Z]+/.exec(mode.text)?.[0] ?? 'S_IFREG';
    const wanted = Number.parseInt(/0[0-7]*$/.exec(mode.text)?.[0] ?? '0', 8);
    const diskPath = this.diskPathToMake(real);
    if (type === 'S_IFIFO' || type === 'S_IFSOCK') this.makeSymlink(real, type === 'S_IFIFO' ? PIPE : SOCKET, task);
    else if (diskPath !== undefined && type === 'S_IFREG')
      this.opens.through(diskPath, real, { wanted, task }, () => {});
    else if (diskPath !== undefined)
      this.builder.doubtFile(real, 'is a device, which powercut does not simulate', diskPath.inclusion);
  }

  private remove(op: 'unlink' | 'rmdir', real: string): void {
    const { builder } = this;
    const diskPath = builder.diskPathOf(real);
    builder.madeOutside.delete(real);
    this.tasks.move([{ from: real }]);
    if (diskPath !== undefined) builder.record({ op, path: diskPath.path }, real, diskPath.inclusion);
  }

  private link(given: string, to: string, task: Task): void {
    const from = (given.startsWith('/proc/') && this.opens.otherNameOf(given, task)) || given;
    // A file that had no name is recorded under a spare one outside the folder, which this link replaces.
    const hadNoName = from.startsWith('/proc/');
    if (hadNoName) this.tasks.move([{ from, to }]);
    this.move(hadNoName ? 'rename' : 'link', from, to);
  }

  private rename(from: string, to: string, given: Argument | undefined): void {
    const { builder } = this;
    const flags = flagsIn(given, RENAME_FLAGS);
    const isExchange = flags?.includes('RENAME_EXCHANGE');
    if (flags === undefined && [from, to].some((path) => isWithin(path, builder.dir)))
      builder.doubtFile(from, `was renamed with ${given?.text}, which powercut does not simulate`);
    if ([from, to].some((path) => isWithin(builder.dir, path))) builder.doubtFile(builder.dir, 'was itself moved');
    const [moved, replaced] = [from, to].map((path) => {
      const diskPath = builder.diskPathOf(path);
      return diskPath && builder.disk.find(diskPath.path, false);
    });
    // A rename from one name of a file to another does nothing.
    if (moved === undefined || moved !== replaced)
      this.tasks.move([
        { from, to },
        { from: to, ...(isExchange && { to: from }) },
      ]);
    this.move(isExchange ? 'exchange' : 'rename', from, to);
  }

  private move(op: 'link' | 'rename' | 'exchange', from: string, to: string): void {
    const { builder } = this;
    const { dir, madeOutside, outside } = builder;
    const source = builder.diskPathOf(from);
    if (source === undefined || (op === 'exchange' && builder.diskPathOf(to) === undefined)) {
      const [inside, other] = isWithin(to, dir) ? [to, from] : [from, to];
      if (isWithin(inside, dir)) builder.doubtFile(inside, `came from ${other}, whose making was not recorded`);
      madeOutside.delete(to);
      return;
    }
    const target = builder.diskPathFor(to);
    source.inclusion.join(target.inclusion);
    builder.record({ op, from: source.path, to: target.path }, to, source.inclusion);
    if (op !== 'rename') return;
    if (from !== to) madeOutside.delete(from);
    for (const path of isWithin(to, dir) ? outside : []) if (isWithin(path, from)) outside.delete(path);
  }
}
