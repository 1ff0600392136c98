import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { powercut, scratch } from '../testing/cli.ts';
import { needing } from '../testing/needs.ts';
import { e2fsprogs, fixture } from './testing/logs.ts';
import { recovered } from './testing/recovered.ts';

const NAMES = readdirSync(fixture('ext4-images'))
  .flatMap((name) => /^(.*)\.img\.gz$/.exec(name)?.[1] ?? [])
  .filter((name) => name !== 'fast-commit');
const pathOf = (name) => fixture(`ext4-images/${name}.img.gz`);
const treeOf = (name) => JSON.parse(readFileSync(fixture(`ext4-images/${name}.tree.json`), 'utf8'));

const results = new Map();
for (const name of NAMES) {
  const output = join(scratch(), 'out.img');
  results.set(name, { output, report: await recovered(pathOf(name), output) });
}

test('each of the eight ext4 images recovers to the tree that Linux gave, with no damage', () => {
  expect(results.size).toBe(8);
  for (const [name, { report }] of results) {
    expect(report.failures, name).toEqual([]);
    expect(report.tree, name).toEqual(treeOf(name));
    expect(report.totals.orphansDeleted, name).toBe(1);
  }
});

needing('e2fsprogs')('e2fsck accepts each recovered ext4 image, and a second recovery has nothing to do', async () => {
  for (const [name, { output }] of results) {
    expect(e2fsprogs('e2fsck', ['-fn', output]), name).toMatchObject({
      status: 0,
      stdout: expect.not.stringMatching(/\?|skipping journal recovery/),
    });
    expect(await recovered(output), name).toMatchObject({ failures: [], journal: [], totals: { orphansDeleted: 0 } });
  }
});

test('fast commits that Linux would replay are refused by name, and nothing is written', () => {
  const { status, stderr, cwd } = powercut(['recover', pathOf('fast-commit'), '--output', 'out.img']);
  expect({ status, stderr }).toEqual({ status: 2, stderr: expect.stringContaining('holds fast_commit records') });
  expect(existsSync(join(cwd, 'out.img'))).toBe(false);
});
