/**
 * What the models of XFS and btrfs share. They are made of the same parts as the POSIX model, but a log keeps some of those in
 * order: a crash leaves all updates up to a cut, and none after it.
 *
 *   names, attributes, truncates, fallocates   are those of the cut
 *   a size or a page that a write made         reaches the log only with its writeback. So it may lag behind the cut.
 *
 * After `write f; rename f g`, the cut may hold the rename while g is still empty. But if g has the data, the cut holds
 * every call before the write.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { indexesIn, wholePagesIn } from '../../record/program/pages.ts';
import { type Keep, NOTHING, PosixHistory } from '../posix/model.ts';
import type { Node, Part, Version } from '../posix/parts.ts';
import type { EpochEnd } from '../program/epochs.ts';
import { indexAt, lastPageOf } from '../program/file-history.ts';
import type { EffectOf } from '../program/walk.ts';

export abstract class LoggedHistory extends PosixHistory {
  /** From the return of the sync at each of these steps on, the cut is at least so far. */
  private readonly commits = [{ at: Number.NEGATIVE_INFINITY, cut: 0 }];
  /** The first update of the present fallocate, and the versions that it has replaced so far. */
  private clearing = { step: -1, from: 0, replaced: [] as Version<unknown>[] };

  override leastCutAt({ step }: EpochEnd): number {
    const index = indexAt(this.commits, step);
    return this.commits[this.commits[index].at === step ? index - 1 : index].cut;
  }

  override inode(effect: EffectOf<'inode'>): void {
    super.inode(effect);
    const { attributes, stat } = this.nodeOf(effect.node);
    for (const part of attributes) part.log(part.newest.at);
    // It stamps the times first. So does a write, whose data may lag anyway.
    if (this.walk.call?.op === 'fallocate' && stat.newest.at === this.walk.update()) this.walk.split();
  }

  override name(effect: EffectOf<'name'>): void {
    super.name(effect);
    this.nodeOf(effect.directory).names.get(effect.name)?.log(this.walk.updates);
  }

  override page(effect: EffectOf<'page'>): void {
    const node = this.nodeOf(effect.node);
    const [at, count] = [this.walk.update(), node.size.versions.length];
    this.beforeGrowth(node, effect.end);
    super.page(effect);
    this.noteWrite(node, effect.index, at);
    for (const size of node.size.versions.slice(count)) {
      size.from = at;
      size.needs = this.pageNeededBy(node, size.value);
    }
  }

  override truncate({ node: identity, size, tail }: EffectOf<'truncate'>): void {
    const [node, at] = [this.nodeOf(identity), this.walk.update()];
    this.beforeGrowth(node, size);
    super.truncate({ kind: 'truncate', node: identity, size });
    node.size.log(at);
    for (const [index, page] of node.pages) if (index > lastPageOf(size) && page.newest.at === at) page.log(at);
    if (tail !== undefined) this.cutTail(node, lastPageOf(size), tail);
  }

  /** Each file system frees the blocks of one call in an order of its own, so within the call, any may be freed. */
  override range(piece: EffectOf<'range'>): void {
    const [node, at] = [this.nodeOf(piece.node), this.walk.update()];
    if (this.clearing.step !== this.walk.step) this.clearing = { step: this.walk.step, from: at, replaced: [] };
    const { from, replaced } = this.clearing;
    const log = (part: Part<unknown>): void => {
      part.log(from, at);
      for (let older = part.newest.index - 1; part.versions[older]?.until === at; older--)
        replaced.push(part.versions[older]);
    };
    this.beforeGrowth(node, piece.size);
    const grows = piece.size > node.size.value;
    if (grows) {
      node.size.set(piece.size, at);
      log(node.size);
    } else if (this.mayLag(node)) {
      // The size on disk may rise to the end of the range, or to the size in memory, with no data behind it.
      const count = node.size.versions.length;
      this.allowSize(node, piece.until, at);
      if (node.size.versions.length === count) node.size.set(piece.size, at);
      for (const size of node.size.versions.slice(count)) size.from = from;
    }
    for (const index of piece.action === 'allocate' ? [] : indexesIn(node.pages, wholePagesIn(piece))) {
      if (node.pages.get(index)?.value.length === 0) continue;
      this.setPage(node, index, NOTHING);
      log(node.pages.get(index) as Part<Uint8Array>);
    }
    for (const [index, bytes] of piece.edges) {
      this.setPage(node, index, bytes);
      this.noteWrite(node, index, from);
    }
    for (const version of replaced) version.until = at;
    this.walk.split();
  }

  /** Both raise the size as far as a synchronous write needs. */
  protected override sizePromisedBy({ size }: Node, { until }: { until: number }): number {
    return Math.min(size.value, until * PAGE_BYTES);
  }

  /** For a sync that commits the log so far. */
  protected commitUpTo(cut: number): Keep {
    return (step) => {
      const last = this.commits[this.commits.length - 1];
      if (last.at === step) last.cut = Math.max(last.cut, cut);
      else if (last.cut < cut) this.commits.push({ at: step, cut });
    };
  }

  /** Whether the size on disk may be less than the one in memory. */
  protected mayLag({ size }: Node): boolean {
    const { step, updates } = this.walk;
    return size.possibleAt({ step, updates }).some(({ value, until }) => value < size.value && until > updates);
  }

  /** Comes before a call that leaves the file with at least this size. */
  protected beforeGrowth(_node: Node, _size: number): void {}

  /** The page has just got a new version, in this update. */
  protected abstract noteWrite(node: Node, index: number, at: number): void;

  /** The version that the last page must have reached, if a write has just made this size possible. */
  protected abstract pageNeededBy(node: Node, size: number): number | undefined;

  /** A truncate has ended the file inside this page, whose new bytes are `tail`. */
  protected abstract cutTail(node: Node, index: number, tail: Uint8Array): void;
}
