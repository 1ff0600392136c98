/**
 * What a source of crash states offers. A check sees a state only through facts: what is at a path, how large it is,
 * what one page holds. So a family of states leaves each choice open until a fact depends on it.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { KernelCrash, ModelCrash } from '../../input/schemas/app-repro.generated.ts';
import type { Identity, Inode } from '../../record/program/effects.ts';
import type { Schedule } from '../../record/program/schedules.ts';
import type { Crash } from '../crash-space.ts';
import type { Presets } from './presets.ts';
import type { State } from './states.ts';

/** `node` is whether anything is there, with its type, mode, target and extended attributes. `stat` is its owner, times and links. */
export type FactKind = 'node' | 'stat' | 'size' | 'names' | 'page';

export interface Fact {
  readonly kind: FactKind;
  readonly path: Path;
  /** A page's. */
  readonly index: number;
  /** Set if only these bytes of the page count. A cursor gives the whole page all the same. */
  readonly part?: { readonly start: number; readonly end: number };
}

export type Value = number | string;

/** The value of any fact about what is not there. */
export const ABSENT: Value = -1;

/** As plain data: the facts that one run of a check saw, in order. Of pages, it saw the bytes `from` up to `until`. */
export type Seen = (readonly [kind: FactKind | 'marks', path: string, from?: number, until?: number])[];

/** A path under dir. There is one object for each path, and for each fact about it. */
export class Path {
  private readonly children = new Map<string, Path>();
  private readonly parts = new Map<string, Fact>();
  private readonly facts: Record<FactKind, Fact[]> = { node: [], stat: [], size: [], names: [], page: [] };

  constructor(
    readonly parent?: Path,
    readonly name = '',
    /** As in an Entry. */
    readonly text = '',
  ) {}

  /** For a text as in an Entry. */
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

  /** For bytes of the file that lie within one page. */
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

/** For a check that may have seen any of it. */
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

/** For a check of which nothing is known. */
export function everythingAndMarks(state: State): Seen {
  return [['marks', ''], ...everythingIn(state)];
}

/**
 * What an option takes, compared with the first of its choice. `free`: nothing, or another moment for the crash.
 * `loss`: a block or a size that did not reach the disk. `timing`: a writeback between two particular calls.
 */
export type Cost = 'free' | 'loss' | 'timing';

/** Picks one of the options. */
export type Choose = <Option extends { readonly cost: Cost }>(options: readonly Option[]) => Option;

export const FIRST: Choose = ([first]) => first;

/** Where the simulated disk has a state. */
export interface OnDisk {
  readonly schedule: Schedule;
  readonly crash: Crash;
}

/** How to come to a state again. */
export type Whereabouts = OnDisk | { readonly model: ModelCrash } | { readonly linux: KernelCrash };

/** One way through a family. Its states are those that agree with the choices so far. */
export interface Cursor {
  valueOf(fact: Fact): Value;
  /** The state that the first option of every further choice leads to, in whatever order they come. */
  state(): State;
  /** Of that state. */
  locate(): Whereabouts | Promise<Whereabouts>;
}

/** Crash states with the same marks. */
export interface Family {
  /** How many had been made. */
  readonly marks: number;
  /** It is known to leave no choice. */
  readonly isOneState?: boolean;
  /** Set for a plain state, so that it can be made again with fewer losses. */
  readonly recipe?: { readonly presets: Presets; readonly updates: number; open(presets: Presets): Cursor };
  open(choose: Choose): Cursor;
}
