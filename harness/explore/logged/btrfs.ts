/**
 * `--fs btrfs`. Beyond what `history.ts` says:
 *
 * - Nothing is overwritten in place, so no page is newer than the cut.
 * - The writeback of any page gives the file its whole size in memory, so other pages can then be holes.
 * - An fsync commits nothing. It copies its own inode into a log tree, with its names and any new directories above it. Which
 *   other changes go along depends on much, so each one that could is left open.
 */
import { statesOfParts } from '../posix/cursor.ts';
import { allOf, type Keep } from '../posix/model.ts';
import type { Node, Part, Version } from '../posix/parts.ts';
import { lastPageOf } from '../program/file-history.ts';
import type { RuleSet } from '../program/rule-set.ts';
import type { EffectOf } from '../program/walk.ts';
import { LoggedHistory } from './history.ts';

const OVERLAPPING_SYNCS =
  'Two syncs overlapped. On btrfs the second can then return before anything is durable, which is the bug overlapping-fsync of Linux. That was not tried: --linux can show it.';

type Name = Part<Node | undefined>;

interface NameChange {
  readonly directory: Node;
  readonly part: Name;
  readonly version: Version<Node | undefined>;
  /** What the name stood for before. */
  readonly previous: Node | undefined;
}

/** For the two changes of one rename. It does nothing unless the file at `left` is the one at `arrived` now. */
function noteMove(left: NameChange, arrived: NameChange): void {
  const file = left.previous;
  if (file === undefined || file !== arrived.version.value) return;
  const before = left.part.versions[left.version.index - 1];
  if (before.binds === 'while it holds') before.binds = undefined;
  // A sync of its new directory gives a file that name, and leaves it the old one too.
  if (left.directory !== arrived.directory && file.identity.type !== 'dir') arrived.version.binds = 'never';
}

class BtrfsHistory extends LoggedHistory {
  /** The changes of names that no log can hold yet. */
  private unlogged: NameChange[] = [];
  /** The inodes that the log may hold, and the directories whose every entry it may. */
  private readonly logged = new Set<Node>();
  private readonly listed = new Set<Node>();
  private unreturnedSyncs = 0;
  /** The change that gave each directory its first name. */
  private readonly made = new Map<Node, NameChange>();
  /** The last page of a file that a truncate has shortened, as it is to be once the file grows again. */
  private readonly tails = new Map<Node, { readonly index: number; readonly bytes: Uint8Array }>();

  override name(effect: EffectOf<'name'>): void {
    const directory = this.nodeOf(effect.directory);
    const previous = directory.names.get(effect.name)?.value;
    super.name(effect);
    if (this.walk.step < 0) return;
    const part = directory.names.get(effect.name) as Name;
    const [change, other] = [{ directory, part, version: part.newest, previous }, this.unlogged.at(-1)];
    const replaced = part.versions[part.newest.index - 1];
    // The log holds only a directory's present entries, and so nothing of a file that has come and gone.
    if (previous !== undefined) replaced.binds ??= 'while it holds';
    // A rename never loses its file, and within a directory it is whole or not at all.
    if (other?.version.at === part.newest.at) {
      noteMove(change, other);
      noteMove(other, change);
      [part.isTied, other.part.isTied] = [true, true];
      other.version.tie = { part, index: part.newest.index };
      part.newest.tie = { part: other.part, index: other.version.index };
    }
    this.unlogged.push(change);
    if (this.walk.call?.op === 'mkdir' && part.value !== undefined) this.made.set(part.value, change);
  }

  override page(effect: EffectOf<'page'>): void {
    const node = this.nodeOf(effect.node);
    const { size } = node;
    const [at, count] = [this.walk.update(), size.versions.length];
    if (this.tails.get(node)?.index === effect.index) this.tails.delete(node);
    super.page(effect);
    if (size.versions.length > count || !this.mayLag(node) || size.newest.needs === undefined) return;
    if (this.pageNeededBy(node, size.value) !== undefined) return;
    size.set(size.value, at);
    size.newest.from = at;
  }

  override truncate(effect: EffectOf<'truncate'>): void {
    const node = this.nodeOf(effect.node);
    if ((this.tails.get(node)?.index ?? -1) > lastPageOf(effect.size)) this.tails.delete(node);
    super.truncate(effect);
  }

  override range(piece: EffectOf<'range'>): void {
    // A fallocate also zeroes what lies behind the end.
    if (piece.until > this.nodeOf(piece.node).size.value || piece.action !== 'allocate')
      this.zeroTail(this.nodeOf(piece.node));
    super.range(piece);
  }

  override sync(effect: EffectOf<'sync'>): Keep {
    if (effect.node === undefined) return allOf([super.sync(effect), this.commitUpTo(this.walk.updates)]);
    const node = this.nodeOf(effect.node);
    const names = node.links.filter(({ directory, name }) => directory.names.get(name)?.value === node);
    if (names.length === 0 && node !== this.root) return () => {};
    this.loosen(node);
    if (this.unreturnedSyncs++ > 0) this.walk.notes.add(OVERLAPPING_SYNCS);
    // It treats fdatasync, a synchronous write and msync as fsync.
    const promised = super.sync({ kind: 'sync', node: effect.node });
    return allOf([promised, ...this.promisedNames(node), () => this.unreturnedSyncs--]);
  }

  protected override promiseFor(part: Part<unknown>): Keep {
    return this.keepFrom(part, part.newest.index);
  }

  /** The bytes behind the end are left as they are until the file grows. That is the bug returned-tail. */
  protected cutTail(node: Node, index: number, bytes: Uint8Array): void {
    if (this.walk.step < 0) this.setPage(node, index, bytes);
    else this.tails.set(node, { index, bytes });
  }

  protected override beforeGrowth(node: Node, size: number): void {
    if (size > node.size.value) this.zeroTail(node);
  }

  protected noteWrite({ pages }: Node, index: number, at: number): void {
    (pages.get(index) as Part<Uint8Array>).newest.from = at;
  }

  /** A write to a page waits for that page's writeback. So if no other page can be written back, the size is never ahead of it. */
  protected pageNeededBy({ pages, dirty }: Node, size: number): number | undefined {
    const last = pages.get(lastPageOf(size));
    return last !== undefined && dirty.size === 1 && dirty.has(last) ? last.newest.index : undefined;
  }

  private zeroTail(node: Node): void {
    const tail = this.tails.get(node);
    if (tail === undefined) return;
    this.tails.delete(node);
    this.setPage(node, tail.index, tail.bytes);
    this.noteWrite(node, tail.index, this.walk.updates);
  }

  /** Lets all that the log can hold after an fsync of this node be ahead of the cut. */
  private loosen(node: Node): void {
    const { logged, listed, walk } = this;
    const parts: Part<unknown>[] = [node.size, ...(node.identity.type === 'dir' ? [] : node.dirty)];
    const versions = parts.map(({ newest }) => newest);
    const log = (each: Node | undefined): void => {
      if (each === undefined || logged.has(each)) return;
      logged.add(each);
      for (const { directory } of each.links) log(directory);
    };
    log(node);
    for (const { directory } of node.links) log(directory);
    if (node.identity.type === 'dir') listed.add(node);
    for (let count = -1; count !== this.unlogged.length; ) {
      count = this.unlogged.length;
      this.unlogged = this.unlogged.filter(({ directory, version, previous }) => {
        const [wasLogged, isLogged] = [previous, version.value].map((each) => each !== undefined && logged.has(each));
        if (!wasLogged && !isLogged && !listed.has(directory)) return true;
        // The removal of a logged inode's name brings the whole directory along, and so does each new one in a listed one.
        if (wasLogged) listed.add(directory);
        if (listed.has(directory) && version.value?.identity.type === 'dir') listed.add(version.value);
        for (const each of [directory, previous, version.value]) log(each);
        versions.push(version);
        return false;
      });
    }
    for (const each of logged)
      for (const part of each.attributes) versions.push(...part.possibleAt({ step: walk.step, updates: walk.updates }));
    const fresh = versions.filter(({ from, looseAt }) => from > 0 && looseAt === undefined);
    // These are new states, and an update of their own gives them an epoch.
    for (const version of fresh) version.looseAt = walk.update();
  }

  /** Its own names are as they are now. So is each new directory that was above it when it got one. */
  private promisedNames(node: Node): Keep[] {
    const promises: Keep[] = [];
    /** By directory: when the node got its name below it. */
    const above = new Map<Node, number>();
    for (const { directory, name } of node.links) {
      const part = directory.names.get(name) as Name;
      const last = part.versions.findLastIndex(({ value }) => value === node);
      if (last >= 0) promises.push(this.keepFrom(part, Math.min(last + 1, part.newest.index)));
      if (part.value === node) above.set(directory, Math.max(part.newest.at, above.get(directory) ?? 0));
    }
    for (const [directory, namedAt] of above) {
      const made = this.made.get(directory);
      if (made !== undefined) promises.push(this.keepFrom(made.part, made.version.index));
      const link = directory.links.at(-1);
      const movedAt = link?.directory.names.get(link.name)?.newest.at ?? 0;
      if (link !== undefined && movedAt < namedAt && !above.has(link.directory)) above.set(link.directory, namedAt);
    }
    return promises;
  }

  /** Rules out the versions before this one, and with them, the other halves of their renames. */
  private keepFrom(first: Part<unknown>, least: number): Keep {
    const promises: Keep[] = [];
    const reached = new Map<Part<unknown>, number>();
    const pending = [{ part: first, index: least }];
    for (const { part, index } of pending) {
      const from = reached.get(part) ?? part.newest.oldest;
      if (index <= from) continue;
      reached.set(part, index);
      promises.push(part.sync((version) => version.index < index));
      const kept = part.versions
        .slice(from + 1, index + 1)
        .filter(({ binds, index: own }) => binds === undefined || (binds !== 'never' && own === index));
      pending.push(...kept.flatMap(({ tie }) => tie ?? []));
    }
    return allOf(promises);
  }
}

export const BTRFS: RuleSet = {
  fs: 'btrfs',
  summary: 'a model of btrfs',
  traits: { copiesOnWrite: true, syncsAreNarrow: true },
  statesOf: (program, effects, mode, contents) =>
    statesOfParts(new BtrfsHistory(program).follow(effects), mode, contents),
};
