import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { InputError } from '../../../engine/sim/errors.ts';
import { unpacked } from '../../judge/real-disks/testing/logs.ts';
import { scratch } from '../../testing/cli.ts';
import { gptDisk, mbrDisk, sealGpt, signed, writeBootRecord } from '../testing/disks.ts';
import { damagedBytes, usedWords } from '../testing/mutations.ts';
import { pathWord } from './conversion.ts';
import { findFileSystem } from './find-file-system.ts';
import { bytesIn } from './partition.ts';

/** Finding a file system reads no more of it than this. */
const EXT = unpacked('linux-images/ordered.img.gz').subarray(0, 4096);
const BLANK = Buffer.alloc(4096);
const LUKS = signed('LUKS\xba\xbe');

const find = (disk, wanted?, origin = {}) =>
  findFileSystem(bytesIn(disk), { path: 'disk.img', isPacked: false, isStream: false, ...origin }, wanted);

function refusal(...args) {
  try {
    find(...args);
  } catch (error) {
    if (error instanceof InputError) return error.message;
    throw error;
  }
  return 'not refused';
}

const commandsIn = (message) => message.match(/(?<=^ {2})[a-z].*/gm);

test.each([512, 4096])('logical partitions count from 5, with sectors of %i bytes', (sectorBytes) => {
  const { disk, records } = mbrDisk([BLANK], [LUKS, BLANK, EXT], sectorBytes);
  const { partition, notices } = find(disk);
  expect(partition).toMatchObject({ number: 7, start: records[2] + sectorBytes, size: 4096 });
  expect(notices).toEqual(['disk.img is a whole disk. Using partition 7 (4 KiB), its only ext partition.']);
});

test.each([512, 4096])('a GPT with sectors of %i bytes is read from its backup if it must be', (sectorBytes) => {
  const { disk, starts } = gptDisk([{ content: BLANK }, undefined, { content: EXT, name: 'root' }], sectorBytes);
  const partition = { number: 3, start: starts[2], name: 'root' };
  expect(find(disk, 3)).toMatchObject({ partition, notices: [] });
  for (const [at, problem] of [
    [sectorBytes, 'has no header'],
    [sectorBytes + 60, "fails its header's checksum"],
    [2 * sectorBytes + 2 * 128 + 32, "fails its entries' checksum"],
  ]) {
    const damaged = Buffer.from(disk);
    damaged[at] ^= 1;
    const notices = [`disk.img: the primary GPT ${problem}, so the backup is used.`];
    expect(find(damaged, 3)).toMatchObject({ partition, notices });
    expect(find(Buffer.concat([damaged, BLANK]), 3), 'grown').toMatchObject({ partition, notices });
    damaged[disk.length - sectorBytes + 60] ^= 1;
    expect(refusal(damaged)).toContain(`the primary GPT ${problem}, and the backup fails its header's checksum`);
  }
});

test('several ext partitions are listed with printable names, and one can be chosen', () => {
  const { disk } = gptDisk([
    { content: EXT, name: 'a\x1b[2J\nb\ud800' },
    { content: LUKS },
    { content: EXT, name: 'hôme' },
  ]);
  expect(refusal(disk).split('\n')).toEqual([
    'disk.img has 2 ext partitions. Choose one with --partition N.',
    'Its GPT lists 3 partitions:',
    '  N   size  holds                              name',
    '  1  4 KiB  an ext2, ext3 or ext4 file system  "a\\x1b[2J\\x0ab\\ud800"',
    '  2  4 KiB  a LUKS encrypted volume',
    '  3  4 KiB  an ext2, ext3 or ext4 file system  "hôme"',
  ]);
  expect(find(disk, 3).partition.number).toBe(3);
  expect(refusal(disk, 2)).toMatch(/^partition 2 of disk.img holds a LUKS/);
  expect(refusal(disk, 4)).toMatch(/^disk.img has no partition 4.\nIts GPT/);
  expect(refusal(EXT, 1)).toMatch(/no partition table. Leave out --partition/);
});

test('what an earlier use of the disk left behind does not hide the present one', () => {
  const repartitioned = mbrDisk([EXT]).disk;
  EXT.copy(repartitioned, 1024, 1024);
  expect(find(repartitioned).partition.number).toBe(1);
  const reformatted = Buffer.concat([EXT, signed('_BHRfS_M', 65_600 - EXT.length)]);
  writeBootRecord(reformatted, 0, [[0x83, 63, 8]]);
  expect(find(reformatted).partition).toBeUndefined();
  const { disk, starts } = gptDisk([{ content: EXT }, { content: EXT }]);
  writeBootRecord(disk, 0, [[0x83, starts[1] / 512, 8]]);
  expect(find(disk).partition).toMatchObject({ number: 1, start: starts[1] });
});

test('a chain that loops or leads astray is refused, and so is a partition beyond the end', () => {
  const { disk, records } = mbrDisk([], [EXT, BLANK]);
  const linked = (sector) => {
    const copy = Buffer.from(disk);
    writeBootRecord(copy, records[1], [undefined, [0x05, sector, 1]]);
    return refusal(copy);
  };
  expect(linked(0)).toMatch(/damaged partition table: the chain of logical partitions loops back to sector 63/);
  expect(linked(2)).toMatch(/sector 65, which is no boot record/);
  expect(linked(1e6)).toMatch(/beyond the end of the file/);
  expect(refusal(mbrDisk([], Array(300).fill(BLANK)).disk)).toMatch(/more than 256 links/);
  const cut = mbrDisk([EXT, EXT]).disk.subarray(0, 75 * 512);
  expect(refusal(cut)).toMatch(/partition 2 ends at byte 40,448, beyond the end of the file at 38,400/);
  expect(refusal(cut, 2)).toMatch(/beyond the end/);
  expect(find(cut, 1).partition.number).toBe(1);
});

test.each([
  ['\xfd7zXZ\0', 0, 'xz -dc <disk.img >disk.raw'],
  ['\x28\xb5\x2f\xfd', 0, 'zstd -dc <disk.img >disk.raw'],
  ['BZh91AY&SY', 0, 'bzip2 -dc <disk.img >disk.raw'],
  ['QFI\xfb\0\0\0\x03', 0, 'qemu-img convert -f qcow2 -O raw disk.img disk.raw'],
  ['KDMV', 0, '-f vmdk'],
  ['# Disk DescriptorFile\n', 0, '-f vmdk'],
  ['conectix', 0, '-f vpc'],
  ['vhdxfile', 0, '-f vhdx'],
  ['\x7f\x10\xda\xbe', 64, '-f vdi'],
  ['LUKS\xba\xbe', 0, 'cryptsetup open --readonly disk.img'],
  ['LABELONE', 512, 'losetup --find --show --read-only disk.img'],
  ['PK\x03\x04', 0, 'unzip disk.img -d disk.files'],
  ['ustar', 257, 'tar -xf disk.img -C disk.files'],
  ['XFSB', 0, 'an XFS file system. It cannot be converted'],
  ['_BHRfS_M', 65_600, 'a btrfs file system. It cannot be converted'],
  ['NTFS    ', 3, 'an NTFS file system'],
  ['FAT32   ', 82, 'a FAT file system'],
  ['SWAPSPACE2', 4086, 'swap space'],
])('the signature %j is named, alone or in a partition', (magic, at, words) => {
  expect(refusal(signed(magic, at))).toContain(words);
  expect(refusal(mbrDisk([signed(magic, at)]).disk)).toContain(words.replace('disk.img', 'disk.part1'));
});

test("a boot sector's code is not taken for a partition table", () => {
  const ntfs = signed('NTFS    ', 3).fill('A disk read error occurred', 400, 510);
  writeBootRecord(ntfs, 0, []);
  expect(refusal(ntfs)).toMatch(/^disk.img is an NTFS/);
});

test('a conversion unpacks and cuts out what it needs first, and a pipe is saved first', () => {
  const { disk } = mbrDisk([BLANK, signed('KDMV')]);
  expect(commandsIn(refusal(disk, undefined, { path: "-it's:a.gz", isPacked: true }))).toEqual([
    "gzip -dc <'./-it'\\''s:a.gz' >it_s_a.unpacked",
    'dd if=it_s_a.unpacked of=it_s_a.part2 bs=512 skip=71 count=8',
    'qemu-img convert -f vmdk -O raw it_s_a.part2 it_s_a.raw',
  ]);
  expect(refusal(signed('BZh9'), undefined, { path: '/dev/stdin', isStream: true })).toMatch(
    /Save it as input.bin.*\n {2}bzip2 -dc <input.bin/,
  );
});

test('sh reads a quoted path as that path', () => {
  const cwd = scratch();
  for (const name of ["-a 'b' $c `d` \\e *", 'line\nbreak %s \\n é\x1b']) {
    writeFileSync(join(cwd, name), name);
    spawnSync('sh', ['-c', `cat ${pathWord(name)} >copy`], { cwd });
    expect(readFileSync(join(cwd, 'copy'), 'utf8')).toBe(name);
  }
});

const RUNS = 300 * Number(process.env.POWERCUT_MUTATION_SCALE ?? 1);
const chained = mbrDisk([BLANK], [BLANK, EXT, LUKS]);
const { disk: gpt } = gptDisk([{ content: LUKS }, { content: EXT, name: 'root' }]);
const entryWords = (record) => Array.from({ length: 16 }, (_, word) => record + 446 + 4 * word);
const withoutBackup = (bytes) => bytes.fill(0, Math.max(0, bytes.length - 512));
const resealed = (bytes) => {
  // With sound checksums, the damage reaches the fields behind them.
  if (bytes.length === gpt.length) sealGpt(withoutBackup(bytes), 512, 1024);
  return bytes;
};

test.each([
  ['MBR', damagedBytes(chained.disk, [0, ...chained.records].flatMap(entryWords)), (bytes) => bytes],
  ['GPT without a backup', damagedBytes(gpt, usedWords(gpt, 2048)), withoutBackup],
  ['GPT with sound checksums', damagedBytes(gpt, usedWords(gpt, 2048)), resealed],
])('a damaged %s gives a partition inside the file, or a clear error', (_, damaged, finish) => {
  const answers = new Set();
  const property = fc.property(damaged, (make) => {
    const bytes = finish(make());
    const message = refusal(bytes);
    expect(message).not.toMatch(/\bundefined\b|\bNaN\b|Infinity|\[object|\de\+/);
    answers.add(message.match(/not refused|damaged partition table|cut short/)?.[0]);
    if (message !== 'not refused') return;
    const { start, size } = find(bytes).partition;
    expect(start + size).toBeLessThanOrEqual(bytes.length);
  });
  fc.assert(property, { seed: 1, numRuns: RUNS, endOnFailure: true });
  expect([...answers]).toEqual(expect.arrayContaining(['not refused', 'damaged partition table', 'cut short']));
});
