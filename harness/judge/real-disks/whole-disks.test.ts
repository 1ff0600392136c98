import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { checkTrace } from '../../campaign/trace.ts';
import { ImageFile } from '../../input/disks/image-file.ts';
import { openWriteLog } from '../../input/disks/write-log.ts';
import { gptDisk, mbrDisk, signed } from '../../input/testing/disks.ts';
import { importTrace } from '../../record/block-log.ts';
import { CLI, powercut, scratch } from '../../testing/cli.ts';
import { recoverImage } from './recover-image.ts';
import { DISCARD, entriesOf, FLUSH, logOf, unpacked } from './testing/logs.ts';

const cwd = scratch();
const IMAGE = unpacked('linux-images/ordered.img.gz');
const BASE = unpacked('linux-traces/base.img.gz');
const OTHER = Buffer.alloc(8192, 0x55);
const { disk: DISK, starts } = gptDisk([{ content: OTHER }, { content: BASE, name: 'root' }, { content: OTHER }]);
const START = starts[1];

function saved(name, bytes) {
  writeFileSync(join(cwd, name), bytes);
  return join(cwd, name);
}

const bytesOf = (image) => Buffer.concat(Array.from({ length: image.blockCount }, (_, at) => image.read(at).bytes));
const recorded = (name) => entriesOf(unpacked(`linux-traces/${name}.log.gz`));
const shifted = (entries) =>
  entries.map((entry) => (entry.data?.length ? { ...entry, start: entry.start + START } : entry));
const imported = async (base, entries) =>
  importTrace(await ImageFile.open(saved('base', base)), await openWriteLog(saved('log', logOf(entries))));

test("recover takes a config's partition of a gzipped, piped disk, and writes that partition alone", async () => {
  const { disk, records } = mbrDisk([BASE], [IMAGE, OTHER]);
  saved('disk.gz', gzipSync(disk, { level: 1 }));
  saved('config.json', '{ "partition": 5 }');
  const script = 'cat disk.gz | "$0" "$1" recover /dev/stdin --config config.json --output out.img --json -';
  const run = spawnSync('sh', ['-c', script, process.execPath, CLI], { cwd, encoding: 'utf8' });
  const alone = recoverImage('', await ImageFile.open(saved('alone', IMAGE)));
  const partition = { number: 5, start: records[0] + 512, size: IMAGE.length };
  expect(JSON.parse(run.stdout)).toEqual({ ...alone.report, partition });
  expect(run.stderr).toContain('out.img holds partition 5 alone');
  expect(readFileSync(join(cwd, 'out.img')).equals(bytesOf(alone.image))).toBe(true);
});

test('a file system that is larger than its partition is refused', async () => {
  const { disk } = mbrDisk([IMAGE.subarray(0, 8192), Buffer.alloc(IMAGE.length)]);
  await expect(ImageFile.open(saved('small', disk))).rejects.toThrow(/^partition 1 of .* is cut short: it has 8,192/);
});

test("trace finds in a disk's log what it finds in the partition's, and counts what it leaves out", async () => {
  const entries = recorded('journal-nobarrier');
  const log = logOf([...shifted(entries), { start: starts[2], data: OTHER }, { flags: DISCARD, length: 512 }]);
  const args = ['trace', saved('disk', DISK), saved('disk.log', log), '--max-states', '200'];
  const run = powercut([...args, '--image', 'crashed.img', '--json', '-'], { cwd });
  const alone = await checkTrace(await imported(BASE, entries), { maxStates: 200 });
  expect(run.status).toBe(1);
  expect(run.stderr).toMatch(/Using partition 2 \(.*"root"\).*\n.*2 log entries wrote outside partition 2/);
  const { failures, totals } = alone.report;
  expect(run.json()).toMatchObject({ failures, totals, partition: { number: 2 }, log: { outsidePartition: 2 } });
  expect(readFileSync(join(cwd, 'crashed.img')).equals(bytesOf(alone.crashed))).toBe(true);
  expect(readFileSync(join(cwd, 'disk')).equals(DISK)).toBe(true);
});

test('a write across the edge of the partition is clipped, and a flush outside it still counts', async () => {
  const data = Buffer.concat([Buffer.alloc(1024, 1), Buffer.alloc(1024, 2)]);
  const { trace, outside } = await imported(DISK, [
    { start: START - 1024, data },
    { flags: FLUSH, start: starts[0], data },
    { start: START + BASE.length - 1024, data },
  ]);
  expect(trace.writes.map(({ block, data }) => [block, data.bytes[0]])).toEqual([
    [0, 2],
    [BASE.length / 1024 - 1, 1],
  ]);
  expect([trace.flushCount, outside]).toEqual([1, 3]);
  await expect(imported(DISK, [{ start: DISK.length, data }])).rejects.toThrow(/beyond the end of the base image/);
});

test('a conversion does not overwrite its input, even one named as its output would be', () => {
  saved('image.raw', signed('\xfd7zXZ\0'));
  const { status, stderr } = powercut(['recover', 'image.raw'], { cwd });
  expect([status, stderr]).toEqual([2, expect.stringContaining('xz -dc <image.raw >image-2.raw')]);
});

test('a signature is seen through gzip, and in a log too', async () => {
  await expect(ImageFile.open(saved('b.gz', gzipSync(signed('_BHRfS_M', 65_600))))).rejects.toThrow(/holds a btrfs/);
  await expect(openWriteLog(saved('log.zst', signed('\x28\xb5\x2f\xfd')))).rejects.toThrow(/zstd -dc </);
});
