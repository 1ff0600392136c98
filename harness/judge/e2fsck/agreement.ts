/** Has both sides recover one crash state, and compares their bytes and verdicts. allowances.ts explains each exception. */
import { type BlockReader, isZero, SECTOR_BYTES, sameBytes, setLe32 } from '../../../engine/disk/block.ts';
import { LayeredImage } from '../../../engine/disk/image.ts';
import { type Geometry, readGeometry, superblockField, superblockOffset } from '../../../engine/fs/geometry.ts';
import { SUPERBLOCK } from '../../../engine/fs/layout.ts';
import { markedMounted, needsRecovery } from '../../../engine/fs/mount-state.ts';
import { type Recovery, recover } from '../../../engine/fs/recovery/recover.ts';
import type { Replay } from '../../../engine/journal/replay.ts';
import type { Rules } from '../../../engine/journal/rules.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import type { E2fsck, E2fsckRecovery } from '../../../oracles/e2fsck/e2fsck.ts';
import { checkRecovery } from '../inspector.ts';
import type { Allowance } from './allowances.ts';
import { type Mask, masksFor } from './masks.ts';
import { Places } from './places.ts';
import type { Sample } from './sample.ts';

export interface Agreement {
  readonly outcome: 'clean' | 'damaged' | 'explained' | 'disagreement';
  readonly allowances: ReadonlySet<Allowance>;
  /** For a disagreement. */
  readonly message: string;
  /** The crashed disk as e2fsck got it. */
  readonly image: BlockReader;
}

export async function compareState(e2fsck: E2fsck, sample: Sample, rules: Rules): Promise<Agreement> {
  const { base, crashed, inspection } = sample;
  const geometry = readGeometry(base);
  invariant(!('problem' in geometry), 'a run began on a damaged disk');
  const allowances = new Set<Allowance>();
  const flagged = new LayeredImage(crashed);
  restoreRecoveryFlag(flagged, geometry, inspection.replay, allowances);
  const ours = recover(flagged, inspection.replay.log, rules);
  const image = new LayeredImage(flagged);
  const expected = new LayeredImage(ours.image);
  mendTornCommits([image, expected], ours.replay, allowances);
  const theirs = await e2fsck.recover(image);

  const { finding } = checkRecovery(ours, 'as e2fsck');
  const [complaint] = [...theirs.recoveryComplaints, ...theirs.checkComplaints];
  const sameVerdict = (finding === undefined) === (complaint === undefined);
  if (abortedReplay(ours, theirs)) skipOrphans(expected, geometry, ours, allowances);
  const difference = firstDifference(expected, theirs.image, masksFor(base, geometry, ours), allowances);
  if (sameVerdict && difference === undefined) {
    return { outcome: finding === undefined ? 'clean' : 'damaged', allowances, image, message: '' };
  }
  const known =
    difference === undefined
      ? knownVerdict(ours, finding?.message ?? '', allowances, new Places(base, geometry))
      : knownBytes(ours, theirs, sameVerdict);
  if (known !== undefined) return { outcome: 'explained', allowances: new Set([known]), image, message: '' };
  const verdicts =
    finding === undefined
      ? `powercut finds it clean, but e2fsck says "${complaint}".`
      : `e2fsck finds it clean, but powercut says "${finding.message}".`;
  const message = [!sameVerdict && verdicts, difference].filter(Boolean).join(' ');
  return { outcome: 'disagreement', allowances, image, message };
}

const rejectsZero = ({ replay: { scan } }: Recovery): boolean => scan.rejected && scan.unfinished?.id === 0;

/** Why the verdicts can differ on the same bytes. `damage` is what we found. */
function knownVerdict(ours: Recovery, damage: string, used: Set<Allowance>, places: Places): Allowance | undefined {
  const { problem = '', image } = ours.cleanup;
  if (used.has('bitmap padding') && damage.includes('padding')) return 'repaired padding';
  if (rejectsZero(ours)) return 'rejected transaction 0';
  if (problem.endsWith('it is already free')) return 'orphan that is already free';
  if (problem.endsWith('it fails its checksum') && places.isFirstOrphanBlank(image)) return 'blank orphan';
  const resealed = used.has('failed bitmap checksum') && problem === '' ? damage : problem;
  return /bitmap of group \d+ fails its checksum$/.test(resealed) ? 'resealed bitmap' : undefined;
}

/** Why the recovered bytes can differ. */
function knownBytes(
  ours: Recovery,
  { recoveryComplaints }: E2fsckRecovery,
  sameVerdict: boolean,
): Allowance | undefined {
  if (rejectsZero(ours)) return 'rejected transaction 0';
  const said = (text: string): boolean => sameVerdict && recoveryComplaints.some((line) => line.includes(text));
  if (said('trying backup blocks')) return 'repair from backup blocks';
  if (ours.cleanup.problem === undefined && said('found in orphaned inode')) return 'orphan that keeps a bad block';
  return said('journal has been deleted') ? 'deleted journal' : undefined;
}

function restoreRecoveryFlag(image: LayeredImage, geometry: Geometry, replay: Replay, used: Set<Allowance>): void {
  if (needsRecovery(image) || !replay.superblock?.start) return;
  image.write(geometry.firstDataBlock, markedMounted(image.read(geometry.firstDataBlock)));
  used.add('lost needs_recovery flag');
}

/** Does for e2fsck what recent Linux does by itself: takes the rest of a v3 commit block for the zeros that were sent. */
function mendTornCommits(images: readonly LayeredImage[], replay: Replay, used: Set<Allowance>): void {
  const { log, superblock, crashed } = replay;
  if (log === undefined || !superblock?.format.perBlock) return;
  for (let position = superblock.first; position < superblock.length; position++) {
    const block = crashed.read(log[position]);
    const control = block.parse(superblock.format.parse);
    if (control?.type !== 'commit' || !control.intact || isZero(block.bytes, SECTOR_BYTES)) continue;
    for (const image of images) image.edit(log[position]).fill(0, SECTOR_BYTES);
    used.add('torn commit block');
  }
}

function abortedReplay({ replay }: Recovery, { recoveryComplaints }: E2fsckRecovery): boolean {
  return replay.scan.rejected && recoveryComplaints.some((line) => line.includes('replay was aborted'));
}

/** e2fsck records an error then, and drops the orphan list unread. So its bytes must be those of our replay alone. */
function skipOrphans(expected: LayeredImage, geometry: Geometry, ours: Recovery, used: Set<Allowance>): void {
  if (superblockField(ours.replay, SUPERBLOCK.lastOrphan) === 0) return;
  for (const { changes } of ours.cleanup.orphans) {
    for (const block of changes.keys())
      if (block !== geometry.firstDataBlock) expected.write(block, ours.replay.read(block));
  }
  setLe32(expected.edit(geometry.firstDataBlock), superblockOffset(geometry.blockSize) + SUPERBLOCK.lastOrphan, 0);
  used.add('orphans after an aborted replay');
}

function firstDifference(
  ours: BlockReader,
  theirs: BlockReader,
  masks: Mask[],
  used: Set<Allowance>,
): string | undefined {
  const { blockSize, blockCount } = ours;
  for (let block = 0; block < blockCount; block++) {
    const { bytes } = ours.read(block);
    const other = theirs.read(block).bytes;
    if (bytes === other || sameBytes(bytes, other)) continue;
    for (let at = 0; at < blockSize; at++) {
      if (bytes[at] === other[at]) continue;
      const mask = masks.find((range) => range.block === block && range.start <= at && at < range.end);
      if (mask === undefined)
        return `Byte ${at} of block ${block} is ${bytes[at]} after our recovery, and ${other[at]} after e2fsck's.`;
      used.add(mask.name);
    }
  }
  return undefined;
}
