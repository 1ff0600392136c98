import { join } from 'node:path';
import { expect, test } from 'vitest';
import { describeRole } from '../../../engine/disk/trace.ts';
import { traceText } from '../../../reports/trace-text.ts';
import { writeImage } from '../../campaign/outputs.ts';
import { checkTrace } from '../../campaign/trace.ts';
import { BlockRoles } from '../../explain/real-disks/block-roles.ts';
import { CrashSpace } from '../../explore/crash-space.ts';
import { ImageFile } from '../../input/disks/image-file.ts';
import { openWriteLog } from '../../input/disks/write-log.ts';
import { importTrace } from '../../record/block-log.ts';
import { scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { e2fsprogs, fixture } from './testing/logs.ts';

const base = await ImageFile.open(fixture('ext4-traces/base.img.gz'));

async function imported(name) {
  const log = await openWriteLog(fixture(`ext4-traces/${name}.log.gz`));
  try {
    return importTrace(base, log);
  } finally {
    log.close();
  }
}

test.each(['ordered', 'journal'])(
  'ext4 %s passes in a few states, torn or not, but not on a lying disk',
  async (name) => {
    const log = await imported(name);
    for (const torn of [false, true]) {
      const { verdict, exhaustive, totals } = (await checkTrace(log, { torn, maxStates: 100 })).report;
      expect([verdict, exhaustive]).toEqual(['pass', true]);
      expect(BigInt(totals.statesCovered)).toBeGreaterThan(torn ? 10n ** 30n : 50_000n);
    }
    expect((await checkTrace(log, { disk: 'lying' })).report.verdict).toBe('fail');
  },
);

test.each([
  ['journal-async', false, ['recovery-failed']],
  ['journal-async', true, ['recovery-failed']],
  ['ordered-nobarrier', false, ['corrupt', 'recovery-failed']],
  ['ordered-nobarrier', true, ['corrupt', 'leak', 'recovery-failed']],
])('ext4 %s fails, and every state is covered (torn: %s)', async (name, torn, kinds) => {
  const { failures, exhaustive } = (await checkTrace(await imported(name), { torn, maxStates: 10_000 })).report;
  expect([failures.map(({ kind }) => kind), exhaustive]).toEqual([kinds, true]);
});

needing('e2fsprogs')('e2fsck confirms the image of each failing ext4 trace', async () => {
  const path = join(scratch(), 'crashed.img');
  const replayed = async (name) => {
    writeImage(path, (await checkTrace(await imported(name), {})).crashed);
    const { stdout, stderr } = e2fsprogs('e2fsck', ['-y', '-E', 'journal_only', path]);
    return stdout + stderr;
  };
  expect(await replayed('journal-async')).toMatch(/Invalid checksum recovering data block/);
  await replayed('ordered-nobarrier');
  expect(e2fsprogs('e2fsck', ['-fn', path]).status & 4).toBe(4);
});

test('a finding lists the sectors that a torn write lost', async () => {
  const { report } = await checkTrace(await imported('journal-async'), { torn: true });
  const lost = [[7], [0, 7], [0, 6, 7]].map((sectors) => ({ entry: 1, block: 4, role: 'directory /', sectors }));
  expect(traceText({ ...report, failures: [{ ...report.failures[0], lost }] })).toMatch(
    /block 4, sector 7 .*\n.*block 4, sectors 0 and 7 .*\n.*block 4, sectors 0, 6 and 7 /,
  );
});

test('every write of an ext4 trace has a name', async () => {
  const { trace } = await imported('ordered');
  const roles = new BlockRoles(new CrashSpace(trace, { disk: 'honest', torn: false, cacheBlocks: 16 }));
  const named = trace.writes.map((write) => describeRole(roles.roleOf(write)));
  expect(named).toContain('data of /u');
  expect(named).toContainEqual(expect.stringMatching(/^T\d+'s log copy of extent block of \/s$/));
  expect(named.filter((role) => /of the log|no named file/.test(role))).toEqual([]);
});
