/** Where the paths that a check names lead: into its copy of a state, to the program's own folder, or to something else. */
import type { Stats } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { isFork } from '../../../record/traced/lineage.ts';
import { Mounts } from '../../../record/traced/mounts.ts';
import { cwdIn, isWithin, pathsIn, realStat, realTarget, resolvePath, socketIn } from '../../../record/traced/paths.ts';
import { isFlagged, type Syscall } from '../../../record/traced/strace-log.ts';

/** The paths in one check's trace. */
export class Surroundings {
  /** By call: its working directory. */
  private readonly cwds = new Map<Syscall, string>();
  private readonly mounts = new Mounts();
  private readonly unbinders: ((path: string) => string)[];
  private readonly known = new Map<string, string>();
  private readonly stats = new Map<string, Stats | undefined>();
  private readonly paths = new Map<Syscall, string[]>();

  constructor(
    calls: readonly Syscall[],
    /** Where the check started, where its copy lay, and where the program was recorded. */
    cwd: string,
    readonly copy: string,
    readonly home: string,
  ) {
    this.unbinders = [copy, home].map((folder) => this.mounts.unbinding(folder));
    const places = new Map<number, { cwd: string }>();
    // A child's calls can come before its fork has returned.
    for (const call of calls.toSorted((left, right) => left.began - right.began)) {
      const place = places.get(call.pid) ?? { cwd };
      places.set(call.pid, place);
      place.cwd = cwdIn(call) ?? place.cwd;
      this.cwds.set(call, place.cwd);
      if (isFork(call)) places.set(call.value, isFlagged(call, 'CLONE_FS') ? place : { ...place });
      if (call.name.endsWith('chdir') && call.errno === undefined)
        place.cwd = call.args[0].path ?? this.destinationOf(this.pathsOf(call)[0] ?? place.cwd);
    }
  }

  /** Absolute, and otherwise as they were given. */
  pathsOf(call: Syscall): string[] {
    const paths = this.paths.get(call) ?? this.readPaths(call);
    this.paths.set(call, paths);
    return paths;
  }

  /** What is at a path now that the check has ended. A symlink is not followed. */
  statOf(path: string): Stats | undefined {
    if (!this.stats.has(path)) this.stats.set(path, realStat(path));
    return this.stats.get(path);
  }

  private readPaths(call: Syscall): string[] {
    const [cwd, socket] = [
      this.cwds.get(call) as string,
      /^(connect|bind|sendto|sendmsg)$/.test(call.name) ? socketIn(call) : undefined,
    ];
    if (socket !== undefined) return [socket.startsWith('/') ? socket : `${cwd}/${socket}`];
    return call.row?.paths === undefined ? [] : pathsIn(call, cwd).paths.filter((path) => path !== undefined);
  }

  /** With the symlinks as they are now, and through bind mounts. */
  destinationOf(path: string): string {
    const destination =
      this.known.get(path) ??
      this.unbinders.reduce(
        (each, unbind) => unbind(each),
        resolvePath(path, true, (link) => this.targetOf(link)),
      );
    this.known.set(path, destination);
    return destination;
  }

  /** The links in /proc would be powercut's own here, so they are left as they are. */
  private targetOf(path: string): string | undefined {
    return !path.startsWith('/proc/') && this.statOf(path)?.isSymbolicLink() ? realTarget(path) : undefined;
  }

  /** Whether any call named the program's own folder, by any path. */
  namesHome(): boolean {
    const paths = new Set([...this.cwds.keys()].flatMap((call) => this.pathsOf(call)));
    return [...paths].some((path) => isWithin(this.destinationOf(path), this.home));
  }

  /** Whether it lies directly in a folder for temporary files. */
  isTemporary(destination: string): boolean {
    return [tmpdir(), '/tmp', '/var/tmp'].some((folder) => this.destinationOf(folder) === dirname(destination));
  }

  /** Whether a path is on a file system that may show the copy's files under other names. */
  mayMirror(destination: string): boolean {
    return this.mounts.mayMirror(destination, this.copy);
  }
}

export function isBelowAny(path: string, folders: ReadonlySet<string>): boolean {
  return folders.has(path) || (path !== dirname(path) && isBelowAny(dirname(path), folders));
}
