import { describe, expect, test } from 'vitest';
import { makeExplicit } from '../../workloads/workload.ts';
import { runBatch } from '../campaign/run/jobs.ts';
import { settingsOf } from '../input/settings.ts';
import { checkTrial } from './check-trial.ts';
import { Trial, trialOf } from './trial.ts';

function runSeeds(config, last, keepGoing = false) {
  const batch = { simulation: settingsOf(config).simulation, range: { first: 1, last }, keepGoing, out: '' };
  return runBatch(batch, () => {}).subtotal;
}

describe('a sound configuration passes, with every state covered', () => {
  test.each([
    { options: 'data=ordered' },
    { options: 'data=journal' },
    { options: 'data=writeback' },
    { options: 'data=journal,journal_checksum' },
    { options: 'data=journal,journal_async_commit' },
    { options: 'data=ordered,journal_checksum=v3' },
    { options: 'delalloc' },
    { options: 'delalloc,noauto_da_alloc' },
    { options: 'data=writeback,delalloc' },
    { options: 'data=ordered', torn: true },
    { options: 'data=journal,journal_async_commit', torn: true },
    { options: 'barrier=0', disk: 'write-through' },
    { cacheBlocks: 2 },
    { journalStyle: 'xv6' },
    { procs: 8 },
    { blockSize: 4096 },
    { fs: 'ext4' },
    { fs: 'ext4', options: 'data=journal' },
    { fs: 'ext4', options: 'data=writeback', blockSize: 1024 },
    { fs: 'ext4', options: 'nodelalloc' },
    { fs: 'ext4', options: 'dioread_lock', blockSize: 1024, torn: true },
  ])('%o', (config) => {
    const { failures, faults, totals } = runSeeds(config, 60);
    expect([...failures, ...faults]).toEqual([]);
    expect(totals.exhaustiveSeeds).toBe(60);
  });
});

test.each([
  { options: 'barrier=0' },
  { disk: 'lying' },
  { options: 'data=ordered,journal_async_commit' },
  { fs: 'ext4', options: 'data=journal,journal_async_commit' },
])('an unsound configuration fails: %o', (config) => {
  const { failures, faults, totals } = runSeeds(config, 50);
  expect(faults).toEqual([]);
  expect(failures).toHaveLength(1);
  expect(totals.exhaustiveSeeds).toBe(totals.seeds - 1);
});

test('the default workloads reach every hard path (long)', () => {
  const { escapes, multiDescriptorTransactions, journalAborts, ...ordered } = runSeeds({}, 300).hardPaths;
  const ext4 = runSeeds({ fs: 'ext4', blockSize: 1024 }, 300).hardPaths;
  for (const [path, count] of Object.entries(ordered))
    expect(/extent|fallocate/i.test(path) ? ext4[path] : count, path).toBeGreaterThan(0);
  // Only data=journal logs file data, and no metadata begins with the journal's magic.
  expect(escapes).toBe(0);
  // No write fails unless that is asked for.
  expect([journalAborts, runSeeds({ faults: 'eio' }, 20).hardPaths.journalAborts]).toEqual([0, 20]);
  const journaled = runSeeds({ options: 'data=journal' }, 100).hardPaths;
  expect(journaled.escapes).toBeGreaterThan(0);
  expect(journaled.multiDescriptorTransactions).toBeGreaterThan(0);
});

test('a torn 4 KiB block with many versions is judged without listing its mixtures', () => {
  const overwrites = [1, 2, 3, 4, 5].map(() => ({ op: 'pwrite', fd: 0, offset: 0, length: 4096, wait: true }));
  const open = { op: 'open', path: '/f', fd: 0, flags: ['O_RDWR', 'O_CREAT'] };
  const check = (broken) => {
    const workload = {
      setup: [open, overwrites[0]],
      processes: [[open, ...overwrites.slice(0, broken ? 1 : 5), { op: 'fdatasync', fd: 0 }]],
    };
    return checkTrial(trialOf(settingsOf({ fs: 'ext4', torn: true, break: broken }), workload, 1));
  };
  expect(check(undefined)).toMatchObject({ exhaustive: true, sightings: [] });
  expect(check(['fsync-flush', 'fsync-commit']).sightings).toMatchObject([{ kind: 'lost-sync' }]);
});

test('each seed takes a state from real bytes', () => {
  for (const last of [1, 30]) expect(runSeeds({}, last).totals.statesFromBytes).toBeGreaterThanOrEqual(last);
});

test('the default workloads have 2 to 4 processes, 30 calls or more, and every call both succeeding and failing (long)', () => {
  const processCounts = new Set();
  const outcomes = new Set();
  for (let seed = 1; seed <= 500; seed++) {
    const trial = trialOf(settingsOf({}), undefined, seed);
    const calls = trial.record(trial.base().image).history.filter(({ implicit }) => !implicit);
    expect(calls.length).toBeGreaterThanOrEqual(30);
    processCounts.add(new Set(calls.map(({ process }) => process)).size);
    for (const { call, result } of calls) outcomes.add(`${call.op} ${result.kind === 'error' ? 'fails' : 'succeeds'}`);
  }
  expect([...processCounts].sort()).toEqual([2, 3, 4]);
  const ops =
    'open close read write pread pwrite truncate ftruncate fsync fdatasync mkdir rmdir link unlink rename symlink readlink stat readdir';
  for (const op of ops.split(' ')) expect(outcomes).toContain(`${op} succeeds`);
  for (const op of ops.split(' ')) expect(outcomes).toContain(`${op} fails`);
});

test('a seed that needs more states than the budget is incomplete, and counts only the states that it covered', () => {
  const whole = runSeeds({ recrash: 'none' }, 1);
  const cut = runSeeds({ recrash: 'none', maxStates: 3 }, 1);
  expect(cut.incomplete).toHaveLength(1);
  expect(cut.totals).toMatchObject({ exhaustiveSeeds: 0, statesChecked: 3 });
  expect(BigInt(cut.totals.statesCovered)).toBeLessThan(BigInt(whole.totals.statesCovered));
  expect(runSeeds({ recrash: 'none', maxStates: whole.totals.statesChecked }, 1).totals).toEqual(whole.totals);
});

test('a share of the seeds crash again by default, and --recrash all does it from every checked state (long)', () => {
  const { recrashedSeeds } = runSeeds({}, 200).totals;
  expect(recrashedSeeds).toBeGreaterThan(10);
  expect(recrashedSeeds).toBeLessThan(50);
  const all = runSeeds({ recrash: 'all' }, 5);
  expect(all.totals.exhaustiveSeeds).toBe(5);
  expect(all.totals.recrashedStates).toBe(runSeeds({ recrash: 'none' }, 5).totals.statesChecked);
});

test('only a crash during recovery shows that the replay was not flushed', () => {
  expect(runSeeds({ break: 'replay-flush', recrash: 'none' }, 20).failures).toEqual([]);
  expect(runSeeds({ break: 'replay-flush', recrash: 'all' }, 1).failures[0].kind).toBe('unstable-recovery');
});

test('data=writeback counts and shows stale bytes, and data=ordered has none (long)', () => {
  const writeback = runSeeds({ options: 'data=writeback' }, 60);
  expect(writeback.totals.staleStates).toBeGreaterThan(0);
  expect(writeback.staleExample.message).toMatch(/bytes \d+-\d+ hold .* Expected/);
  expect(runSeeds({}, 60).totals.staleStates).toBe(0);
});

test('asked for every kind, a trial goes on past its first finding and stays exhaustive', () => {
  const trial = trialOf(settingsOf({ disk: 'lying', recrash: 'none' }), undefined, 1);
  const { sightings, exhaustive } = checkTrial(trial, { everyKind: true });
  expect(exhaustive).toBe(true);
  expect(sightings.map(({ kind }) => kind)).toEqual(expect.arrayContaining(['lost-sync', 'corrupt']));
  for (const sighting of sightings) expect(trial.findingAt(sighting).kind).toBe(sighting.kind);
});

test('a generated seed grows an extent tree of two levels, even with 4 KiB blocks', () => {
  const trial = trialOf(settingsOf({ fs: 'ext4' }), undefined, 127);
  expect(trial.record(trial.base().image).counters[0].twoLevelExtentTrees).toBe(1);
});

test('a synchronous write to a mapped block survives, although delayed data further on has raised the size', () => {
  const open = (fd, flag) => ({ op: 'open', path: '/f', fd, flags: ['O_RDWR', flag] });
  const write = (fd, offset) => ({ op: 'pwrite', fd, offset, length: 50 });
  const workload = {
    setup: [open(0, 'O_CREAT'), write(0, 0)],
    processes: [[open(0, 'O_CREAT'), open(1, 'O_SYNC'), write(0, 12_000), write(1, 200)]],
  };
  const trial = new Trial(makeExplicit(workload, 1), 1, settingsOf({ fs: 'ext4' }));
  expect(checkTrial(trial, {})).toMatchObject({ exhaustive: true, sightings: [] });
});
