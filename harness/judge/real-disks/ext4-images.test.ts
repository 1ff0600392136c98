import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { crashedExt4, e2fsck } from '../../../oracles/fsck/testing/real-images.ts';
import { powercut } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { recoverImage } from './recover-image.ts';
import { fixture } from './testing/logs.ts';

const NAMES = readdirSync(fixture('ext4-images'))
  .flatMap((name) => /^(.*)\.img\.gz$/.exec(name)?.[1] ?? [])
  .filter((name) => name !== 'fast-commit');
const pathOf = (name) => fixture(`ext4-images/${name}.img.gz`);
const treeOf = (name) => JSON.parse(readFileSync(fixture(`ext4-images/${name}.tree.json`), 'utf8'));

const results = NAMES.map((name) => ({ name, ...recoverImage(name, crashedExt4(name), { tree: true }) }));

test('each of the eight ext4 images recovers to the tree that Linux gave, with no damage', () => {
  expect(results).toHaveLength(8);
  for (const { name, report } of results) {
    expect(report.failures, name).toEqual([]);
    expect(report.tree, name).toEqual(treeOf(name));
    expect(report.totals.orphansDeleted, name).toBe(1);
  }
});

test('a second recovery has nothing to do', () => {
  for (const { name, image } of results) {
    const { report } = recoverImage(name, image, { journal: true });
    expect(report, name).toMatchObject({ failures: [], journal: [], totals: { orphansDeleted: 0 } });
  }
});

needing('e2fsprogs')('e2fsck -fn accepts each recovered ext4 image', async () => {
  for (const { name, image } of results) expect(await e2fsck.check(image), name).toEqual([]);
});

test('fast commits that Linux would replay are refused by name, and nothing is written', () => {
  const { status, stderr, cwd } = powercut(['recover', pathOf('fast-commit'), '--output', 'out.img']);
  expect({ status, stderr }).toEqual({ status: 2, stderr: expect.stringContaining('holds fast_commit records') });
  expect(existsSync(join(cwd, 'out.img'))).toBe(false);
});
