// Whatever ext4's own structures hold, recovery gives a verdict or an InputError. Any other exception fails these tests.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { getLe16, getLe32, setLe16, setLe32 } from '../../../engine/disk/block.ts';
import { checksumsOf, sealSuperblock } from '../../../engine/fs/checksums.ts';
import {
  EXTENT,
  EXTENT_HEADER,
  EXTENT_INDEX,
  INODE,
  INODE_FLAG,
  JOURNAL_INODE,
  RESIZE_INODE,
  SUPERBLOCK,
  XATTR_ENTRY,
} from '../../../engine/fs/layout.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import {
  DEEP_FILE,
  extentRoot,
  interiorHome,
  interiorNode,
  leafNode,
  orphanFileHome,
  orphanFileInode,
} from '../../../oracles/fsck/testing/ext4-places.ts';
import { planter, recoveredExt4 } from '../../../oracles/fsck/testing/real-images.ts';
import { findNode } from '../../../oracles/tree.ts';
import { recoveryText } from '../../../reports/recovery-text.ts';
import { damagedBytes, usedWords } from '../../input/testing/mutations.ts';
import { recoverImage } from './recover-image.ts';

/** For a longer search by hand. */
const SCALE = Number(process.env.POWERCUT_MUTATION_SCALE ?? 1);
const FIRST_ENTRY = EXTENT_HEADER.bytes;

/** It has no metadata_csum, which would give the damage away before the parser saw it. */
const unsummed = planter(recoveredExt4('uninit-bg'));
const inline = planter(recoveredExt4('inline-data'));
const withOrphanFile = planter(recoveredExt4('orphan-file'));

const reportOn = (image) => recoverImage('disk.img', image).report;

function orphan({ superblock, inode, root }, isDeleted) {
  setLe32(superblock, SUPERBLOCK.lastOrphan, findNode(root, DEEP_FILE).inode);
  if (isDeleted) setLe16(inode(DEEP_FILE), INODE.links, 0);
  else setLe32(inode(DEEP_FILE), INODE.size, 20_000);
}

const lastEntry = (node) => node.subarray(FIRST_ENTRY + (getLe16(node, EXTENT_HEADER.entries) - 1) * EXTENT.bytes);

const BAD_TREES = [
  ['a cycle', /used twice/, (disk) => setLe32(lastEntry(interiorNode(disk)), EXTENT_INDEX.block, interiorHome(disk))],
  ['a root that is too deep', /depth of 1 instead of 2/, (disk) => setLe16(extentRoot(disk), EXTENT_HEADER.depth, 3)],
  [
    'a root that is too shallow',
    /depth of 1 instead of 0/,
    (disk) => setLe16(extentRoot(disk), EXTENT_HEADER.depth, 1),
  ],
  ['a huge depth', /depth of 65535/, (disk) => setLe16(extentRoot(disk), EXTENT_HEADER.depth, 0xffff)],
  ['a huge count', /count of 65535/, (disk) => setLe16(leafNode(disk), EXTENT_HEADER.entries, 0xffff)],
  ['a huge length', /overlap/, (disk) => setLe16(leafNode(disk), FIRST_ENTRY + EXTENT.length, 0x8000)],
  ['a length of zero', /extent of 0 blocks/, (disk) => setLe16(leafNode(disk), FIRST_ENTRY + EXTENT.length, 0)],
  ['a huge address', /outside the file system/, (disk) => setLe16(lastEntry(leafNode(disk)), EXTENT.blockHigh, 0xffff)],
];

test.each(BAD_TREES)('an extent tree with %s is corrupt, and as an orphan is left alone', (_, message, plant) => {
  expect(reportOn(unsummed(plant)).failures[0]).toMatchObject({
    kind: 'corrupt',
    message: expect.stringMatching(message),
  });
  const { failures, totals } = reportOn(
    unsummed((disk) => {
      plant(disk);
      orphan(disk, true);
    }),
  );
  expect([failures[0].cause, totals.orphansDeleted]).toEqual(['orphan list', 0]);
});

test('a sound tree is cut short as an orphan', () => {
  expect(reportOn(unsummed((disk) => orphan(disk, false)))).toMatchObject({
    failures: [],
    totals: { orphansTruncated: 1 },
  });
});

test('a journal whose extent tree is damaged cannot be recovered', () => {
  const { failures } = reportOn(unsummed((disk) => setLe16(extentRoot(disk, JOURNAL_INODE), EXTENT_HEADER.depth, 5)));
  expect(failures[0]).toMatchObject({ kind: 'recovery-failed', message: expect.stringContaining('bad pointer') });
});

/** Changes an inode, and keeps its checksum right. */
const resealed = (which, change) => (disk) => {
  const number = typeof which === 'number' ? which : findNode(disk.root, which).inode;
  const fields = disk.inode(number).subarray(0, disk.geometry.fields.inodeSize);
  change(fields);
  checksumsOf(disk.geometry).sealInode(fields, number);
};
/** The first entry lies behind 32 extra bytes and the magic number. */
const SYSTEM_DATA = INODE.bytes + 36;

test.each([
  [
    'the resize inode has the extents flag',
    resealed(RESIZE_INODE, (fields) => setLe32(fields, INODE.flags, INODE_FLAG.extents)),
  ],
  [
    'reserved inode 7 has inline data',
    resealed(RESIZE_INODE, (fields) => setLe32(fields, INODE.flags, INODE_FLAG.inlineData)),
  ],
  [
    'value that overlaps or does not fit',
    resealed('/tiny-59', (fields) => setLe16(fields, SYSTEM_DATA + XATTR_ENTRY.valueOffset, 4000)),
  ],
])('it is a finding that %s', (message, plant) => {
  expect(reportOn(inline(plant)).failures[0]).toMatchObject({
    kind: 'corrupt',
    message: expect.stringContaining(message),
  });
});

/** Damages the bytes that `place` gives, and then calls `finish`. Returns the causes that were found, and the verdicts. */
function answersTo(damagedBy, place, finish = (_disk) => {}) {
  let original;
  damagedBy((disk) => {
    original = Buffer.from(place(disk));
  });
  const answers = new Set();
  const property = fc.property(damagedBytes(original, [0, ...usedWords(original)]), (bytes) => {
    const image = damagedBy((disk) => {
      place(disk).set(bytes());
      finish(disk);
    });
    try {
      const report = reportOn(image);
      expect(recoveryText('disk.img', report)).not.toMatch(/\bundefined\b|\bNaN\b|\[object/);
      for (const answer of [report.verdict, ...report.failures.map(({ cause }) => cause)]) answers.add(answer);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      answers.add('refused');
    }
  });
  fc.assert(property, { seed: 1, numRuns: 30 * SCALE, endOnFailure: true });
  return [...answers];
}

const start = (place) => (disk) => place(disk).subarray(0, 96);

test.each([
  ['root', (disk) => extentRoot(disk)],
  ['interior node', start(interiorNode)],
  ['leaf', start(leafNode)],
])("damage to an extent tree's %s gives a verdict, also in an orphan", (_, place) => {
  expect(answersTo(unsummed, place)).toContain('extent tree');
  for (const isDeleted of [true, false])
    expect(answersTo(unsummed, place, (disk) => orphan(disk, isDeleted))).toContain('orphan list');
});

test("damage to the journal's extents gives a verdict", () => {
  expect(answersTo(unsummed, (disk) => extentRoot(disk, JOURNAL_INODE))).toContain('journal');
});

test.each([
  ['/tiny-120', 'inode'],
  ['/d/e', 'directory structure'],
])('damage to the inline data of %s gives a verdict', (path, cause) => {
  const place = ({ inode }) => inode(path).subarray(INODE.pointers, 256);
  expect(
    answersTo(
      inline,
      place,
      resealed(path, () => {}),
    ),
  ).toContain(cause);
});

test('damage to the orphan file or its inode gives a verdict', () => {
  const block = (disk) => disk.image.edit(orphanFileHome(disk));
  const seal = (disk) => {
    const number = orphanFileInode(disk);
    const generation = getLe32(disk.inode(number), INODE.generation);
    checksumsOf(disk.geometry).sealOrphanBlock(block(disk), { number, generation }, orphanFileHome(disk));
  };
  expect(answersTo(withOrphanFile, (disk) => block(disk).subarray(0, 4), seal)).toContain('orphan list');
  const fields = (disk) => disk.inode(orphanFileInode(disk)).subarray(0, INODE.generation);
  expect(answersTo(withOrphanFile, fields, (disk) => resealed(orphanFileInode(disk), () => {})(disk))).toContain(
    'orphan list',
  );
});

test('damage to the superblock or the group descriptors gives a verdict or a clear error', () => {
  const superblock = ({ superblock }) => superblock.subarray(0, SUPERBLOCK.uuid);
  expect(answersTo(withOrphanFile, superblock, (disk) => sealSuperblock(disk.superblock))).toContain('superblock');
  const descriptors = ({ image, geometry }) => image.edit(geometry.descriptorHome(0));
  expect(answersTo(unsummed, descriptors)).toContain('group descriptor');
});
