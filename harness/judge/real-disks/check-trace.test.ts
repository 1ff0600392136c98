import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { describeRole } from '../../../engine/disk/trace.ts';
import { checkTrace } from '../../campaign/trace.ts';
import { BlockRoles } from '../../explain/real-disks/block-roles.ts';
import { CrashSpace } from '../../explore/crash-space.ts';
import { ImageFile } from '../../input/disks/image-file.ts';
import { openWriteLog } from '../../input/disks/write-log.ts';
import { importTrace } from '../../record/block-log.ts';
import { powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { DISCARD, e2fsprogs, entriesOf, FLUSH, FUA, fixture, logOf, MARK, unpacked } from './testing/logs.ts';

const BASE = fixture('linux-traces/base.img.gz');
const pathOf = (name) => fixture(`linux-traces/${name}.log.gz`);
const recorded = (name) => entriesOf(unpacked(`linux-traces/${name}.log.gz`));
const base = await ImageFile.open(BASE);
const path = join(scratch(), 'test.log');
const ROOT_DIRECTORY = 13 * 1024;
const FREE_BLOCK = 2000 * 1024;

async function imported(bytes) {
  writeFileSync(path, bytes);
  const log = await openWriteLog(path);
  try {
    return importTrace(base, log);
  } finally {
    log.close();
  }
}

const checked = async (entries, config = {}, sectorBytes = 512) =>
  (await checkTrace(await imported(logOf(entries, sectorBytes)), config)).report;

test.each(['ordered', 'journal', 'journal-checksum-async'])('%s passes exhaustively, torn or not', async (name) => {
  const log = await imported(readFileSync(pathOf(name)));
  for (const torn of [false, true]) {
    const { verdict, exhaustive, config, totals } = (await checkTrace(log, { torn })).report;
    expect([verdict, exhaustive, config.cacheBlocks]).toEqual(['pass', true, undefined]);
    expect(BigInt(totals.statesCovered)).toBeGreaterThan(50_000n);
  }
  expect((await checkTrace(log, { disk: 'lying' })).report.verdict).toBe('fail');
});

needing('e2fsprogs')('both traces without barriers exit 1, and e2fsck confirms the exported damage', () => {
  for (const name of ['journal-nobarrier', 'journal-checksum-nobarrier']) {
    const { status, stdout, cwd } = powercut(['trace', BASE, pathOf(name), '--image', 'crashed.img']);
    expect(status).toBe(1);
    expect(stdout).toMatch(/^FAIL {2}corrupt\n[\s\S]*log entry \d+, before mark "dm-log-writes-end"[\s\S]*cache of 16/);
    e2fsprogs('e2fsck', ['-y', '-E', 'journal_only', join(cwd, 'crashed.img')]);
    expect(e2fsprogs('e2fsck', ['-fn', join(cwd, 'crashed.img')]).status & 4).toBe(4);
  }
});

test('the report has one finding of each kind, and still matches its frozen sample', () => {
  const report = powercut(['trace', BASE, pathOf('journal-checksum-nobarrier'), '--json', '-']).json();
  expect(report.failures.map(({ kind }) => kind)).toEqual(['corrupt', 'leak', 'recovery-failed']);
  const { timing, totals, ...frozen } = JSON.parse(readFileSync(fixture('trace-1.json'), 'utf8'));
  expect(report).toMatchObject({ ...frozen, totals: { ...totals, statesChecked: expect.any(Number) } });
});

test('a budget that ends before any finding is exit 3', () => {
  const run = powercut(['trace', BASE, pathOf('ordered'), '--max-states', '3', '--json', '-']);
  expect([run.status, run.json().verdict, run.json().exhaustive]).toEqual([3, 'incomplete', false]);
});

function cutShortRun(name, ...flags) {
  writeFileSync(path, logOf(recorded(name).slice(0, -1)));
  return powercut(['trace', BASE, path, ...flags]);
}

const CUT_SHORT =
  /The log is cut short: it lacks the mark "dm-log-writes-end".*\n.*Remove the dm device .* before copying/;

test('a log without its end mark is incomplete, and the text says why and what to do', () => {
  const { status, stdout, cwd } = cutShortRun('ordered', '--json', 'report.json');
  expect(status).toBe(3);
  expect(stdout).toMatch(/^INCOMPLETE/);
  expect(stdout).toMatch(CUT_SHORT);
  expect(stdout).not.toMatch(/--max-states|torn block/);
  expect(JSON.parse(readFileSync(join(cwd, 'report.json'), 'utf8'))).toMatchObject({
    verdict: 'incomplete',
    exhaustive: false,
    log: { cutShort: true },
    totals: { exhaustiveSeeds: 0 },
  });
  expect(cutShortRun('ordered', '--max-states', '3').stdout).toMatch(/Raise --max-states[\s\S]*cut short/);
});

test('damage in a log without its end mark is still exit 1, and the text says that the log is cut short', () => {
  const { status, stdout } = cutShortRun('journal-nobarrier');
  expect(status).toBe(1);
  expect(stdout).toMatch(CUT_SHORT);
  expect(stdout).not.toMatch(/ended early/);
});

test("only the kernel's own mark makes a log whole", async () => {
  const entries = recorded('ordered');
  expect((await checked(entries)).log).not.toHaveProperty('cutShort');
  expect((await checked(entries.with(-1, { flags: MARK, text: 'end' }))).log.cutShort).toBe(true);
});

test('one missing flush is found, and the finding names the mark before it and the lost copy', async () => {
  const entries = recorded('ordered');
  const third = entries.flatMap(({ flags }, index) => (flags & FLUSH ? [index] : []))[2];
  entries[third] = { flags: MARK, text: 'no flush' };
  const [failure] = (await checked(entries)).failures;
  expect(failure).toMatchObject({ mark: 'no flush', markEntry: third });
  expect(failure.lost).toEqual([expect.objectContaining({ role: expect.stringMatching(/^T4's log copy of /) })]);
});

test("a flush comes before its entry's own data, and only FUA makes that data durable", async () => {
  const entries = recorded('ordered');
  const joined = entries.flatMap((entry, index) => {
    if (entry.flags & FLUSH && entry.flags & FUA) return [];
    return [entries[index - 1]?.flags & FLUSH ? { ...entry, flags: entry.flags | FLUSH } : entry];
  });
  expect((await checked(joined)).verdict).toBe('pass');
  const statesWith = async (flags) =>
    (await checked([{ flags, start: FREE_BLOCK, data: Buffer.alloc(2048, 1) }])).totals.statesCovered;
  // Three points before the writes, then: one submitted, both submitted, one complete, both complete.
  expect(await statesWith(FLUSH)).toBe(String(3 + 2 + 4 + 4 + 4));
  expect(await statesWith(FLUSH | FUA)).toBe(String(3 + 2 + 4 + 2 + 1));
});

test('an interrupted search is incomplete, and counts only what it covered', async () => {
  const log = await imported(logOf(recorded('journal')));
  const controller = new AbortController();
  const host = { signal: controller.signal, onProgress: () => controller.abort() };
  const [{ report: whole }, { report }] = [await checkTrace(log, {}), await checkTrace(log, {}, host)];
  expect(report).toMatchObject({
    verdict: 'incomplete',
    exhaustive: false,
    interrupted: true,
    totals: { statesChecked: 1 },
  });
  expect(BigInt(report.totals.statesCovered)).toBeLessThan(BigInt(whole.totals.statesCovered));
});

test('the sector size of the log does not matter', async () => {
  const entries = recorded('journal');
  expect(await checked(entries, {}, 1024)).toEqual({ ...(await checked(entries)), timing: expect.anything() });
});

test('writes of half a block add up to the same disk, and either half can persist alone', async () => {
  const halves = recorded('ordered').flatMap((entry) =>
    entry.data?.length
      ? [
          { ...entry, data: entry.data.subarray(0, 512) },
          { ...entry, start: entry.start + 512, data: entry.data.subarray(512) },
        ]
      : [entry],
  );
  expect((await checked(halves)).verdict).toBe('pass');
  const [whole, pieced] = [await imported(logOf(recorded('ordered'))), await imported(logOf(halves))];
  for (const [block, { bytes }] of whole.trace.finalImage().changes)
    expect(Buffer.compare(pieced.trace.finalImage().read(block).bytes, bytes)).toBe(0);

  // One write cuts a directory block's one record in two, and only the other write gives the second half a record.
  const [first, second] = [Buffer.alloc(512), Buffer.alloc(512)];
  first.writeUInt16LE(512, 4);
  second.writeUInt16LE(512, 4);
  const start = 15 * 1024;
  const { failures } = await checked([{ flags: FLUSH }, { start: start + 512, data: second }, { start, data: first }]);
  expect(failures[0].lost).toEqual([{ entry: 1, block: 15, role: 'directory /lost+found', sectors: [1] }]);
});

test('a discard of free space is harmless, and one of a directory is damage', async () => {
  const discarding = (start) => checked([...recorded('ordered'), { flags: DISCARD, start, length: 1024 }]);
  expect(await discarding(1537 * 1024)).toMatchObject({ verdict: 'pass', log: { discards: 1, blockWrites: 84 } });
  expect((await discarding(ROOT_DIRECTORY)).failures[0].message).toMatch(/^directory \/ has/);
});

test("each write's role is read from the bytes", async () => {
  const { trace } = await imported(readFileSync(pathOf('ordered')));
  const roles = new BlockRoles(new CrashSpace(trace, { disk: 'honest', torn: false, cacheBlocks: 16 }));
  const named = trace.writes.map((write) => describeRole(roles.roleOf(write)));
  expect(named).toEqual(
    expect.arrayContaining([
      'superblock',
      'journal superblock',
      'descriptor block of T2',
      'commit block of T7',
      'revoke block of T6',
      "T2's log copy of inode table (inodes 9-16)",
      "T5's log copy of directory /e",
      'data of /d/tmp',
      'data of /c',
      'directory /d',
    ]),
  );
  expect(named.filter((role) => /of the log|no named file/.test(role))).toEqual([]);
});

test('a log that cannot be right is refused, with the reason', async () => {
  const sound = logOf(recorded('ordered'));
  const patched = (at, value) => {
    const bytes = Buffer.concat([sound, Buffer.alloc(4096)]);
    bytes.writeUInt32LE(value, at);
    return bytes;
  };
  const cases = [
    [patched(0, 0), /not a dm-log-writes log/],
    [patched(8, 2), /version 2/],
    [patched(20, 1), /above the limit/],
    [patched(16, 93), /entry 92 of 93 is blank/],
    [patched(24, 100), /sector size/],
    [patched(512, 1e6), /entry 0 lies beyond the end of the base image/],
    [patched(512 + 16, 64), /unknown flags/],
    [sound.subarray(0, 20_000), /cut short/],
  ];
  for (const [bytes, reason] of cases) await expect(imported(bytes)).rejects.toThrow(reason);
});
