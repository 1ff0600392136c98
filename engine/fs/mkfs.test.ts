import { expect } from 'vitest';
import { FOUND, needing } from '../../harness/testing/needs.ts';
import { E2fsck } from '../../oracles/e2fsck/e2fsck.ts';
import { mkfs } from './mkfs.ts';

const SHAPES = [
  { freeBlocks: 32, freeInodes: 13, logBlocks: 48 },
  { freeBlocks: 300, freeInodes: 40, logBlocks: 2048 },
  // More groups than one flex group holds, and a journal in many pieces.
  { freeBlocks: 4000, freeInodes: 100, logBlocks: 128, blocksPerGroup: 256 },
];

for (const fs of ['ext3', 'ext4']) {
  needing('e2fsprogs')(`e2fsck finds nothing wrong with a fresh ${fs}`, async () => {
    const e2fsck = new E2fsck(FOUND.e2fsprogs);
    for (const blockSize of [1024, 4096]) {
      for (const shape of SHAPES) {
        const { recoveryComplaints, checkComplaints } = await e2fsck.recover(mkfs(shape, { fs, blockSize }));
        expect([...recoveryComplaints, ...checkComplaints], JSON.stringify({ blockSize, ...shape })).toEqual([]);
      }
    }
  });
}
