// Damage to what only real file systems have: large inodes, attributes and the resize inode.
import { describe, expect, test } from 'vitest';
import { getLe32, setLe16, setLe32 } from '../../engine/disk/block.ts';
import {
  COMPAT,
  DIRENT,
  HTREE_ROOT,
  INODE,
  INODE_FLAG,
  JOURNAL_INODE,
  RESIZE_INODE,
  SUPERBLOCK,
  XATTR,
  XATTR_ENTRY,
  XATTR_MAGIC,
} from '../../engine/fs/layout.ts';
import { e2fsprogs } from '../../harness/judge/real-disks/testing/logs.ts';
import { needing } from '../../harness/testing/needs.ts';
import { fsck } from './fsck.ts';
import { e2fsck, madeImage, planter, recoveredFixture } from './testing/real-images.ts';

const DOUBLE_INDIRECT = INODE.pointers + 13 * 4;
const INODE_ATTRIBUTES = INODE.bytes + 32;
const inode16 =
  (which, field, value) =>
  ({ inode }) =>
    setLe16(inode(which), field, value);
const inode32 =
  (which, field, value) =>
  ({ inode }) =>
    setLe32(inode(which), field, value);
const super16 =
  (field, value) =>
  ({ superblock }) =>
    setLe16(superblock, SUPERBLOCK[field], value);
const resizeList = ({ image, inode }) => image.edit(getLe32(inode(RESIZE_INODE), DOUBLE_INDIRECT));
const backupList = ({ image, geometry }) => image.edit(geometry.descriptorHome(0) + geometry.descriptorBlocks);
const dropResizeFeature = ({ superblock }) =>
  setLe32(superblock, SUPERBLOCK.compat, getLe32(superblock, SUPERBLOCK.compat) & ~COMPAT.resizeInode);

const PLANTED = [
  ['i_file_acl_high', 'inode', inode16('/b', INODE.xattrBlockHigh, 1)],
  ['i_blocks_hi', 'inode', inode16('/b', INODE.sectorsHigh, 1)],
  ['a fragment address', 'inode', inode32('/b', INODE.fragment, 1)],
  ['an unaligned i_extra_isize', 'inode', inode16('/b', INODE.extraSize, 30)],
  ['an i_extra_isize past the inode', 'inode', inode16('/', INODE.extraSize, 132)],
  [
    'an attribute that runs out of its inode',
    'inode',
    ({ inode }) => {
      setLe32(inode('/b'), INODE_ATTRIBUTES, XATTR_MAGIC);
      inode('/b')[INODE_ATTRIBUTES + 4 + XATTR_ENTRY.nameLength] = 200;
    },
  ],
  ['the extents flag', 'inode', inode32('/b', INODE.flags, INODE_FLAG.extents)],
  ['the casefold flag', 'inode', inode32('/d', INODE.flags, INODE_FLAG.casefold)],
  ['the encryption flag', 'inode', inode32('/b', INODE.flags, INODE_FLAG.encrypted)],
  ['the imagic flag', 'inode', inode32('/b', INODE.flags, INODE_FLAG.imagic)],
  ['an immutable symlink', 'inode', inode32('/short-link', INODE.flags, INODE_FLAG.immutable)],
  ['an indexed journal', 'directory index', inode32(JOURNAL_INODE, INODE.flags, INODE_FLAG.indexed)],
  ['a zeroed journal inode', 'inode', ({ inode }) => inode(JOURNAL_INODE).fill(0, 0, INODE.bytes)],
  ['an index flag on a blank reserved inode', 'directory index', inode32(6, INODE.flags, INODE_FLAG.indexed)],
  ['an attribute block on a blank reserved inode', 'block count', inode32(6, INODE.xattrBlock, 8000)],
  ['a quota inode with a link', 'inode', inode16(3, INODE.links, 1)],
  ['a reserved inode that counts sectors', 'block count', inode32(6, INODE.sectors, 8)],
  ['a reserved inode with an orphan link', 'orphan list', inode32(6, INODE.dtime, 12)],
  ['a bad-blocks inode with an owner', 'inode', inode16(1, INODE.uid, 1)],
  [
    'a ".." of the wrong type',
    'directory structure',
    ({ fileBlock }) => fileBlock('/d', 0).set([1], HTREE_ROOT.parent + DIRENT.fileType),
  ],
  [
    'a "." with no zero byte after it',
    'directory structure',
    ({ fileBlock }) => fileBlock('/d', 0).set([1], DIRENT.name + 1),
  ],
  ['entries with types without filetype', 'directory structure', super16('incompat', 0)],
  ['a required extra size past the inode', 'superblock', super16('minExtraSize', 132)],
  ['an unaligned desired extra size', 'superblock', super16('wantedExtraSize', 30)],
  ['a revision from the future', 'superblock', super16('revision', 2)],
  ['a cluster size of its own', 'superblock', super16('logClusterSize', 3)],
  ['a wrong number of clusters per group', 'superblock', super16('clustersPerGroup', 512)],
  ['most blocks reserved', 'superblock', super16('reservedBlocks', 15_000)],
  ['a huge flexible group', 'superblock', super16('logGroupsPerFlex', 32)],
  ['a UUID for an internal journal', 'superblock', super16('journalUuid', 1)],
  ['reserved descriptor blocks without resize_inode', 'superblock', dropResizeFeature],
  [
    'a resize inode without resize_inode',
    'resize inode',
    (disk) => {
      dropResizeFeature(disk);
      super16('reservedDescriptorBlocks', 0)(disk);
    },
  ],
  ['a zeroed resize inode', 'resize inode', ({ inode }) => inode(RESIZE_INODE).fill(0, 0, INODE.bytes)],
  ['a resize inode that is a directory', 'resize inode', inode16(RESIZE_INODE, INODE.mode, 0o40600)],
  ['a resize inode with no links', 'resize inode', inode16(RESIZE_INODE, INODE.links, 0)],
  ['a resize inode with a direct block', 'resize inode', inode32(RESIZE_INODE, INODE.pointers, 8000)],
  ['a resize inode with a wrong i_blocks', 'resize inode', inode32(RESIZE_INODE, INODE.sectors, 8)],
  ['a resize inode of an impossible size', 'resize inode', inode32(RESIZE_INODE, INODE.sizeHigh, 2 ** 20)],
  ['a resize inode that points outside', 'block pointer', inode32(RESIZE_INODE, DOUBLE_INDIRECT, 99_999)],
  ['a reserved descriptor block left out', 'resize inode', (disk) => setLe32(resizeList(disk), 4, 0)],
  ['a stray reserved descriptor block', 'resize inode', (disk) => setLe32(resizeList(disk), 800, 8000)],
  ['a wrong backup of a reserved descriptor block', 'resize inode', (disk) => setLe32(backupList(disk), 0, 8000)],
];

describe.each(['mke2fs-default-1k', 'mke2fs-default-4k'])('on %s', (name) => {
  const damagedBy = planter(recoveredFixture(name));

  test.each(PLANTED)('fsck reports %s as "%s"', (_, cause, plant) => {
    expect(fsck(damagedBy(plant)).damage[0]).toMatchObject({ kind: 'corrupt', cause });
  });

  needing('e2fsprogs')('e2fsck objects to each planted damage too (long)', async () => {
    expect(await e2fsck.check(damagedBy(() => {}))).toEqual([]);
    for (const [what, , plant] of PLANTED) expect(await e2fsck.check(damagedBy(plant)), what).not.toEqual([]);
  });

  test('a stray pointer in a reserved inode that has no mode is no damage, since nothing follows it', () => {
    expect(fsck(damagedBy(inode32(6, INODE.pointers, 1))).damage).toEqual([]);
  });

  test.each([0, 4, 128])('an i_extra_isize of %i is sound, whatever the superblock asks for', (size) => {
    expect(fsck(damagedBy(inode16('/b', INODE.extraSize, size))).damage).toEqual([]);
  });
});

needing('e2fsprogs')(
  'both fscks report damaged attributes, in an inode and in a block, and a pipe with a size',
  async () => {
    const sound = madeImage('-b 1024 -I 256', '4M', [
      'mknod pipe p',
      'write /dev/null f',
      'ea_set f user.é hello',
      'ea_set f user.empty ""',
      `ea_set f user.naïve ${'v'.repeat(301)}`,
    ]);
    expect(fsck(sound).damage).toEqual([]);
    const block = ({ image, inode }) => image.edit(getLe32(inode('/f'), INODE.xattrBlock));
    const firstEntries = {
      inode: ({ inode }) => inode('/f').subarray(INODE_ATTRIBUTES + 4),
      attributes: (disk) => block(disk).subarray(XATTR.entries),
    };
    const planted = Object.entries(firstEntries).flatMap(([cause, entry]) => [
      [cause, /overlaps/, (disk) => setLe16(entry(disk), XATTR_ENTRY.valueOffset, 0)],
      [cause, /does not fit/, (disk) => setLe32(entry(disk), XATTR_ENTRY.valueSize, 2 ** 32 - 1)],
      [cause, /another inode/, (disk) => setLe32(entry(disk), XATTR_ENTRY.valueInode, 12)],
      [cause, /wrong hash/, (disk) => setLe32(entry(disk), XATTR_ENTRY.hash, 1)],
    ]);
    planted.push(
      ['attributes', /header/, (disk) => setLe32(block(disk), XATTR.blocks, 2)],
      ['attributes', /2 references/, (disk) => setLe32(block(disk), XATTR.references, 2)],
      ['attributes', /namespace/, (disk) => firstEntries.attributes(disk).set([0], XATTR_ENTRY.namespace)],
      ['size', /fifo/, inode32('/pipe', INODE.size, 1)],
    );
    for (const [cause, message, plant] of planted) {
      const image = planter(sound)(plant);
      expect(fsck(image).damage[0]).toMatchObject({ cause, message: expect.stringMatching(message) });
      expect(await e2fsck.check(image), `${cause} ${message}`).not.toEqual([]);
    }
  },
);

needing('e2fsprogs')('the resize inode of any geometry is sound, also after growing and shrinking (long)', () => {
  for (const [options, newSize] of [
    ['-b 1024 -g 512'],
    ['-b 1024 -E resize=4G'],
    ['-b 2048 -g 2048 -I 1024'],
    ['-b 1024 -O ^resize_inode'],
    ['-b 1024 -O ^resize_inode,^sparse_super,^has_journal'],
    ['-b 1024 -g 1024', '60M'],
    ['-b 1024 -g 1024', '10M'],
  ]) {
    const image = madeImage(options, '20M', [], (path) => {
      if (newSize) expect(e2fsprogs('resize2fs', [path, newSize]).status).toBe(0);
    });
    expect(fsck(image).damage, `${options} ${newSize}`).toEqual([]);
  }
});
