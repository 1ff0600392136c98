/**
 * Finds the files that --ignore leaves out of the mixtures. A file is ignored only if the globs match every name that it has
 * at the start, at a mark and at the end, and the last name that it loses. So a temporary file goes by the name that it is
 * renamed to, and `*.tmp` cannot hide the loss of a file that was written as one.
 */
import { posix } from 'node:path';
import picomatch from 'picomatch';
import { type Effect, isChange } from '../../record/program/effects.ts';
import type { effectsOf, Program } from '../../record/program/program.ts';
import { NO_PRESETS, type Presets } from './presets.ts';

export interface Ignored {
  readonly presets: Presets;
  /** Those whose data the run changed, relative to the disk under test. */
  readonly paths: readonly string[];
}

/** As in .gitignore, a glob with no slash matches at any depth, and a directory stands for all that is in it. */
function matcherOf(globs: readonly string[]): (path: string) => boolean {
  const patterns = globs.flatMap((glob) => {
    const trimmed = glob.replace(/\/+$/, '');
    const pattern = trimmed.includes('/') ? trimmed.replace(/^\.?\//, '') : `**/${trimmed}`;
    return [pattern, `${pattern}/*/**`, `${pattern}/*`];
  });
  return picomatch(patterns, { dot: true, nonegate: true });
}

type Link = Effect & { kind: 'name' };

/** Follows the names of all files through a program. */
class Names {
  /** By file: the paths at which it was found. */
  readonly found = new Map<number, Set<string>>();
  private readonly entries = new Map<string, Link>();
  private readonly links = new Map<number, Set<Link>>();
  /** The files that may have a path at which they have not been found. */
  private readonly moved = new Set<number>();

  follow(effects: readonly Effect[], isOfRun: boolean): void {
    const removed: Link[] = [];
    for (const link of effects.filter((effect) => effect.kind === 'name')) {
      const key = `${link.directory.id}/${link.name}`;
      const old = this.entries.get(key);
      if (old?.node !== undefined && this.links.get(old.node.id)?.delete(old)) removed.push(old);
      this.entries.set(key, link);
      if (link.node === undefined) continue;
      const { id, type } = link.node;
      for (const file of type === 'dir' && this.links.has(id) ? this.links.keys() : [id]) this.moved.add(file);
      this.links.set(id, (this.links.get(id) ?? new Set<Link>()).add(link));
    }
    for (const link of isOfRun ? removed : []) if (this.links.get(link.node?.id ?? -1)?.size === 0) this.note(link);
  }

  /** Notes the present paths of all files. */
  look(): void {
    for (const file of this.moved) for (const link of this.links.get(file) ?? []) this.note(link);
    this.moved.clear();
  }

  private note(link: Link): void {
    const file = link.node?.id ?? -1;
    this.found.set(file, (this.found.get(file) ?? new Set<string>()).add(this.pathOf(link)));
  }

  private pathOf({ directory, name }: Link): string {
    const [above] = this.links.get(directory.id) ?? [];
    return `${above === undefined ? '' : this.pathOf(above)}/${name}`;
  }
}

export function ignoredIn(program: Program, effects: ReturnType<typeof effectsOf>, globs: readonly string[]): Ignored {
  if (globs.length === 0) return { presets: NO_PRESETS, paths: [] };
  const names = new Names();
  for (const ofStep of effects.setup) names.follow(ofStep, false);
  names.look();
  const written = new Set<number>();
  for (const [step, ofStep] of effects.run.entries()) {
    if (program.run[step].op === 'mark') names.look();
    names.follow(ofStep, true);
    for (const effect of ofStep)
      if (effect.kind === 'page' || effect.kind === 'truncate' || effect.kind === 'range') written.add(effect.node.id);
  }
  names.look();
  const matches = matcherOf(globs);
  const pathsOf = (file: number): string[] =>
    [...(names.found.get(file) ?? [])].map((path) => posix.relative(program.dir, path));
  const files = new Set(
    [...written].filter((file) => names.found.has(file) && pathsOf(file).every((path) => matches(path))),
  );
  if (files.size === 0) return { presets: NO_PRESETS, paths: [] };
  const isOfIgnored = (effect: Effect): boolean => effect.kind !== 'name' && files.has(effect.node?.id ?? -1);
  const fateOf = (file: number): 'kept' | undefined => (files.has(file) ? 'kept' : undefined);
  const idle = effects.run.map((ofStep) => ofStep.some(isChange) && ofStep.filter(isChange).every(isOfIgnored));
  return {
    presets: { sizeOf: fateOf, dataOf: fateOf, isIdle: (step) => idle[step] },
    paths: [...new Set([...files].flatMap(pathsOf))].sort(),
  };
}
