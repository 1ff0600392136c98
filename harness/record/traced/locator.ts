/**
 * Works out where a traced call's paths led when it was made: through symlinks, bind mounts, and the links in /proc.
 */
import { isStandIn } from './folder.ts';
import { realTarget, resolvePath } from './paths.ts';
import type { ProgramBuilder } from './program-builder.ts';
import type { Description, Task, Tasks } from './tasks.ts';

const PROCESS_LINK = /^\/proc\/(self|thread-self|\d+)(?:\/task\/\d+)?\/(cwd|root|fd\/(\d+))$/;
/** Matches a path that went through a link of a process which is not traced. */
const THROUGH_UNTRACED = /^\/proc\/\d+(\/task\/\d+)?\/(cwd|root|fd\/\d+)(\/|$)/;

export interface Located {
  /** The path is absolute, with no symlink above its last name. */
  readonly path: string;
  /** This is set if the path ends in a descriptor's link. Its file may have no name any more. */
  readonly description: Description | undefined;
}

export class Locator {
  /** The program has mounted something at these paths, perhaps in a namespace that only it sees. */
  readonly mountPoints: string[] = [];
  /** Outside the disk under test, the symlinks are taken to have been as they are now. */
  private readonly realTargets = new Map<string, string | undefined>();

  constructor(
    private readonly builder: ProgramBuilder,
    private readonly tasks: Tasks,
    /** Turns a path that leads through a bind mount into the folder's own path. */
    readonly unbind: (path: string) => string,
  ) {}

  /** Resolves an absolute path. `follows` says whether a symlink at its end counts. */
  locate(given: string, follows: boolean, task: Task): Located {
    let last: { description: Description; path: string } | undefined;
    const resolved = resolvePath(given, follows, (link) => {
      if (!link.startsWith('/proc/')) return this.targetOf(this.unbind(link));
      const [, name, kind, fd] = PROCESS_LINK.exec(link) ?? [];
      const owner = name === undefined ? undefined : this.tasks.named(name, task);
      if (owner === undefined || fd === undefined) return owner && (kind === 'cwd' ? owner.fsContext.cwd : '/');
      const description = owner.table.descriptors.get(Number(fd))?.description;
      last = description && { description, path: description.path ?? link };
      return description?.path;
    });
    const path = this.unbind(resolved);
    const description = last?.path === path ? last.description : undefined;
    if (description === undefined && THROUGH_UNTRACED.test(path))
      this.builder.doubtProgram(`went through ${path}, and where that led is not known`);
    return { path, description };
  }

  /** Says whether the recording has a named pipe or a socket at this path. */
  isStandIn(path: string): boolean {
    const diskPath = this.builder.diskPathOf(path);
    return diskPath !== undefined && isStandIn(this.builder.disk.find(diskPath.path, false)?.target);
  }

  private targetOf(link: string): string | undefined {
    const { builder, realTargets } = this;
    const diskPath = builder.diskPathOf(link);
    if (diskPath !== undefined) {
      const target = builder.disk.find(diskPath.path, false)?.target;
      return target && !isStandIn(target) ? target : undefined;
    }
    if (!realTargets.has(link)) realTargets.set(link, realTarget(link));
    return realTargets.get(link);
  }
}
