/**
 * Every model offers its crash states through these types. A check sees a state only through facts: what is at a path,
 * how large it is, what one page holds. So a family of states leaves each choice open until a fact depends on it.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { KernelCrash, ModelCrash } from '../../input/schemas/app-repro.generated.ts';
import type { Identity, Inode } from '../../record/program/effects.ts';
import type { Schedule } from '../../record/program/schedules.ts';
import type { Crash } from '../crash-space.ts';
import type { Presets } from './presets.ts';
import type { State } from './states.ts';

/**
 * `node` says whether anything is at a path, with its type, mode, target and extended attributes. `stat` is its owner,
 * times and links.
 */
export type FactKind = 'node' | 'stat' | 'size' | 'names' | 'page';

export interface Fact {
  readonly kind: FactKind;
  readonly path: Path;
  /** For a fact about a page, this is the page's index in its file. */
  readonly index: number;
  /** This is set if only some bytes of the page count. A cursor gives the whole page all the same. */
  readonly part?: { readonly start: number; readonly end: number };
}

export type Value = number | string;

/** Any fact about a path that does not exist has this value. */
export const ABSENT: Value = -1;

/**
 * Lists the facts that one run of a check saw, in order and as plain data. Of pages, it saw the bytes `from` up to
 * `until`.
 */
export type Seen = (readonly [kind: FactKind | 'marks', path: string, from?: number, until?: number])[];

/** Names a path in the folder under test. There is only one object for each path, and for each fact about it. */
export class Path {
  private readonly children = new Map<string, Path>();
  private readonly parts = new Map<string, Fact>();
  private readonly facts: Record<FactKind, Fact[]> = { node: [], stat: [], size: [], names: [], page: [] };

  constructor(
    readonly parent?: Path,
    readonly name = '',
    /** The path is spelt as in an Entry: empty for the folder itself, and otherwise with a leading slash. */
    readonly text = '',
  ) {}

  /** Returns the path that a text such as "/a/b" leads to from this one. */
  below(text: string): Path {
    return text
      .split('/')
      .slice(1)
      .reduce((path: Path, name) => path.child(name), this);
  }

  child(name: string): Path {
    let child = this.children.get(name);
    if (child === undefined) {
      child = new Path(this, name, `${this.text}/${name}`);
      this.children.set(name, child);
    }
    return child;
  }

  fact(kind: FactKind, index = 0): Fact {
    this.facts[kind][index] ??= { kind, path: this, index };
    return this.facts[kind][index];
  }

  /** Returns the fact for a range of the file's bytes, which must lie within one page. */
  bytes(from: number, until: number): Fact {
    const [index, start] = [Math.floor(from / PAGE_BYTES), from % PAGE_BYTES];
    if (until - from === PAGE_BYTES) return this.fact('page', index);
    const key = `${from} ${until}`;
    const fact = this.parts.get(key) ?? { kind: 'page', path: this, index, part: { start, end: start + until - from } };
    this.parts.set(key, fact);
    return fact;
  }
}

export function nodeValue({ type, target, id }: Identity, { mode, links, xattrs }: Inode): Value {
  return `${type} ${mode} ${type !== 'dir' && links > 1 ? id : ''} ${target}${xattrs ? `\0${JSON.stringify(xattrs)}` : ''}`;
}

export function statValue({ uid, gid, atime, mtime, links }: Inode): Value {
  return `${uid} ${gid} ${atime} ${mtime} ${links}`;
}

export function namesValue(names: string[]): Value {
  return names.sort().join('/');
}

export function namesIn(value: Value): string[] {
  return String(value).split('/');
}

/** Returns all facts of a state, for a check that may have read any of it. */
export function everythingIn(state: State): Seen {
  return state.flatMap(({ path, type, size }): Seen => {
    const inside: Seen =
      type === 'dir'
        ? [['names', path]]
        : [
            ['size', path],
            ['page', path, 0, Math.ceil(size / PAGE_BYTES) * PAGE_BYTES],
          ];
    return [['node', path], ['stat', path], ...inside];
  });
}

/** Returns all facts of a state and the marks, for a check of which nothing is known. */
export function everythingAndMarks(state: State): Seen {
  return [['marks', ''], ...everythingIn(state)];
}

/**
 * Says what an option needs, compared with the first option of its choice.
 *
 * - `free`: nothing, or a crash at another point.
 * - `loss`: a block or a size did not reach the disk.
 * - `timing`: a writeback came between two particular calls.
 */
export type Cost = 'free' | 'loss' | 'timing';

/** Picks one of the options. */
export type Choose = <Option extends { readonly cost: Cost }>(options: readonly Option[]) => Option;

export const FIRST: Choose = ([first]) => first;

/** Says how the simulated disk comes to leave a state. */
export interface OnDisk {
  readonly schedule: Schedule;
  readonly crash: Crash;
}

/** Says how to make a state again. A repro file stores it. */
export type CrashLocation = OnDisk | { readonly model: ModelCrash } | { readonly linux: KernelCrash };

/**
 * A cursor makes the choices of a family as facts are asked for. Its states are those that agree with the choices so
 * far.
 */
export interface Cursor {
  valueOf(fact: Fact): Value;
  /** Returns the cursor's first state, to which the first option of every further choice leads. */
  state(): State;
  /** Says how to make that first state again. */
  locate(): CrashLocation | Promise<CrashLocation>;
}

/** A family is a set of crash states with the same marks. */
export interface Family {
  /** The program had made this many marks. */
  readonly marks: number;
  /** The family is known to have only one state. */
  readonly isOneState?: boolean;
  /** A plain state has a recipe, so that it can be made again with fewer losses. */
  readonly recipe?: { readonly presets: Presets; readonly updates: number; open(presets: Presets): Cursor };
  open(choose: Choose): Cursor;
}
