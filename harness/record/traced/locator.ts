/** Where a traced call's paths led when it was made: through symlinks, bind mounts, and the links in /proc. */
import { isStandIn } from './folder.ts';
import { realTarget, resolvePath } from './paths.ts';
import type { Description, Task, Tasks } from './tasks.ts';
import type { Transcript } from './transcript.ts';

const PROCESS_LINK = /^\/proc\/(self|thread-self|\d+)(?:\/task\/\d+)?\/(cwd|root|fd\/(\d+))$/;
/** A path that went through a link of a process which is not traced. */
const THROUGH_STRANGER = /^\/proc\/\d+(\/task\/\d+)?\/(cwd|root|fd\/\d+)(\/|$)/;

export interface Located {
  /** Absolute, with no symlink above its last name. */
  readonly path: string;
  /** Set if the path ends in a descriptor's link. Its file may have no name any more. */
  readonly description: Description | undefined;
}

export class Locator {
  /** Where the program has mounted something, perhaps in a namespace that only it sees. */
  readonly mountPoints: string[] = [];
  /** Outside the disk under test, the symlinks are taken to have been as they are now. */
  private readonly realTargets = new Map<string, string | undefined>();

  constructor(
    private readonly transcript: Transcript,
    private readonly tasks: Tasks,
    /** See `Mounts.unbinding`. */
    readonly unbind: (path: string) => string,
  ) {}

  /** For an absolute path. `follows` says whether a symlink at its end counts. */
  locate(given: string, follows: boolean, task: Task): Located {
    let last: { description: Description; path: string } | undefined;
    const resolved = resolvePath(given, follows, (link) => {
      if (!link.startsWith('/proc/')) return this.targetOf(this.unbind(link));
      const [, name, kind, fd] = PROCESS_LINK.exec(link) ?? [];
      const owner = name === undefined ? undefined : this.tasks.named(name, task);
      if (owner === undefined || fd === undefined) return owner && (kind === 'cwd' ? owner.place.cwd : '/');
      const description = owner.table.descriptors.get(Number(fd))?.description;
      last = description && { description, path: description.path ?? link };
      return description?.path;
    });
    const path = this.unbind(resolved);
    const description = last?.path === path ? last.description : undefined;
    if (description === undefined && THROUGH_STRANGER.test(path))
      this.transcript.suspectProgram(`went through ${path}, and where that led is not known`);
    return { path, description };
  }

  /** Whether the recording has a named pipe or a socket there. */
  isStandIn(path: string): boolean {
    const place = this.transcript.placeOf(path);
    return place !== undefined && isStandIn(this.transcript.disk.find(place.path, false)?.target);
  }

  private targetOf(link: string): string | undefined {
    const { transcript, realTargets } = this;
    const place = transcript.placeOf(link);
    if (place !== undefined) {
      const target = transcript.disk.find(place.path, false)?.target;
      return target && !isStandIn(target) ? target : undefined;
    }
    if (!realTargets.has(link)) realTargets.set(link, realTarget(link));
    return realTargets.get(link);
  }
}
