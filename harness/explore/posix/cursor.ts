/**
 * The crash states of a model of parts at one moment. Each part is chosen when a fact first depends on it. If the model has a
 * log, its cut is left open too: each choice narrows the range that it lies in.
 */
import { SECTOR_BYTES } from '../../../engine/disk/block.ts';
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Mode } from '../../input/modes.ts';
import { changeXattrs, type Xattrs } from '../../record/program/calls.ts';
import type { EpochEnd } from '../program/epochs.ts';
import {
  ABSENT,
  type Choose,
  type CrashLocation,
  type Fact,
  FIRST,
  namesValue,
  nodeValue,
  type Path,
  statValue,
  type Value,
} from '../program/facts.ts';
import { lastPageOf } from '../program/file-history.ts';
import { type Fate, NO_PRESETS, type Presets } from '../program/presets.ts';
import type { Kept, Loss, RuleCursor, RuleStates } from '../program/rule-set.ts';
import { type ContentId, type Contents, type Entry, type State, ZEROS } from '../program/states.ts';
import type { PosixHistory } from './model.ts';
import { OpenCuts } from './open-cuts.ts';
import type { Node, Part, Version } from './parts.ts';

/** What all cursors of one program share. */
interface PosixSpace {
  readonly history: PosixHistory;
  readonly contents: Contents;
  /** So many bytes of a page persist together. */
  readonly unitBytes: number;
}

/** The states in which each part has any value that the history leaves possible for it. */
export function statesOfParts(history: PosixHistory, { format, simulation }: Mode, contents: Contents): RuleStates {
  const space = { history, contents, unitBytes: simulation.torn ? SECTOR_BYTES : format.blockSize };
  return { walk: history.walk, open: (...given) => new PosixCursor(space, ...given) };
}

/** A node, with the directories that lead to it. */
interface Found {
  readonly node: Node;
  readonly above: Found | undefined;
}

/** Which part of a node is meant. */
type What = Omit<Kept, 'file' | 'version'>;

const keyOf = ({ part, file, name, offset }: Omit<Kept, 'version'>): string => `${part} ${file} ${name ?? offset}`;

class PosixCursor implements RuleCursor {
  readonly losses: Loss[] = [];
  /** By key: the version that each part has. */
  private readonly picks = new Map<string, number>();
  private readonly found = new Map<Path, Found | undefined>();
  private readonly given: ReadonlyMap<string, number>;
  private readonly cuts: OpenCuts;

  /** With `kept`, those parts have those versions. */
  constructor(
    private readonly space: PosixSpace,
    private readonly moment: EpochEnd,
    private choose: Choose,
    kept: readonly Kept[] = [],
    private readonly presets: Presets = NO_PRESETS,
  ) {
    this.given = new Map(kept.map((each) => [keyOf(each), each.version]));
    this.cuts = new OpenCuts(space.history.leastCutAt(moment), moment.updates, presets.names);
  }

  valueOf({ kind, path, index }: Fact): Value {
    const found = this.find(path);
    if (found === undefined) return ABSENT;
    const { node } = found;
    if (kind === 'names') return namesValue(this.childrenOf(found).map(([name]) => name));
    if (kind === 'stat') return statValue(this.statOf(node));
    if (kind === 'node') {
      // To count its names would settle them all. It is enough to tell which file it is, if it can have several.
      const inode = {
        ...node.stat.value,
        mode: this.modeOf(node),
        xattrs: this.xattrsOf(node),
        links: mayBeShared(found) ? 2 : 1,
      };
      return nodeValue(node.identity, inode);
    }
    if (node.identity.type !== 'file') return ABSENT;
    return kind === 'size' ? this.sizeOf(node) : this.pageOf(node, index);
  }

  state(): State {
    this.choose = FIRST;
    const { top } = this.space.history;
    const all: [string, Found][] = top === undefined ? [] : [['', { node: top, above: undefined }]];
    for (const [path, found] of all)
      for (const [name, child] of this.childrenOf(found)) all.push([`${path}/${name}`, child]);
    return all.map(([path, { node }], at): Entry => {
      const { type, target, id } = node.identity;
      const size = this.sizeOf(node);
      const indexes = [...node.pages.keys()]
        .filter((index) => index <= lastPageOf(size))
        .sort((left, right) => left - right);
      const pages = indexes
        .map((index) => [index, this.pageOf(node, index)])
        .filter(([, content]) => content !== ZEROS);
      // A directory that has both its old name and its new one stands twice.
      return {
        path,
        type,
        inode: this.inodeOf(node),
        target,
        id: type === 'dir' ? -1 - at : id,
        size,
        pages: pages.flat(),
      };
    });
  }

  locate(): CrashLocation {
    // With a log, one loss brings others with it, and a replay may come to those first.
    this.state();
    const kept = this.losses.map(({ owner: _, update: __, ...each }) => each);
    return { model: { updates: this.moment.updates, kept } };
  }

  /** Whether all that it was given was met, once the whole state is known. */
  get fits(): boolean {
    return [...this.given].every(([key, version]) => this.picks.get(key) === version);
  }

  private find(path: Path): Found | undefined {
    const { top } = this.space.history;
    if (path.parent === undefined) return top && { node: top, above: undefined };
    if (!this.found.has(path)) {
      const above = this.find(path.parent);
      this.found.set(path, above && this.childOf(above, path.name));
    }
    return this.found.get(path);
  }

  /** Two renames can leave a directory inside itself. That name counts as lost. */
  private childOf(above: Found, name: string): Found | undefined {
    const node = this.entryOf(above.node, name);
    for (let each: Found | undefined = above; each !== undefined; each = each.above)
      if (each.node === node) return undefined;
    return node && { node, above };
  }

  private childrenOf(found: Found): [string, Found][] {
    return [...found.node.names.keys()].flatMap((name) => {
      const child = this.childOf(found, name);
      return child === undefined ? [] : [[name, child]];
    });
  }

  private entryOf(directory: Node, name: string): Node | undefined {
    const part = directory.names.get(name);
    return part && this.pick(directory, part, { part: 'name', name }, (node) => node);
  }

  private modeOf(node: Node): number {
    return this.pick(node, node.mode, { part: 'mode' }, (mode) => mode);
  }

  private sizeOf(node: Node): number {
    return this.pick(node, node.size, { part: 'size' }, (size) => size);
  }

  private xattrsOf(node: Node): Xattrs | undefined {
    let xattrs: Xattrs | undefined;
    for (const [name, part] of node.xattrs)
      xattrs = changeXattrs(xattrs, { name, value: this.pick(node, part, { part: 'xattr', name }, (value) => value) });
    return xattrs;
  }

  private inodeOf(node: Node): Entry['inode'] {
    const [stat, xattrs] = [this.statOf(node), this.xattrsOf(node)];
    return { ...stat, ...(xattrs && { xattrs }) };
  }

  private statOf(node: Node): Entry['inode'] {
    const { uid, gid, atime, mtime } = this.pick(node, node.stat, { part: 'times' }, (inode) => inode);
    return { mode: this.modeOf(node), uid, gid, atime, mtime, links: this.linksOf(node) };
  }

  /** As a repair would count them. */
  private linksOf(node: Node): number {
    if (node.identity.type !== 'dir') return this.pathsTo(node, []);
    const isDirectory = (each: Node | undefined): boolean => each?.identity.type === 'dir';
    const candidates = [...node.names].filter(([, part]) => part.versions.some(({ value }) => isDirectory(value)));
    return 2 + candidates.filter(([name]) => isDirectory(this.entryOf(node, name))).length;
  }

  private pathsTo(node: Node, below: readonly Node[]): number {
    if (node === this.space.history.root) return 1;
    let count = 0;
    for (const { directory, name } of below.includes(node) ? [] : node.links)
      if (this.entryOf(directory, name) === node) count += this.pathsTo(directory, [...below, node]);
    return count;
  }

  private pageOf(node: Node, index: number): ContentId {
    const { contents, unitBytes } = this.space;
    const [part, length] = [node.pages.get(index), Math.min(PAGE_BYTES, this.sizeOf(node) - index * PAGE_BYTES)];
    if (part === undefined || length <= 0) return ZEROS;
    const { needs = 0 } =
      index === lastPageOf(this.sizeOf(node)) ? this.versionOf(node, node.size, { part: 'size' }, (size) => size) : {};
    const unitAt = (start: number): ContentId =>
      this.pick(
        node,
        part,
        { part: 'data', offset: index * PAGE_BYTES + start },
        (bytes) => {
          const whole = contents.idOf(bytes, length);
          return length <= unitBytes ? whole : contents.idOfPart(whole, start, start + unitBytes);
        },
        needs,
      );
    if (length <= unitBytes) return unitAt(0);
    const page = new Uint8Array(length);
    for (let start = 0; start < length; start += unitBytes) page.set(contents.bytes[unitAt(start)], start);
    return contents.idOf(page);
  }

  private pick<Held, Shown>(owner: Node, part: Part<Held>, what: What, show: (value: Held) => Shown, least = 0): Shown {
    return show(this.versionOf(owner, part, what, show, least).value);
  }

  /** Chooses among the versions from `least` on that `show` tells apart. */
  private versionOf<Held>(
    owner: Node,
    part: Part<Held>,
    what: What,
    show: (value: Held) => unknown,
    least = 0,
  ): Version<Held> {
    const all = part.possibleAt(this.moment);
    if (all.length === 1) return all[0];
    const file = owner.identity.id;
    const key = keyOf({ ...what, file });
    const known = this.picks.get(key);
    if (known !== undefined) return part.versions[known];
    const fate = this.fateOf(what, file, all[0]);
    // An ignored file is whole at any cut, so that it has no bearing on the others.
    const isIgnored = fate === 'kept' && this.presets.names === undefined;
    const possible = isIgnored
      ? all
      : this.cuts.among(
          part,
          all.filter(({ index }) => index >= least),
        );
    // Two versions with one value can still ask different things of the other name of a rename.
    const hasTwins = possible.some(({ twin }) => twin !== undefined);
    const allowed = hasTwins ? this.besideTwins(owner, possible) : possible;
    const distinct = hasTwins ? allowed : this.cuts.distinct(allowed, show);
    const options = distinct.map((version, at) => ({
      version,
      cost: at === 0 ? ('free' as const) : ('loss' as const),
    }));
    const oldest = show(possible[possible.length - 1].value);
    const lost =
      fate === 'lost' ? (distinct.findLast(({ value }) => show(value) === oldest) ?? distinct.at(-1)) : undefined;
    const given = allowed.find(({ index }) => index === this.given.get(key));
    const version =
      given ?? lost ?? (options.length === 1 || fate === 'kept' ? options[0] : this.choose(options)).version;
    const { index } = version;
    if (!isIgnored) this.cuts.narrowTo(part, version);
    if (index !== all[0].index)
      this.losses.push({ ...what, file, version: index, owner, update: part.versions[index + 1].at });
    this.picks.set(key, index);
    return version;
  }

  private fateOf(
    { part, offset = 0 }: Pick<Kept, 'part' | 'offset'>,
    file: number,
    newest: Version<unknown>,
  ): Fate | undefined {
    const [{ presets }, { at: update, needs, value }] = [this, newest];
    if (part === 'data') return presets.dataOf(file, Math.floor(offset / PAGE_BYTES));
    // A size that cannot persist without its last page is lost with that page.
    if (part === 'size' && needs !== undefined && presets.dataOf(file, lastPageOf(value as number)) === 'lost')
      return 'lost';
    if (part === 'size') return presets.sizeOf(file);
    return typeof presets.names === 'number' ? (update <= presets.names ? 'kept' : 'lost') : presets.names;
  }

  /** Where one name is just as a rename left it, the other has had that rename too. */
  private besideTwins<Held>(directory: Node, possible: readonly Version<Held>[]): Version<Held>[] {
    const versions: Version<Held>[] = [];
    for (const version of possible) {
      const { twin } = version;
      const key = keyOf({ part: 'name', file: directory.identity.id, name: twin?.name });
      const other = twin && (this.picks.get(key) ?? this.given.get(key));
      if (twin === undefined || other === undefined || other >= twin.index) versions.push(version);
      if (twin !== undefined && other === twin.index) break;
    }
    return versions;
  }
}

function mayBeShared(found: Found | undefined): boolean {
  return found !== undefined && (found.node.links.length > 1 || mayBeShared(found.above));
}
