/**
 * `--fs xfs`. Beyond what `history.ts` says:
 *
 * - Data is overwritten in place, so it may be older or newer than the cut. A new block shows only once it is written.
 * - The size rises when a writeback of the last page ends, so that page is never a hole.
 * - An fsync commits the log up to its own inode's last change, and no further.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { indexesIn } from '../../record/program/pages.ts';
import { statesOfParts } from '../posix/cursor.ts';
import { allOf, type Keep } from '../posix/model.ts';
import type { Node, Part } from '../posix/parts.ts';
import { lastPageOf } from '../program/file-history.ts';
import type { RuleSet } from '../program/rule-set.ts';
import type { EffectOf } from '../program/walk.ts';
import { LoggedHistory } from './history.ts';

class XfsHistory extends LoggedHistory {
  /** By inode: the last update that an fdatasync has to commit, and the last at which a write moved its times. */
  private readonly changedAt = new Map<number, number>();
  private readonly stampedAt = new Map<number, number>();
  /** What is kept once the disk's cache is next flushed. */
  private unflushed: Keep[] = [];
  private isSyncOfAll = false;

  override inode(effect: EffectOf<'inode'>): void {
    super.inode(effect);
    const op = this.walk.call?.op;
    // An exchange changes only the directories.
    if (op === 'exchange' && effect.node.type !== 'dir') return;
    const isWrite = op === 'pwrite' || op === 'store';
    (isWrite ? this.stampedAt : this.changedAt).set(effect.node.id, this.walk.update());
  }

  override name(effect: EffectOf<'name'>): void {
    super.name(effect);
    this.changedAt.set(effect.directory.id, this.walk.updates);
  }

  /** It first writes the data between the size on disk and the new size. */
  override truncate(effect: EffectOf<'truncate'>): void {
    const { size } = this.nodeOf(effect.node);
    const { value, needs } = size.newest;
    super.truncate(effect);
    if (effect.size >= value && lastPageOf(effect.size) === lastPageOf(value)) size.newest.needs = needs;
  }

  override range(piece: EffectOf<'range'>): void {
    const node = this.nodeOf(piece.node);
    super.range(piece);
    if (node.size.newest.at === this.walk.updates || piece.action !== 'allocate')
      this.changedAt.set(piece.node.id, this.walk.updates);
  }

  override sync(effect: EffectOf<'sync'>): Keep {
    this.isSyncOfAll = effect.node === undefined;
    const flushed = effect.node?.type === 'file' ? this.unflushed.splice(0) : [];
    const cut = effect.node === undefined ? this.walk.updates : this.lastChangeFor(this.nodeOf(effect.node), effect);
    return allOf([super.sync(effect), this.commitUpTo(cut), ...flushed]);
  }

  /**
   * A sync of everything flushes the disk's cache only if the log has something to commit. That is the bug sync-without-flush.
   * So an overwrite lasts only from the next commit on, or from the next fsync of a file.
   */
  protected override promiseFor(part: Part<unknown>): Keep {
    const { from, value } = part.newest;
    if (!this.isSyncOfAll || !(value instanceof Uint8Array)) return part.sync();
    const { step, updates } = this.walk;
    for (const older of part.possibleAt({ step, updates }).slice(1)) older.until = Math.min(older.until, updates + 1);
    this.unflushed.push(part.sync());
    return part.sync((older) => older.from !== from || (older.value as Uint8Array).length === 0);
  }

  protected noteWrite({ pages }: Node, index: number, at: number): void {
    const { versions, newest } = pages.get(index) as Part<Uint8Array>;
    const previous = versions[newest.index - 1];
    newest.from = previous?.value.length > 0 ? previous.from : at;
  }

  /**
   * Linux 6.1 takes the size from memory when a writeback ends. So an append into a page that is just being written can show
   * as zeros. A page that was clean cannot have been under way.
   */
  protected pageNeededBy({ pages }: Node, size: number): number | undefined {
    const page = pages.get(lastPageOf(size));
    if (page === undefined) return undefined;
    const { step, updates } = this.walk;
    const unsynced = page.possibleAt({ step, updates }).slice(0, -1);
    const cleared = unsynced.findIndex(({ value }) => value.length === 0);
    return ((cleared < 0 ? unsynced : unsynced.slice(0, cleared)).at(-1) ?? page.newest).index;
  }

  protected cutTail(node: Node, index: number, tail: Uint8Array): void {
    this.setPage(node, index, tail);
    this.noteWrite(node, index, this.walk.updates);
  }

  private lastChangeFor(node: Node, { isDataOnly, pages: range }: EffectOf<'sync'>): number {
    const { id } = node.identity;
    const { step, updates } = this.walk;
    const pages = range
      ? indexesIn(node.pages, range).flatMap((index) => node.pages.get(index) ?? [])
      : [...node.dirty];
    const needed = Math.min(node.size.value, (range?.until ?? Number.POSITIVE_INFINITY) * PAGE_BYTES);
    const sizes = range ? node.size.possibleAt({ step, updates }) : [node.size.newest];
    const sized = sizes.findLast(({ value, index }) => value >= needed && index >= node.truncation);
    const changes = [this.changedAt.get(id), isDataOnly ? 0 : this.stampedAt.get(id), sized?.from];
    return pages.reduce((last, { newest }) => Math.max(last, newest.from), Math.max(...changes.map((at) => at ?? 0)));
  }
}

export const XFS: RuleSet = {
  fs: 'xfs',
  summary: 'a model of XFS',
  traits: { copiesOnWrite: false, syncsAreNarrow: true, bug: 'sync-without-flush' },
  statesOf: (program, effects, mode, contents) =>
    statesOfParts(new XfsHistory(program).follow(effects), mode, contents),
};
