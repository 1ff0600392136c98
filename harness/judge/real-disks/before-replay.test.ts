import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { setLe32 } from '../../../engine/disk/block.ts';
import { LayeredImage } from '../../../engine/disk/image.ts';
import { readGeometry } from '../../../engine/fs/geometry.ts';
import { GROUP, INODE, JOURNAL_INODE, SUPERBLOCK, SUPERBLOCK_START } from '../../../engine/fs/layout.ts';
import { crashedExt4 } from '../../../oracles/fsck/testing/real-images.ts';
import { checkTrace } from '../../campaign/trace.ts';
import { ImageFile } from '../../input/disks/image-file.ts';
import { openWriteLog } from '../../input/disks/write-log.ts';
import { importTrace } from '../../record/block-log.ts';
import { scratch } from '../../testing/cli.ts';
import { recoverImage } from './recover-image.ts';
import { entriesOf, FLUSH, FUA, fixture, logOf, unpacked } from './testing/logs.ts';

const crashed = crashedExt4('default-4k');
const geometry = readGeometry(crashed);
const descriptors = geometry.descriptorHome(0);
const inodeTable = geometry.groupPointer(crashed, 0, GROUP.inodeTable);

// The log holds a sound copy of each of these blocks.
test.each([
  ['the superblock fails its checksum', 0, SUPERBLOCK_START + SUPERBLOCK.checksum],
  ['the descriptor of group 0 fails its checksum', descriptors, GROUP.blockBitmapChecksum],
  ['the bitmaps or inode table of group 0 are out of place', descriptors, GROUP.blockBitmap],
  ["the journal's inode fails its checksum", inodeTable, geometry.inodeOffset(JOURNAL_INODE) + INODE.atime],
])('it is damage if %s, even though the replay mends it', (what, block, at) => {
  const image = new LayeredImage(crashed);
  setLe32(image.edit(block), at, 99_999);
  expect(recoverImage('disk.img', image).report.failures).toEqual([
    { kind: 'corrupt', cause: expect.any(String), message: `${what} before the replay, so Linux does not mount it` },
  ]);
});

test('a trace fails if it puts a bad descriptor in place, even while the log holds a sound one', async () => {
  const base = await ImageFile.open(fixture('ext4-traces/base.img.gz'));
  const entries = entriesOf(unpacked('ext4-traces/ordered.log.gz'));
  const data = Buffer.from(base.read(descriptors).bytes);
  data[GROUP.checksum] ^= 1;
  const marked = entries.findIndex(({ text }) => text === 'a-synced');
  const path = join(scratch(), 'test.log');
  writeFileSync(path, logOf(entries.toSpliced(marked, 0, { flags: FLUSH | FUA, start: descriptors * 4096, data })));
  const { failures } = (await checkTrace(importTrace(base, await openWriteLog(path)), {})).report;
  expect(failures).toMatchObject([{ kind: 'corrupt', message: expect.stringContaining('before the replay') }]);
});
