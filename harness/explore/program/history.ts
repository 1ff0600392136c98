/**
 * Derives a program's crash states from its calls, for every schedule at once. Where flushes work, the journal leaves
 * the names and attributes of some cut, and each size and page is settled on its own.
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
import { type Disk, FileRules } from './file-rules.ts';
import { latest, NEVER, Trail } from './trail.ts';
import type { Untouched } from './untouched.ts';
import { type EffectOf, type Rules, Walk } from './walk.ts';

export interface Epoch extends EpochEnd {
  /** The least cut. */
  readonly cut: number;
  /** The pages that can be in more than one way. */
  readonly mixable: number;
}

/** With other settings, a crash can undo a commit or split a page, and only the simulated disk can tell what is left. */
export function isDerivable({ format, mount, faults }: Settings): boolean {
  return format.blockSize === 4096 && mount.barrier && !mount.asyncCommit && faults.disk === 'honest' && !faults.torn;
}

function emptyDirectoryBlock(): Uint8Array {
  const bytes = new Uint8Array(PAGE_BYTES);
  initDirectoryBlock(bytes, 0, FIRST_INODE + 1, ROOT_INODE);
  return bytes;
}

export interface Mount {
  readonly mount: DataOptions;
  readonly format: Format;
}

/** The rules of ext3 and ext4 for the walk over a program's calls, and what they make of one program. */
export class History implements Rules {
  readonly options: DataOptions;
  readonly walk: Walk<Epoch>;
  readonly epochs: readonly Epoch[];
  /** By id. The files that the run leaves untouched are not among them. */
  readonly trails = new Map<number, Trail>();
  /** Where auto_da_alloc starts a writeback, and the pages that it may leave out. */
  readonly flushes: { readonly trail: Trail; readonly at: number; readonly leftOut: readonly number[] }[] = [];

  top: Trail | undefined = undefined;
  /** The files that have a page which was written twice with no sync between. */
  rewritten: readonly Trail[] = [];
  private readonly files = new Map<number, FileRules>();
  private readonly disk: Disk;
  private cut = 0;

  private constructor(
    readonly program: Program,
    private readonly untouched: Untouched,
    { mount: options, format }: Mount,
  ) {
    this.options = options;
    this.disk = { options, hasExtents: format.fs === 'ext4', freed: [], mixable: new Set() };
    this.walk = new Walk(program, (end) => ({ ...end, cut: this.cut, mixable: this.disk.mixable.size }));
    this.epochs = this.walk.epochs.list;
  }

  static *of(program: Program, effects: Effects, untouched: Untouched, mount: Mount): Work<History> {
    const history = new History(program, untouched, mount);
    const { walk, trails } = history;
    yield* walk.following(effects, history);
    for (const note of approximationsIn(effects, history.disk)) walk.notes.add(note);
    for (const file of history.files.values()) file.end();
    history.top = trails.get(ROOT_INODE);
    for (const name of program.dir.split('/').slice(1)) history.top = latest(history.top?.names.get(name), 0)?.trail;
    history.rewritten = [...trails.values()].filter(({ moments }) => moments.some(({ at }) => at > 0));
    return history;
  }

  endSetup(): void {
    for (const file of this.files.values()) {
      file.sync({ kind: 'sync' }, 0).keep(-1);
      file.flushesOnClose = false;
    }
  }

  name(effect: EffectOf<'name'>): void {
    const [directory, at] = [this.trailOf(effect.directory), this.walk.update()];
    const [changes, change] = [
      directory.names.get(effect.name),
      { at, trail: effect.node && this.trailOf(effect.node) },
    ];
    if (changes === undefined) directory.names.set(effect.name, [change]);
    else changes.push(change);
    if (directory.listings.at(-1)?.at !== at) directory.listings.push({ at });
  }

  inode({ node, inode }: EffectOf<'inode'>): void {
    if (this.untouched.has(node.id)) return;
    const { walk } = this;
    const { inodes } = this.trailOf(node);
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
    // These two stamp the times first.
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
    // One that shrinks the file stamps the times last.
    const { inodes } = file.trail;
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
    if (file === undefined || !file.flushesOnClose) return;
    file.flushesOnClose = false;
    if (file.trail.inodes.at(-1)?.inode.links !== 0) this.startWriteback(file);
  }

  evict({ node }: EffectOf<'evict'>): void {
    this.fileOf(node)?.drop({ first: 0, until: NEVER }, this.walk.update());
    if (node.type === 'dir') this.disk.freed.push(new Map([[-1, emptyDirectoryBlock()]]));
  }

  /** For a directory, Linux commits whatever is running. */
  sync(effect: EffectOf<'sync'>): (step: number) => void {
    const [{ node }, { updates }] = [effect, this.walk];
    const files = node === undefined ? [...this.files.values()] : [this.files.get(node.id) ?? []].flat();
    const promises = files.map((file) => file.sync(effect, updates));
    if (node?.type !== 'file') promises.push({ cut: updates, keep() {} });
    return (step) => {
      for (const { cut, keep } of promises) {
        this.cut = Math.max(this.cut, cut);
        keep(step);
      }
    };
  }

  private trailOf(node: Identity): Trail {
    let trail = this.untouched.get(node.id) ?? this.trails.get(node.id);
    if (trail === undefined) {
      trail = new Trail(node);
      this.trails.set(node.id, trail);
      if (node.type === 'file') this.files.set(node.id, new FileRules(trail, this.disk, this.walk.update()));
    }
    return trail;
  }

  /** Undefined for a directory, a symlink or an untouched file. */
  private fileOf(node: Identity): FileRules | undefined {
    this.trailOf(node);
    return this.files.get(node.id);
  }

  /** The first step that changes a file's data is how a Direction names that file. */
  private fileToChange(node: Identity, step = this.walk.step): FileRules {
    const file = this.fileOf(node);
    invariant(file !== undefined, 'only a regular file has data');
    if (file.trail.step < 0) file.trail.step = this.walk.step < 0 ? -1 : step;
    return file;
  }

  /** auto_da_alloc does this for a file that replaces another, or that is closed after a truncate to zero. */
  private startWriteback(file: FileRules): void {
    if (!this.options.delalloc || !this.options.autoDaAlloc) return;
    const at = this.walk.update();
    const leftOut = file.flush(at);
    if (this.walk.step >= 0) this.flushes.push({ trail: file.trail, at, leftOut });
  }
}

/** Lower bounds: every cut, and at each epoch's last one, the mixtures of old and new pages. */
export function countOf({ epochs }: History): { crashPoints: number; states: bigint } {
  const states = epochs.reduce(
    (sum, { cut, updates, mixable }) => sum + BigInt(updates - cut) + (1n << BigInt(mixable)),
    0n,
  );
  return { crashPoints: epochs.length + epochs[epochs.length - 1].updates, states };
}
