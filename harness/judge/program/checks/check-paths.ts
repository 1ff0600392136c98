/**
 * Works out where the paths that a check names lead: into its copy of a state, to the program's own folder, or
 * elsewhere.
 */
import type { Stats } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname } from 'node:path';
import { isFork } from '../../../record/traced/lineage.ts';
import { Mounts } from '../../../record/traced/mounts.ts';
import { cwdIn, isWithin, pathsIn, realStat, realTarget, resolvePath, socketIn } from '../../../record/traced/paths.ts';
import { isFlagged, type Syscall } from '../../../record/traced/strace-log.ts';

/** Resolves the paths in one check's trace. */
export class CheckPaths {
  /** Maps each call to its working directory. */
  private readonly cwds = new Map<Syscall, string>();
  private readonly mounts = new Mounts();
  private readonly unbinders: ((path: string) => string)[];
  private readonly known = new Map<string, string>();
  private readonly stats = new Map<string, Stats | undefined>();
  private readonly paths = new Map<Syscall, string[]>();

  constructor(
    calls: readonly Syscall[],
    /** The check started in `cwd`, its copy lay at `copy`, and the program was recorded in `programDir`. */
    cwd: string,
    readonly copy: string,
    readonly programDir: string,
  ) {
    this.unbinders = [copy, programDir].map((folder) => this.mounts.unbinding(folder));
    const directories = new Map<number, { cwd: string }>();
    // A child's calls can come before its fork has returned.
    for (const call of calls.toSorted((left, right) => left.began - right.began)) {
      const directory = directories.get(call.pid) ?? { cwd };
      directories.set(call.pid, directory);
      directory.cwd = cwdIn(call) ?? directory.cwd;
      this.cwds.set(call, directory.cwd);
      if (isFork(call)) directories.set(call.value, isFlagged(call, 'CLONE_FS') ? directory : { ...directory });
      if (call.name.endsWith('chdir') && call.errno === undefined)
        directory.cwd = call.args[0].path ?? this.destinationOf(this.pathsOf(call)[0] ?? directory.cwd);
    }
  }

  /** Returns a call's paths. They are made absolute, and are otherwise as they were given. */
  pathsOf(call: Syscall): string[] {
    const paths = this.paths.get(call) ?? this.readPaths(call);
    this.paths.set(call, paths);
    return paths;
  }

  /** Returns what is at a path now that the check has ended. A symlink is not followed. */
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

  /** Resolves a path through bind mounts, and through the symlinks as they are now. */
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

  /** Says whether any call named the program's own folder, by any path. */
  namesProgramDir(): boolean {
    const paths = new Set([...this.cwds.keys()].flatMap((call) => this.pathsOf(call)));
    return [...paths].some((path) => isWithin(this.destinationOf(path), this.programDir));
  }

  /** Says whether a path lies directly in a folder for temporary files. */
  isTemporary(destination: string): boolean {
    return [tmpdir(), '/tmp', '/var/tmp'].some((folder) => this.destinationOf(folder) === dirname(destination));
  }

  /** Says whether a path is on a file system that may show the copy's files under other names. */
  mayMirror(destination: string): boolean {
    return this.mounts.mayMirror(destination, this.copy);
  }
}

export function isBelowAny(path: string, folders: ReadonlySet<string>): boolean {
  return folders.has(path) || (path !== dirname(path) && isBelowAny(dirname(path), folders));
}
