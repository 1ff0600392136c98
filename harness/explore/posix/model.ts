/**
 * What portable code may assume, and no more: a file's data and size once it is synced, a name once its directory is,
 * and that a rename replaces its target atomically. The last holds because a name is one part. Within one directory, a
 * rename's two names also change together.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { ROOT_INODE } from '../../../engine/fs/layout.ts';
import type { Identity, Inode } from '../../record/program/effects.ts';
import { indexesIn, type PageRange, wholePagesIn } from '../../record/program/pages.ts';
import type { effectsOf, Program } from '../../record/program/program.ts';
import type { EpochEnd } from '../program/epochs.ts';
import { statValue } from '../program/facts.ts';
import { lastPageOf } from '../program/file-history.ts';
import { type EffectOf, type Rules, Walk } from '../program/walk.ts';
import { Node, Part, type Version } from './parts.ts';

export const NOTHING = new Uint8Array(0);
const BLANK: Inode = { mode: 0o755, uid: 0, gid: 0, atime: 0, mtime: 0, links: 0 };

/** Rules out the values from before a sync. The walk calls it when the sync returns, with the step at which it does. */
export type Keep = (step: number) => void;

export function allOf(promises: readonly Keep[]): Keep {
  return (step) => {
    for (const keep of promises) keep(step);
  };
}

export class PosixHistory implements Rules {
  readonly walk: Walk;
  readonly root: Node;
  /** The directory under test. */
  top: Node | undefined = undefined;
  protected readonly nodes = new Map<number, Node>();
  private lastName: { directory: Node; name: string; version: Version<Node | undefined> } | undefined = undefined;

  constructor(program: Program) {
    this.root = this.nodeOf({ id: ROOT_INODE, type: 'dir', target: '' });
    this.walk = new Walk(program, (end) => end);
  }

  /** The constructor leaves this out, so that a subclass with other rules can set up its own fields first. */
  follow(effects: ReturnType<typeof effectsOf>): this {
    this.walk.follow(effects, this);
    return this;
  }

  endSetup(): void {
    this.top = this.root;
    for (const name of this.walk.program.dir.split('/').slice(1)) this.top = this.top?.names.get(name)?.value;
  }

  inode({ node, inode }: EffectOf<'inode'>): void {
    const { mode, stat, xattrs } = this.nodeOf(node, inode);
    for (const name of Object.keys(inode.xattrs ?? {}))
      if (!xattrs.has(name)) xattrs.set(name, new Part<string | undefined>(undefined));
    for (const [name, part] of xattrs)
      if (part.value !== inode.xattrs?.[name]) part.set(inode.xattrs?.[name], this.walk.update());
    if (mode.value !== inode.mode) mode.set(inode.mode, this.walk.update());
    if (statValue({ ...stat.value, links: inode.links }) !== statValue(inode)) stat.set(inode, this.walk.update());
  }

  name(effect: EffectOf<'name'>): void {
    const { name } = effect;
    const [directory, node] = [this.nodeOf(effect.directory), effect.node && this.nodeOf(effect.node)];
    const part = directory.names.get(name) ?? new Part<Node | undefined>(undefined);
    part.set(node, this.walk.update());
    directory.names.set(name, part);
    directory.dirty.add(part);
    const [last, version] = [this.lastName, part.newest];
    if (last?.directory === directory && last.version.at === version.at && version.at > 0) {
      version.twin = { name: last.name, index: last.version.index };
      last.version.twin = { name, index: version.index };
    }
    this.lastName = { directory, name, version };
    const known = node?.links.findIndex((link) => link.directory === directory && link.name === name) ?? -1;
    if (known >= 0) node?.links.splice(known, 1);
    node?.links.push({ directory, name });
  }

  page({ node: identity, index, bytes, end, storedBy }: EffectOf<'page'>): void {
    const node = this.nodeOf(identity);
    const [at, size] = [this.walk.update(), node.size.value];
    // A file system that allocates late raises the size page by page, so it can stop at the end of any that it wrote.
    const [pageEnd, oldEnd] = [(index + 1) * PAGE_BYTES, (lastPageOf(size) + 1) * PAGE_BYTES];
    const fillsHole = pageEnd < size && !node.pages.get(index)?.value.length;
    if (fillsHole) this.allowSize(node, pageEnd, at);
    else if (size < oldEnd && oldEnd < end) node.size.set(oldEnd, at);
    if (size < end) node.size.set(end, at);
    this.setPage(node, index, bytes);
    if (storedBy === undefined) this.walk.split();
  }

  truncate({ node: identity, size, tail }: EffectOf<'truncate'>): void {
    const node = this.nodeOf(identity);
    node.size.set(size, this.walk.update());
    node.truncation = node.size.versions.length - 1;
    for (const [index, { value }] of node.pages)
      if (index > lastPageOf(size) && value.length > 0) this.setPage(node, index, NOTHING);
    if (tail !== undefined) this.setPage(node, lastPageOf(size), tail);
  }

  /** Preallocated blocks read as zeros, just as holes do, so only the size and the cleared bytes count. */
  range(piece: EffectOf<'range'>): void {
    const [node, at] = [this.nodeOf(piece.node), this.walk.update()];
    if (piece.size !== node.size.value) node.size.set(piece.size, at);
    else if (!piece.keepsSize) this.allowSize(node, piece.until, at);
    for (const index of piece.action === 'allocate' ? [] : indexesIn(node.pages, wholePagesIn(piece)))
      if (node.pages.get(index)?.value.length) this.setPage(node, index, NOTHING);
    for (const [index, bytes] of piece.edges) this.setPage(node, index, bytes);
    this.walk.split();
  }

  // Portable code may not assume that a rename or a close writes data back, and no freed block is ever shown.
  replace(_: EffectOf<'replace'>): void {}
  close(_: EffectOf<'close'>): void {}
  evict(_: EffectOf<'evict'>): void {}

  sync(effect: EffectOf<'sync'>): (step: number) => void {
    const nodes = effect.node === undefined ? [...this.nodes.values()] : [this.nodeOf(effect.node)];
    if (effect.pages) this.allowSize(nodes[0], effect.pages.until * PAGE_BYTES, this.walk.updates);
    return allOf(nodes.flatMap((node) => this.promisesOf(node, effect)));
  }

  /** The least cut once the syncs before a moment have returned. Without a log, no value depends on the cut. */
  leastCutAt(_: EpochEnd): number {
    return 0;
  }

  /** A synchronous write or an msync promises its own pages, and a size that reaches them. */
  protected promisesOf(node: Node, { isDataOnly, pages }: EffectOf<'sync'>): Keep[] {
    const { size, truncation, dirty } = node;
    const needed = pages && this.sizePromisedBy(node, pages);
    const promises = [
      size.sync(needed === undefined ? undefined : ({ value, index }) => value < needed || index < truncation),
    ];
    if (!isDataOnly) promises.push(...node.attributes.map((part) => part.sync()));
    const inRange = pages && indexesIn(node.pages, pages).flatMap((index) => node.pages.get(index) ?? []);
    for (const part of inRange ?? dirty) {
      const count = part.versions.length;
      promises.push(this.promiseFor(part), () => part.versions.length === count && dirty.delete(part));
    }
    return promises;
  }

  /** For a page or a name that a sync covers. */
  protected promiseFor(part: Part<unknown>): Keep {
    return part.sync();
  }

  /**
   * Where the file goes on behind the range, ext4 raises its size only for a page that has no block yet. That is the bug
   * sync-past-size, and portable code has to cope with it: the size may then end anywhere in the last page that is written.
   */
  protected sizePromisedBy({ size, pages, dirty }: Node, range: PageRange): number {
    if (size.value <= range.until * PAGE_BYTES) return size.value;
    const written = indexesIn(pages, range).filter((index) => dirty.has(pages.get(index) as Part<Uint8Array>));
    return written.length === 0 ? 0 : written.reduce((most, index) => Math.max(most, index)) * PAGE_BYTES + 1;
  }

  /** A new one has from the first the attributes that it was made with. */
  protected nodeOf(identity: Identity, inode = BLANK): Node {
    const node = this.nodes.get(identity.id) ?? new Node(identity, inode);
    this.nodes.set(identity.id, node);
    return node;
  }

  /** Where the size on disk may still be less than this one, it can rise just so far. */
  protected allowSize({ size: part }: Node, size: number, at: number): void {
    const present = part.value;
    if (size >= present || !part.possibleAt({ step: this.walk.step, updates: at }).some(({ value }) => value < size))
      return;
    part.set(size, at);
    part.set(present, at);
  }

  protected setPage(node: Node, index: number, bytes: Uint8Array): void {
    const part = node.pages.get(index) ?? new Part<Uint8Array>(NOTHING);
    part.set(bytes, this.walk.update());
    node.pages.set(index, part);
    node.dirty.add(part);
  }
}
