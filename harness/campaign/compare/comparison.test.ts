import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { builtInWorkloads } from '../../../workloads/built-in.ts';
import { formatOf } from '../../input/settings.ts';
import { CLI, powercut, scratch } from '../../testing/cli.ts';
import { schemaErrors } from '../../testing/schemas.ts';
import { digestOf } from '../run/plan.ts';
import { failingShare } from './interval.ts';

const SEEDS = 8;
const MODES = ['ordered', 'journal'];
const kindsOf = ({ kinds }) => kinds.map(({ kind }) => kind);

describe('the built-in comparison', () => {
  let run;
  let result;
  const read = (name) => readFileSync(join(run.cwd, name), 'utf8');
  const cell = (id) => result.cells.find((other) => other.id === id);

  beforeAll(() => {
    run = powercut(['compare', '--seeds', `${SEEDS}`, '--json', 'c.json', '--markdown', 'c.md', '--html', 'c.html']);
    result = JSON.parse(read('c.json'));
  });

  test('exits with 0, fits 100 columns, and ends with its conclusion', () => {
    expect(run.status).toBe(0);
    expect(run.stderr.match(/Linux refuses journal_async_commit/g)).toHaveLength(1);
    // A command cannot be wrapped, and its length depends on the folder.
    const lines = run.stdout.split('\n').filter((line) => !line.includes('powercut replay'));
    expect(lines.filter((line) => line.length > 100)).toEqual([]);
    expect(run.stdout.split('\nConclusion\n')[1].trim().replace(/\s+/g, ' ')).toBe(result.conclusion.join(' '));
  });

  test('with barriers on an honest disk, every design is safe in every crash state', () => {
    const cells = result.cells.filter(({ condition }) => condition === 'barriers');
    expect(cells).toHaveLength(10);
    for (const one of cells) {
      expect(one).toMatchObject({ verdict: 'pass', exhaustiveSeeds: SEEDS, garbageSeeds: 0, rejectedTransactions: 0 });
    }
  });

  test.each(MODES)('when the commit block overtakes, ext3 with data=%s replays garbage', (data) => {
    expect(cell(`overtake-ext3-${data}`).garbageSeeds).toBeGreaterThan(SEEDS / 2);
    expect(kindsOf(cell(`overtake-ext3-${data}`))).toContain('corrupt');
  });

  test('v1 with async commit and data=journal is safe, and waits for the disk less', () => {
    const [fast, slow] = [cell('overtake-v1-journal'), cell('barriers-v1-journal')];
    expect(fast).toMatchObject({ verdict: 'pass', exhaustiveSeeds: SEEDS, garbageSeeds: 0 });
    expect(fast.rejectedTransactions).toBeGreaterThan(SEEDS);
    expect(fast.cost.simulatedMicros).toBeLessThan(slow.cost.simulatedMicros);
    expect(fast.cost.fsyncMicros / fast.cost.fsyncs).toBeLessThan(slow.cost.fsyncMicros / slow.cost.fsyncs);
  });

  test('v1 with async commit and data=ordered shows stale data in a sound file system', () => {
    expect(kindsOf(cell('overtake-v1-ordered'))).toContain('stale-data');
    expect(kindsOf(cell('overtake-v1-ordered'))).not.toContain('corrupt');
  });

  test.each(MODES)('v3 with async commit and data=%s applies half a transaction, which fsck finds damaged', (data) => {
    expect(cell(`overtake-v3-${data}`).garbageSeeds).toBe(0);
    expect(cell(`overtake-v3-${data}`).halfAppliedDamagedSeeds).toBeGreaterThan(SEEDS / 2);
  });

  test.each(MODES)('on real ext4 with data=%s, async commit means v3, and applies half a transaction', (data) => {
    const ext4 = cell(`overtake-ext4-${data}`);
    expect(ext4).toMatchObject({ design: 'v3', config: { fs: 'ext4', blockSize: 4096 } });
    // Only an old copy of a block that ends in its own CRC32C passes v3.
    expect(ext4.garbageSeeds).toBeLessThan(SEEDS / 4);
    expect(ext4.halfAppliedDamagedSeeds).toBeGreaterThan(SEEDS / 2);
  });

  test('every form gives the commands of each row, and says which rows Linux refuses', () => {
    const refused = result.cells.filter(({ linux }) => linux.status === 'refused').map(({ id }) => id);
    expect(refused).toEqual(['overtake-v1-ordered', 'overtake-v3-ordered', 'overtake-ext4-ordered']);
    const commands = result.cells.flatMap(({ linux }) => (linux.mount ? [linux.mke2fs, linux.mount] : []));
    expect(commands).toHaveLength(2 * 22);
    for (const text of [run.stdout, read('c.md').replaceAll('\\', ''), read('c.html')]) {
      expect(commands.filter((command) => !text.includes(command))).toEqual([]);
      expect(text.match(/Refused: /g)).toHaveLength(refused.length);
      expect(text).toContain('data=journal with an explicit delalloc');
    }
  });

  test.each(MODES)('on a lying disk, v1 with data=%s stops garbage replay and is still not safe', (data) => {
    expect(cell(`lying-ext3-${data}`).garbageSeeds).toBeGreaterThan(SEEDS / 2);
    expect(cell(`lying-v1-${data}`).garbageSeeds).toBe(0);
    expect(kindsOf(cell(`lying-v1-${data}`))).toEqual(expect.arrayContaining(['lost-sync', 'corrupt']));
  });

  test.each(MODES)('ext3 with data=%s beats the xv6 style in blocks written and in time', (data) => {
    const [ext3, xv6] = [cell(`barriers-ext3-${data}`).cost, cell(`barriers-xv6-${data}`).cost];
    expect(ext3.blocksWritten).toBeLessThan(xv6.blocksWritten);
    expect(ext3.simulatedMicros).toBeLessThan(xv6.simulatedMicros);
  });

  test('data=ordered writes less than data=journal', () => {
    expect(cell('barriers-ext3-ordered').cost.blocksWritten).toBeLessThan(
      cell('barriers-ext3-journal').cost.blocksWritten,
    );
  });

  test('a cell fails on the same seeds as run does (long)', () => {
    const flags = ['--seeds', `${SEEDS}`, '--procs', '2', '--recrash', 'none', '--keep-going', '--json', '-'];
    const { failures } = powercut(['run', '-o', 'journal_async_commit', ...flags]).json();
    expect(cell('overtake-v1-ordered').failingSeeds).toBe(failures.length);
  });

  test('the printed commands give their findings again, from another folder', () => {
    const paths = [...run.stdout.matchAll(/powercut replay (\S+)/g)].map(([, path]) => path);
    const expected = result.cells.flatMap(({ failure }) => failure ?? []);
    const again = powercut(['replay', ...paths, '--json', '-']).json();
    expect(expected).toHaveLength(15);
    // One state each: the stored crash itself gave the finding.
    expect(again.totals.statesChecked).toBe(15);
    expect(again.failures.map(({ kind, message }) => [kind, message])).toEqual(
      expected.map(({ kind, message }) => [kind, message]),
    );
  });

  test('the text, the Markdown and the page hold the figures of the JSON', () => {
    const kinds = [...new Set(result.cells.flatMap(kindsOf))];
    const rowsIn = (text) =>
      [...text.matchAll(/^ *(?:ext3|v1|v3|ext4|xv6) (?:ordered|journal) +((?:safe|[-\d.,* ])+)$/gm)].map(([, row]) =>
        row.trim().split(/ +/),
      );
    const rows = rowsIn(run.stdout);
    expect(rows).toHaveLength(2 * result.cells.length);
    expect(rowsIn(read('c.md').replace(/^\|[^|]*\||\|/gm, ' '))).toEqual(rows);
    expect(
      rowsIn(
        read('c.html')
          .replaceAll('</tr>', '\n')
          .replace(/<[^>]*>/g, ' '),
      ),
    ).toEqual(rows);
    const numbers = (row) => row.map((text) => Number(text.replaceAll(',', '')) || 0);
    for (const [index, one] of result.cells.entries()) {
      const safety = numbers(rows[index]);
      expect(safety[0]).toBe(one.failingSeeds);
      expect(safety.slice(1, 1 + kinds.length).filter(Boolean)).toEqual(one.kinds.map(({ seeds }) => seeds));
      expect(safety.slice(-3)).toEqual([one.garbageSeeds, one.halfAppliedSeeds, one.rejectedTransactions]);
      const { cost } = one;
      const means = [
        cost.blocksWritten / SEEDS,
        cost.flushes / SEEDS,
        cost.simulatedMicros / SEEDS / 1000,
        cost.fsyncMicros / cost.fsyncs / 1000,
        cost.callsInTransactions / cost.transactions,
        cost.writesAbsorbed / SEEDS,
      ];
      expect(numbers(rows[result.cells.length + index])).toEqual(means.map((mean) => expect.closeTo(mean, 0.9)));
    }
  });

  test.each(['comparison-v1.json', 'comparison-v1-ext4.json'])('the JSON and the frozen %s fit the schema', (name) => {
    const frozen = JSON.parse(readFileSync(new URL(`fixtures/${name}`, import.meta.url), 'utf8'));
    expect(schemaErrors('comparison', result)).toBeUndefined();
    expect(schemaErrors('comparison', frozen)).toBeUndefined();
    expect(schemaErrors('comparison', { ...frozen, cells: [{}, {}] })).toBeDefined();
  });
});

describe('sets of your own', () => {
  test('a set can name a disk, a rule and a style, from flags or a config file, with any number of workers (long)', () => {
    const set = ['data=journal,journal-style=xv6,torn', 'break=fsync-commit,disk=write-through'];
    const cwd = scratch();
    writeFileSync(join(cwd, 'config.json'), JSON.stringify({ set, seeds: 12, ops: 10, jobs: 1 }));
    const flagged = powercut([
      'compare',
      '-o',
      set[0],
      '-o',
      set[1],
      '--seeds',
      '12',
      '--ops',
      '10',
      '--jobs',
      '2',
      '--json',
      '-',
    ]).json();
    const configured = powercut(['compare', '--config', 'config.json', '--json', '-'], { cwd }).json();
    expect({ ...configured, timing: 0 }).toEqual({ ...flagged, timing: 0 });
    expect(flagged.cells).toMatchObject([
      { id: 'A', verdict: 'pass', config: { options: 'data=journal', journalStyle: 'xv6', torn: true, break: [] } },
      { id: 'B', verdict: 'fail', config: { disk: 'write-through', torn: false, break: ['fsync-commit'] } },
    ]);
    expect(flagged.conclusion[0]).toMatch(/only A is safe\. B loses synced changes/);
  });

  test('each set runs a built-in workload as sized for its own blocks', () => {
    const flags = ['-o', 'fs=ext4', '--workload', 'escape', '--seeds', '1', '--jobs', '1', '--json', '-'];
    const { cells, conclusion } = powercut(['compare', ...flags]).json();
    const digestOn = (fs) => digestOf(builtInWorkloads(formatOf({ fs })).get('escape'));
    expect(cells.map(({ config }) => config.workloads[0].digest)).toEqual([digestOn('ext3'), digestOn('ext4')]);
    expect(cells.map(({ linux }) => linux.mke2fs)).toEqual(['mke2fs -t ext3 -b 1024', 'mke2fs -t ext4 -b 4096']);
    // The calls differ, so there is no sentence on cost.
    expect(conclusion).toEqual(['On 1 seed, every set is safe.']);
  });

  test('a set that ran out of budget is sampled, with an interval, and is never called safe', () => {
    const { stdout, status } = powercut(['compare', '-o', 'data=journal', '--seeds', '3', '--max-states', '2']);
    expect(status).toBe(0);
    expect(stdout).toMatch(/^ {2}A: data=ordered\n {2}B: data=journal$/m);
    expect(stdout).toContain('* B: 0 of 3 seeds covered; 0% to 100% of all seeds fail');
    expect(stdout).toContain('no set is shown to be safe');
    expect(stdout).not.toMatch(/^ {2}[AB] +safe/m);
  });

  test.each([
    [['-o', 'data=jurnal'], 'data=journal'],
    [['-o', 'disk=liar'], 'Unknown disk "liar"'],
    [['--disk', 'lying'], 'varies --disk itself'],
    [['--json', 'same', '--html', 'same'], 'also another output'],
  ])('%j is refused', (flags, message) => {
    const { status, stderr, stdout } = powercut(['compare', ...flags]);
    expect([status, stdout]).toEqual([2, '']);
    expect(stderr).toContain(message);
  });
});

test('an interrupted comparison exits with 3 and writes nothing', async () => {
  const cwd = scratch();
  const child = spawn(process.execPath, [CLI, 'compare', '--seeds', '1000000', '--json', 'c.json'], { cwd });
  await once(child.stderr, 'data');
  child.kill('SIGINT');
  expect((await once(child, 'exit'))[0]).toBe(3);
  expect(existsSync(join(cwd, 'c.json'))).toBe(false);
});

test("the interval is Wilson's, widened by the seeds that were not decided", () => {
  expect(failingShare({ seeds: 100, failingSeeds: 50, undecidedSeeds: 0 })).toEqual({ low: 0.4038, high: 0.5962 });
  expect(failingShare({ seeds: 100, failingSeeds: 0, undecidedSeeds: 50 })).toEqual({ low: 0, high: 0.5962 });
  expect(failingShare({ seeds: 10, failingSeeds: 10, undecidedSeeds: 0 })).toEqual({ low: 0.7225, high: 1 });
});
