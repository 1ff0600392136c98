/**
 * The rules of ext3 and ext4 derive a program's crash states from its calls, for every schedule at once. Where flushes
 * work, the journal leaves the names and attributes as they were at some cut. file-rules.ts decides each size and page.
 */

import { type DataOptions, type Format, PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { initDirectoryBlock } from '../../../engine/fs/directory-block.ts';
import { FIRST_INODE, ROOT_INODE } from '../../../engine/fs/layout.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import type { Settings } from '../../input/settings.ts';
import type { Work } from '../../pacing.ts';
import type { Identity } from '../../record/program/effects.ts';
import type { Effects, Program } from '../../record/program/program.ts';
import { approximationsIn } from './approximations.ts';
import type { EpochEnd } from './epochs.ts';
import { FileHistory, latest, NEVER } from './file-history.ts';
import { type AutoAllocation, FileRules, type SharedState } from './file-rules.ts';
import type { Untouched } from './untouched.ts';
import { type EffectOf, type Rules, Walk } from './walk.ts';

export interface Epoch extends EpochEnd {
  /** The syncs that have returned have committed at least up to this update. */
  readonly cut: number;
  /** This many pages can have more than one version on the disk. */
  readonly mixable: number;
}

/**
 * Says whether the rules apply. With other settings a crash can undo a commit or split a page, and only the simulated
 * disk can tell what is left.
 */
export function isDerivable({ format, mount, faults }: Settings): boolean {
  return format.blockSize === 4096 && mount.barrier && !mount.asyncCommit && faults.disk === 'honest' && !faults.torn;
}

function emptyDirectoryBlock(): Uint8Array {
  const bytes = new Uint8Array(PAGE_BYTES);
  initDirectoryBlock(bytes, 0, FIRST_INODE + 1, ROOT_INODE);
  return bytes;
}

export interface ExtMount {
  readonly mount: DataOptions;
  readonly format: Format;
}

/** Follows one program under the rules of ext3 or ext4, and keeps the history of each of its files. */
export class ExtHistory implements Rules {
  readonly options: DataOptions;
  readonly walk: Walk<Epoch>;
  readonly epochs: readonly Epoch[];
  /** Maps each file's id to its history. The files that the run leaves untouched are not among them. */
  readonly fileHistories = new Map<number, FileHistory>();
  /** Lists each writeback that auto_da_alloc starts, with the pages that it may leave out. */
  readonly autoAllocations: AutoAllocation[] = [];

  top: FileHistory | undefined = undefined;
  /** Each of these files has a page that was written twice with no sync between. */
  rewritten: readonly FileHistory[] = [];
  private readonly files = new Map<number, FileRules>();
  private readonly disk: SharedState;
  private cut = 0;

  private constructor(
    readonly program: Program,
    private readonly untouched: Untouched,
    { mount: options, format }: ExtMount,
  ) {
    this.options = options;
    this.disk = { options, hasExtents: format.fs === 'ext4', freed: [], mixable: new Set() };
    this.walk = new Walk(program, (end) => ({ ...end, cut: this.cut, mixable: this.disk.mixable.size }));
    this.epochs = this.walk.epochs.list;
  }

  static *of(program: Program, effects: Effects, untouched: Untouched, mount: ExtMount): Work<ExtHistory> {
    const history = new ExtHistory(program, untouched, mount);
    const { walk, fileHistories } = history;
    yield* walk.following(effects, history);
    for (const note of approximationsIn(effects, history.disk)) walk.notes.add(note);
    for (const file of history.files.values()) file.end();
    history.top = fileHistories.get(ROOT_INODE);
    for (const name of program.dir.split('/').slice(1))
      history.top = latest(history.top?.names.get(name), 0)?.fileHistory;
    history.rewritten = [...fileHistories.values()].filter(({ writebackPoints }) =>
      writebackPoints.some(({ at }) => at > 0),
    );
    return history;
  }

  endSetup(): void {
    for (const file of this.files.values()) {
      file.sync({ kind: 'sync' }, 0)(-1);
      file.allocatesOnClose = false;
    }
  }

  name(effect: EffectOf<'name'>): void {
    const [directory, at] = [this.historyOf(effect.directory), this.walk.update()];
    const [changes, change] = [
      directory.names.get(effect.name),
      { at, fileHistory: effect.node && this.historyOf(effect.node) },
    ];
    if (changes === undefined) directory.names.set(effect.name, [change]);
    else changes.push(change);
    if (directory.listings.at(-1)?.at !== at) directory.listings.push({ at });
  }

  inode({ node, inode }: EffectOf<'inode'>): void {
    if (this.untouched.has(node.id)) return;
    const { walk } = this;
    const { inodes } = this.historyOf(node);
    const [old = inode, op] = [inodes.at(-1)?.inode, walk.call?.op];
    // A chown changes the owner before it clears the set-ID bits.
    if (op !== undefined && (old.uid !== inode.uid || old.gid !== inode.gid) && old.mode !== inode.mode) {
      inodes.push({ at: walk.update(), inode: { ...inode, mode: old.mode } });
      walk.splitEarly();
    }
    const at = walk.update();
    if (JSON.stringify(inodes.at(-1)?.inode) !== JSON.stringify(inode)) inodes.push({ at, inode });
    const file = this.files.get(node.id);
    if (file !== undefined) file.changedAt = at;
    // A write and a fallocate stamp the times before they change the data.
    if ((op === 'pwrite' || op === 'fallocate') && old.mtime !== inode.mtime) walk.splitEarly();
  }

  page(effect: EffectOf<'page'>): void {
    if (this.untouched.has(effect.node.id)) return;
    const { walk } = this;
    this.fileToChange(effect.node, effect.storedBy).write(effect, walk.update());
    if (walk.call?.op === 'pwrite') walk.split(effect.end - walk.call.offset);
  }

  truncate(effect: EffectOf<'truncate'>): void {
    const { walk } = this;
    const file = this.fileToChange(effect.node);
    const [shrinks, at] = [effect.size < file.size, walk.update()];
    file.truncate(effect, at);
    // A truncate that shrinks the file stamps the times last.
    const { inodes } = file.fileHistory;
    if (shrinks && at > 0 && inodes.at(-1)?.at === at) {
      walk.splitEarly();
      inodes[inodes.length - 1] = { ...inodes[inodes.length - 1], at: walk.update() };
      file.changedAt = walk.updates;
      if (file.layoutAt === at) file.layoutAt = walk.updates;
    }
    if (effect.tail === undefined || this.options.data !== 'ordered') return;
    walk.split(0);
    file.changedAt = walk.update();
  }

  range(effect: EffectOf<'range'>): void {
    const { walk } = this;
    this.fileToChange(effect.node).fallocate(effect, walk.update());
    if (walk.call?.op === 'fallocate') walk.split(effect.done);
  }

  replace({ node }: EffectOf<'replace'>): void {
    const file = this.fileOf(node);
    if (file !== undefined) this.startWriteback(file);
  }

  close({ node }: EffectOf<'close'>): void {
    const file = this.fileOf(node);
    if (file === undefined || !file.allocatesOnClose) return;
    file.allocatesOnClose = false;
    if (file.fileHistory.inodes.at(-1)?.inode.links !== 0) this.startWriteback(file);
  }

  evict({ node }: EffectOf<'evict'>): void {
    this.fileOf(node)?.drop({ first: 0, until: NEVER }, this.walk.update());
    if (node.type === 'dir') this.disk.freed.push(new Map([[-1, emptyDirectoryBlock()]]));
  }

  /** For a sync of a directory, Linux commits the whole running transaction. */
  sync(effect: EffectOf<'sync'>): (step: number) => void {
    const [{ node }, { updates }] = [effect, this.walk];
    const files = node === undefined ? [...this.files.values()] : [this.files.get(node.id) ?? []].flat();
    const promises = files.map((file) => file.sync(effect, updates));
    if (node?.type !== 'file') promises.push(() => updates);
    return (step) => {
      for (const keep of promises) this.cut = Math.max(this.cut, keep(step));
    };
  }

  private historyOf(node: Identity): FileHistory {
    let fileHistory = this.untouched.get(node.id) ?? this.fileHistories.get(node.id);
    if (fileHistory === undefined) {
      fileHistory = new FileHistory(node);
      this.fileHistories.set(node.id, fileHistory);
      if (node.type === 'file') this.files.set(node.id, new FileRules(fileHistory, this.disk, this.walk.update()));
    }
    return fileHistory;
  }

  /** Returns undefined for a directory, a symlink or an untouched file. */
  private fileOf(node: Identity): FileRules | undefined {
    this.historyOf(node);
    return this.files.get(node.id);
  }

  /**
   * Returns a file's rules, and notes the first step that changes its data. A Direction names the file by that step.
   */
  private fileToChange(node: Identity, step = this.walk.step): FileRules {
    const file = this.fileOf(node);
    invariant(file !== undefined, 'only a regular file has data');
    if (file.fileHistory.firstStep < 0) file.fileHistory.firstStep = this.walk.step < 0 ? -1 : step;
    return file;
  }

  /** auto_da_alloc does this for a file that replaces another, or that is closed after a truncate to zero. */
  private startWriteback(file: FileRules): void {
    if (!this.options.delalloc || !this.options.autoDaAlloc) return;
    const allocation = file.autoAllocate(this.walk.update());
    if (this.walk.step >= 0) this.autoAllocations.push(allocation);
  }
}

/**
 * Returns lower bounds for a report. They count every cut, and at each epoch's last cut the mixtures of old and new
 * pages.
 */
export function countOf({ epochs }: ExtHistory): { crashPoints: number; states: bigint } {
  const states = epochs.reduce(
    (sum, { cut, updates, mixable }) => sum + BigInt(updates - cut) + (1n << BigInt(mixable)),
    0n,
  );
  return { crashPoints: epochs.length + epochs[epochs.length - 1].updates, states };
}
