/**
 * Finds the files that --ignore leaves out of the mixtures. A file is ignored only if the globs match every name that
 * it ever has. One temporary name is excused: the name that the run makes the file under, if the file gives it up
 * before the next mark and only ignored files ever have it. So `cache` covers what is written as `cache.123` and
 * renamed, while `*.tmp` cannot hide the loss of a file that is renamed from such a name.
 */
import { posix } from 'node:path';
import picomatch from 'picomatch';
import { type Effect, isChange } from '../../record/program/effects.ts';
import type { effectsOf, Program } from '../../record/program/program.ts';
import { NO_PRESETS, type Presets } from './presets.ts';

export interface Ignored {
  readonly presets: Presets;
  /** These are the ignored files whose data the run changed, relative to the disk under test. */
  readonly paths: readonly string[];
}

/** As in .gitignore, a glob with no slash matches at any depth, and a directory stands for all that is in it. */
export function matcherOf(globs: readonly string[]): (path: string) => boolean {
  const patterns = globs.flatMap((glob) => {
    const trimmed = glob.replace(/\/+$/, '');
    const pattern = trimmed.includes('/') ? trimmed.replace(/^\.?\//, '') : `**/${trimmed}`;
    return [pattern, `${pattern}/*/**`, `${pattern}/*`];
  });
  return picomatch(patterns, { dot: true, nonegate: true });
}

type Link = Effect & { kind: 'name' };

interface Paths {
  /** Holds every path of the file, in the order in which it got them. */
  readonly all: Set<string>;
  /** Holds the paths that the file has at the start, at a mark or at the end, and the last one that it loses. */
  readonly lasting: Set<string>;
}

/** Follows the names of all files through a program. */
class NameTracker {
  /** Maps each file's id to its paths, from the end of the setup on. */
  readonly paths = new Map<number, Paths>();
  private readonly entries = new Map<string, Link>();
  private readonly links = new Map<number, Set<Link>>();
  /** These files may have a path that is not yet known to last. */
  private readonly moved = new Set<number>();

  follow(effects: readonly Effect[], isOfRun: boolean): void {
    const [removed, moved] = [[] as Link[], new Set<number>()];
    for (const link of effects.filter((effect) => effect.kind === 'name')) {
      const key = `${link.directory.id}/${link.name}`;
      const old = this.entries.get(key);
      if (old?.node !== undefined && this.links.get(old.node.id)?.delete(old)) removed.push(old);
      this.entries.set(key, link);
      if (link.node === undefined) continue;
      const { id, type } = link.node;
      for (const file of type === 'dir' && this.links.has(id) ? this.links.keys() : [id]) moved.add(file);
      this.links.set(id, (this.links.get(id) ?? new Set<Link>()).add(link));
    }
    for (const file of moved) this.moved.add(file);
    if (isOfRun) this.noteChanges(moved, removed);
  }

  /** Notes the new paths of the `moved` files. The last path that a file loses counts as lasting. */
  private noteChanges(moved: Iterable<number>, removed: readonly Link[]): void {
    for (const file of moved) for (const link of this.links.get(file) ?? []) this.note(link, false);
    for (const link of removed) if (this.links.get(link.node?.id ?? -1)?.size === 0) this.note(link, true);
  }

  /** Notes that the present paths of all files last. */
  noteLasting(): void {
    for (const file of this.moved) for (const link of this.links.get(file) ?? []) this.note(link, true);
    this.moved.clear();
  }

  private note(link: Link, lasts: boolean): void {
    const [file, path] = [link.node?.id ?? -1, this.pathOf(link)];
    const paths = this.paths.get(file) ?? { all: new Set<string>(), lasting: new Set<string>() };
    this.paths.set(file, paths);
    paths.all.add(path);
    if (lasts) paths.lasting.add(path);
  }

  private pathOf({ directory, name }: Link): string {
    const [above] = this.links.get(directory.id) ?? [];
    return `${above === undefined ? '' : this.pathOf(above)}/${name}`;
  }
}

function matching(files: ReadonlyMap<number, Paths>, matches: (path: string) => boolean): Set<number> {
  const fits = ({ all, lasting }: Paths): boolean =>
    [...all].every((path, at) => matches(path) || (at === 0 && !lasting.has(path)));
  const [fitting, ofOthers] = [[] as [number, Paths][], new Set<string>()];
  for (const [file, paths] of files) {
    if (fits(paths)) fitting.push([file, paths]);
    else for (const path of paths.all) ofOthers.add(path);
  }
  return new Set(
    fitting.flatMap(
      ([
        file,
        {
          all: [first],
        },
      ]) => (matches(first) || !ofOthers.has(first) ? file : []),
    ),
  );
}

export function ignoredIn(program: Program, effects: ReturnType<typeof effectsOf>, globs: readonly string[]): Ignored {
  if (globs.length === 0) return { presets: NO_PRESETS, paths: [] };
  const names = new NameTracker();
  for (const ofStep of effects.setup) names.follow(ofStep, false);
  names.noteLasting();
  const written = new Set<number>();
  for (const [step, ofStep] of effects.run.entries()) {
    if (program.run[step].op === 'mark') names.noteLasting();
    names.follow(ofStep, true);
    for (const effect of ofStep)
      if (effect.kind === 'page' || effect.kind === 'truncate' || effect.kind === 'range') written.add(effect.node.id);
  }
  names.noteLasting();
  const [matches, relative] = [matcherOf(globs), (path: string): string => posix.relative(program.dir, path)];
  const files = new Set(
    [...matching(names.paths, (path) => matches(relative(path)))].filter((file) => written.has(file)),
  );
  if (files.size === 0) return { presets: NO_PRESETS, paths: [] };
  const pathsOf = (file: number): string[] => [...(names.paths.get(file)?.all ?? [])].map(relative);
  const isOfIgnored = (effect: Effect): boolean => effect.kind !== 'name' && files.has(effect.node?.id ?? -1);
  const fateOf = (file: number): 'kept' | undefined => (files.has(file) ? 'kept' : undefined);
  const idle = effects.run.map((ofStep) => ofStep.some(isChange) && ofStep.filter(isChange).every(isOfIgnored));
  return {
    presets: { sizeOf: fateOf, dataOf: fateOf, isIdle: (step) => idle[step] },
    paths: [...new Set([...files].flatMap(pathsOf))].sort(),
  };
}
