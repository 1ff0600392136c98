// Each plant changes a bit that only a checksum covers, so nothing else can give it away.
import { expect, test } from 'vitest';
import { checksumsOf } from '../../engine/fs/checksums.ts';
import { GROUP, HTREE_TAIL, INODE, JOURNAL_INODE, ORPHAN_TAIL, SUPERBLOCK, XATTR } from '../../engine/fs/layout.ts';
import { needing } from '../../harness/testing/needs.ts';
import { fsck } from './fsck.ts';
import { attributeHome, interiorNode, leafNode, orphanFileHome } from './testing/ext4-places.ts';
import { e2fsck, planter, recoveredExt4 } from './testing/real-images.ts';

const flip = (bytes, at) => {
  bytes[at < 0 ? bytes.length + at : at] ^= 1;
};
const descriptor = ({ image, geometry }) => image.edit(geometry.descriptorHome(0));
const bitmapChecksum = (field) => (disk) => {
  flip(descriptor(disk), field);
  checksumsOf(disk.geometry).sealDescriptor(descriptor(disk), 0);
};

const PLANTED = [
  ['default-1k', /^the superblock/, ({ superblock }) => flip(superblock, SUPERBLOCK.mountCount)],
  ['default-1k', /^the descriptor of group 0/, (disk) => flip(descriptor(disk), GROUP.checksum)],
  ['uninit-bg', /^the descriptor of group 0/, (disk) => flip(descriptor(disk), GROUP.checksum)],
  ['default-1k', /^the block bitmap of group 0/, bitmapChecksum(GROUP.blockBitmapChecksum)],
  ['default-1k', /^the inode bitmap of group 0/, bitmapChecksum(GROUP.inodeBitmapChecksum + GROUP.high)],
  ['default-1k', /^inode \d\d/, ({ inode }) => flip(inode('/b'), INODE.atime)],
  ['default-1k', /^inode \d\d+ /, ({ inode }) => flip(inode('/a'), INODE.checksumHigh)],
  ['default-1k', /^inode 8/, ({ inode }) => flip(inode(JOURNAL_INODE), INODE.atime)],
  ['default-1k', /^extent block 9376/, (disk) => flip(interiorNode(disk), -8)],
  ['default-1k', /^extent block 10754/, (disk) => flip(leafNode(disk), -4)],
  ['default-1k', /of directory \/d /, ({ fileBlock }) => flip(fileBlock('/d', 0), -16)],
  ['default-1k', /of directory \/many /, ({ fileBlock }) => flip(fileBlock('/many', 0), -HTREE_TAIL.bytes)],
  ['default-1k', /^block \d+ of directory \/many/, ({ fileBlock }) => flip(fileBlock('/many', 1), -1)],
  ['default-1k', /^attribute block/, (disk) => flip(disk.image.edit(attributeHome(disk)), XATTR.checksum)],
  [
    'orphan-file',
    /of the orphan file/,
    (disk) => flip(disk.image.edit(orphanFileHome(disk)), ORPHAN_TAIL.checksum - ORPHAN_TAIL.bytes),
  ],
];
const damagedBy = Object.fromEntries(
  [...new Set(PLANTED.map(([name]) => name))].map((name) => [name, planter(recoveredExt4(name))]),
);

test.each(PLANTED)('on %s, a failing checksum is corrupt: %s', (name, what, plant) => {
  const { damage } = fsck(damagedBy[name](plant), 10);
  expect(damage).toEqual([{ kind: 'corrupt', cause: 'checksum', message: expect.stringMatching(what) }]);
});

needing('e2fsprogs')('e2fsck objects to each failing checksum too', async () => {
  for (const [name, what, plant] of PLANTED)
    expect(await e2fsck.check(damagedBy[name](plant)), String(what)).not.toEqual([]);
});
