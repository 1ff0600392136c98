/** Works out from a real trace's bytes what each write was for. No verdict depends on it. */
import type { BlockNumber, BlockReader } from '../../../engine/disk/block.ts';
import type { DiskWrite, WriteRole } from '../../../engine/disk/trace.ts';
import { readGeometry } from '../../../engine/fs/geometry.ts';
import type { LogBlocks } from '../../../engine/journal/journal.ts';
import type { LogPosition } from '../../../engine/journal/layout.ts';
import type { ControlBlock } from '../../../engine/journal/log-format.ts';
import { Replay } from '../../../engine/journal/replay.ts';
import { Rules } from '../../../engine/journal/rules.ts';
import { type JournalSuperblock, parseJournalSuperblock } from '../../../engine/journal/superblock.ts';
import { fsck } from '../../../oracles/fsck/fsck.ts';
import type { TreeNode } from '../../../oracles/tree.ts';
import type { CrashSpace } from '../../explore/crash-space.ts';
import { journalOf } from '../../record/base-image.ts';
import { type BlockName, ownerName, tableName } from './block-names.ts';

/** Damage does not matter here, as long as the tree can be walked. */
const DAMAGE_TOLERATED = 1000;
/** How many commits are searched for the file that a block belongs to. */
const COMMITS_TRIED = 3;

export function nameWrites(space: CrashSpace): void {
  const roles = new BlockRoles(space);
  for (const write of space.trace.writes) write.role = roles.roleOf(write);
}

export class BlockRoles {
  private readonly log: LogBlocks | undefined;
  private readonly positions = new Map<BlockNumber, LogPosition>();
  private readonly commits: DiskWrite[] = [];
  private readonly copies = new Map<DiskWrite, { transaction: number; home: BlockNumber; distance: number }>();
  private readonly states = new Map<number, { image: BlockReader; root: TreeNode | undefined }>();

  constructor(private readonly space: CrashSpace) {
    const location = journalOf(space.trace.base);
    this.log = 'problem' in location ? undefined : location.log;
    for (let position = 0; this.log !== undefined && position < this.log.length; position++)
      this.positions.set(this.log[position], position);
    for (const write of space.trace.writes) {
      const control = this.controlOf(write);
      if (control?.type === 'commit') this.commits.push(write);
      else if (control?.type === 'descriptor') this.followDescriptor(write, control);
    }
  }

  roleOf(write: DiskWrite): WriteRole {
    const position = this.positions.get(write.block);
    if (position === 0) return { kind: 'journal-superblock' };
    const later = this.commits.filter(({ id }) => id > write.id);
    // A checkpoint follows the commit that says whose block it is, and file data comes before that commit.
    if (position === undefined) return this.nameOf(write.block, [write, ...later.slice(0, COMMITS_TRIED)]);
    const control = this.controlOf(write);
    if (control !== undefined) return { kind: control.type, transaction: control.sequence };
    const copy = this.copies.get(write);
    if (copy === undefined) return { kind: 'metadata', of: `block ${position} of the log` };
    // A block that its transaction freed has an owner only before it.
    const before = this.commits.findLast(({ id }) => id < write.id) ?? write;
    const { of } = this.nameOf(copy.home, [...later.slice(0, 1), before]);
    return { kind: 'copy', transaction: copy.transaction, of };
  }

  /** The kernel may write the superblock that announces the log's format only with the first commit. */
  private superblockFor(write: DiskWrite): JournalSuperblock | undefined {
    if (this.log === undefined) return undefined;
    const timeline = this.space.timelines.get(this.log[0]);
    const version = timeline?.dataOf(Math.max(1, timeline.newestAt(write.submittedAt)));
    const superblock = (version ?? this.space.trace.base.read(this.log[0])).parse(parseJournalSuperblock);
    return 'problem' in superblock ? undefined : superblock;
  }

  private controlOf(write: DiskWrite): ControlBlock | undefined {
    const superblock = this.positions.has(write.block) ? this.superblockFor(write) : undefined;
    return superblock && write.data.parse(superblock.format.parse);
  }

  /** Copies can complete before their descriptor, so each tag takes the nearest write to its place, on either side. */
  private followDescriptor(descriptor: DiskWrite, { tags, sequence }: ControlBlock & { type: 'descriptor' }): void {
    const superblock = this.superblockFor(descriptor) as JournalSuperblock;
    let position = this.positions.get(descriptor.block) as LogPosition;
    for (const { home } of tags) {
      position = position + 1 >= superblock.length ? superblock.first : position + 1;
      const timeline = this.space.timelines.get((this.log as LogBlocks)[position]);
      if (timeline === undefined) continue;
      const next = timeline.newestAt(descriptor.submittedAt);
      for (const write of timeline.writes.slice(Math.max(0, next - 1), next + 1)) {
        const distance = Math.abs(write.id - descriptor.id);
        if (distance < (this.copies.get(write)?.distance ?? Number.POSITIVE_INFINITY))
          this.copies.set(write, { transaction: sequence, home, distance });
      }
    }
  }

  /** Asks the disk as it was after each of `moments` in turn, with nothing lost. */
  private nameOf(block: BlockNumber, moments: readonly DiskWrite[]): BlockName {
    const { base } = this.space.trace;
    const geometry = readGeometry(base);
    if ('problem' in geometry) return { kind: 'data', of: 'a block' };
    const table = tableName(base, geometry, block);
    if (table !== undefined) return { kind: 'metadata', of: table };
    for (const moment of moments) {
      const { image, root } = this.stateAfter(moment);
      const name = root && readGeometry(image) === geometry ? ownerName(image, geometry, root, block) : undefined;
      if (name !== undefined) return name;
    }
    return { kind: 'data', of: 'a block of no named file' };
  }

  private stateAfter(write: DiskWrite): { image: BlockReader; root: TreeNode | undefined } {
    // Only a commit changes the recovered tree.
    const point =
      this.log === undefined
        ? write.submittedAt
        : (this.commits.findLast(({ id }) => id <= write.id)?.submittedAt ?? 0);
    let state = this.states.get(point);
    if (state === undefined) {
      const image = new Replay(this.space.imageOf({ point, lost: [] }), this.log, Rules.INTACT, () => true);
      state = { image, root: fsck(image, DAMAGE_TOLERATED).tree?.root };
      this.states.set(point, state);
    }
    return state;
  }
}
