/**
 * No shortcut may be its own only witness. The explorer takes checksums as ideal, binds file data to log copies without
 * replaying them, and remembers fsck's results. So a few states of each run are also built from real bytes, and go
 * through the plain recovery and the oracles.
 */
import { type BlockReader, sameBytes } from '../../engine/disk/block.ts';
import type { Random } from '../../engine/sim/random.ts';
import type { FindingKind } from '../../oracles/finding.ts';
import type { Extent, TreeNode } from '../../oracles/tree.ts';
import type { Crash } from '../explore/crash-space.ts';
import { Explorer } from '../explore/explorer.ts';
import type { Region } from '../explore/region.ts';
import { anyStateOf, blindState, Reservoirs } from '../explore/sampling.ts';
import { familyOf, type Inspection, replaysEscaped } from './inspector.ts';
import type { Judge, PlainVerdict } from './judge.ts';

interface Sample {
  readonly crash: Crash;
  /** What the explorer made of its leaf. A state that was picked blindly has none. */
  readonly fast?: Inspection;
}

export interface Testimony {
  readonly violations: { readonly kind: FindingKind; readonly crash: Crash }[];
  /** How the two paths differ on a state that is legal by the plain one. */
  disagreement: string | undefined;
}

/** After a disagreement, a state from each of so many leaves is searched for the harm that it does. */
const MOST_LEAVES_SEARCHED = 2000;

export class Witness {
  states = 0;
  private readonly samples: Reservoirs<{ leaf: Region; fast: Inspection }>;

  constructor(
    private readonly judge: Judge,
    private readonly random: Random,
  ) {
    this.samples = new Reservoirs(random);
  }

  /** Keeps one state that a checksum rejects, one with an escaped copy, and one other, preferably a busy one. */
  see(explorer: Explorer, fast: Inspection): void {
    const { replay, checked } = fast;
    const sort = replay.scan.rejected || replay.skippedCopies ? 'checksum' : replaysEscaped(fast) ? 'escape' : 'other';
    const weight = 1 + 4 * Math.min(1, replay.bindings.size) + 4 * Math.min(1, replay.revokedCopies + checked.orphans);
    this.samples.offer(sort, weight, () => ({ leaf: explorer.leaf, fast }));
  }

  testify(): Testimony {
    const { space, inspector } = this.judge;
    const testimony: Testimony = { violations: [], disagreement: undefined };
    for (const { leaf, fast } of this.samples.items)
      this.hear({ crash: anyStateOf(space, leaf, this.random), fast }, testimony);
    this.hear({ crash: blindState(space, this.random) }, testimony);
    if (testimony.disagreement === undefined || testimony.violations.length > 0) return testimony;
    const explorer = new Explorer(space);
    explorer.explore(MOST_LEAVES_SEARCHED, () => {
      inspector.inspect(explorer);
      this.hear({ crash: explorer.anyState(this.random) }, testimony);
      return testimony.violations.length > 0 ? 'stop' : undefined;
    });
    return testimony;
  }

  private hear({ crash, fast }: Sample, testimony: Testimony): void {
    this.states++;
    const plain = this.judge.judgePlainly(crash);
    if (plain.kind !== undefined) testimony.violations.push({ kind: plain.kind, crash });
    else if (fast !== undefined) {
      const difference = differenceBetween(fast, plain);
      testimony.disagreement ??= difference && `${difference}, in crash state ${JSON.stringify(crash)}`;
    }
  }
}

function differenceBetween(fast: Inspection, plain: PlainVerdict): string | undefined {
  const [fastCount, plainCount] = [fast, plain].map(({ replay }) => replay.scan.committed.length);
  if (fastCount !== plainCount) return `one replays ${fastCount} transactions and the other ${plainCount}`;
  if (fast.checked.tree === undefined || plain.checked.tree === undefined) return 'only one finds damage';
  const { crashed } = plain.replay;
  const oneState = { from: 0, until: 1, optionsOf: () => undefined, read: (block: number) => crashed.read(block) };
  const { possibilities } = familyOf(oneState, fast.replay);
  const fastContent = { ...crashed, read: (block: number) => possibilities(block)[0].data };
  const pending: [TreeNode | undefined, TreeNode][] = [[fast.checked.tree.root, plain.checked.tree.root]];
  for (const [left, right] of pending) {
    if (left === undefined || !isSameNode(left, right)) return `inode ${right.inode} differs`;
    if (!hasSameContent(right, fastContent, plain.recovered)) return `the content of inode ${right.inode} differs`;
    for (const [name, child] of right.entries ?? []) pending.push([left.entries?.get(name), child]);
  }
  return undefined;
}

const FIELDS = ['inode', 'type', 'links', 'size', 'mode', 'uid', 'gid', 'atime', 'mtime', 'ctime', 'target'] as const;

function isSameNode(left: TreeNode, right: TreeNode): boolean {
  return (
    FIELDS.every((field) => left[field] === right[field]) &&
    left.entries?.size === right.entries?.size &&
    areSameExtents(left.extents, right.extents) &&
    areSameExtents(left.unwritten, right.unwritten)
  );
}

function areSameExtents(left: readonly Extent[], right: readonly Extent[]): boolean {
  const isAt = ({ index, block, length }: Extent, at: number): boolean =>
    index === right[at].index && block === right[at].block && length === right[at].length;
  return left.length === right.length && left.every(isAt);
}

function hasSameContent({ type, extents }: TreeNode, left: BlockReader, right: BlockReader): boolean {
  for (const { block, length } of type === 'file' ? extents : []) {
    for (let at = block; at < block + length; at++) {
      const [one, other] = [left.read(at).bytes, right.read(at).bytes];
      if (one !== other && !sameBytes(one, other)) return false;
    }
  }
  return true;
}
