import { expect, test } from 'vitest';
import { makeExplicit } from '../../workloads/workload.ts';
import { settingsOf } from '../input/settings.ts';
import { checkTrial } from '../judge/check-trial.ts';
import { Trial } from '../judge/trial.ts';

const STEADY = { thinkMicros: 0, preemptChance: 0 };
const CREATE = { op: 'open', path: '/f', fd: 0, flags: ['O_RDWR', 'O_CREAT'] };
const mkdir = (path) => ({ op: 'mkdir', path });

/** The recording of a workload that passes. */
function recorded(processes, timing = {}, disk = {}) {
  const trial = new Trial(makeExplicit({ processes, disk, timing: { ...STEADY, ...timing } }, 1), 1, settingsOf({}));
  expect(checkTrial(trial)).toMatchObject({ sightings: [], exhaustive: true });
  const { recording } = trial.run();
  return { ...recording, calls: recording.history.filter(({ implicit }) => !implicit) };
}

test('a process waits at a barrier until the others are there, or have ended', () => {
  const { calls } = recorded([
    [{ op: 'barrier' }, mkdir('/a/b')],
    [{ op: 'sleep', micros: 9000 }, mkdir('/a'), { op: 'barrier' }],
    [mkdir('/c')],
  ]);
  expect(calls.map(({ call, result }) => `${call.path} ${result.kind}`)).toEqual(['/c ok', '/a ok', '/a/b ok']);
});

test('a remount closes every descriptor, and what was set is read back from the disk', () => {
  const { calls, counters } = recorded([
    [
      CREATE,
      { op: 'fchown', fd: 0, uid: 4_000_000_001, gid: 65_536 },
      { op: 'fchmod', fd: 0, mode: 0o4711 },
      { op: 'futimes', fd: 0, atime: -5, mtime: 2 ** 31 - 1 },
      { op: 'remount' },
      { op: 'fstat', fd: 0 },
      { op: 'stat', path: '/f' },
    ],
  ]);
  expect(counters).toHaveLength(2);
  expect(calls.slice(-2).map(({ result }) => result)).toMatchObject([
    { errno: 'EBADF' },
    { stat: { uid: 4_000_000_001, gid: 65_536, mode: 0o4711, atime: -5, mtime: 2 ** 31 - 1 } },
  ]);
});

test('a preempted call loses a race that it began first, and only that call is held', () => {
  const late = [{ op: 'sleep', micros: 1000 }, mkdir('/a')];
  const results = (first) => recorded([first, late]).calls.map(({ result }) => result.errno ?? result.kind);
  expect(results([mkdir('/a')])).toEqual(['ok', 'EEXIST']);
  expect(results([{ op: 'preempt', point: 2 }, mkdir('/a')])).toEqual(['EEXIST', 'ok']);
  const [held, next] = recorded([[{ op: 'preempt', point: 2 }, mkdir('/a'), mkdir('/b')]]).calls;
  expect([held, next].map((call) => call.returnedMicros - call.invokedMicros >= 4000)).toEqual([true, false]);
});

test('a call that is held inside its handle does not make the commit overdue', () => {
  for (let point = 1; point <= 12; point++) {
    const calls = [mkdir('/a'), { op: 'preempt', point }, mkdir('/b'), { op: 'stat', path: '/a' }];
    recorded(
      [
        calls,
        [
          { op: 'sleep', micros: 3000 },
          { op: 'stat', path: '/x' },
        ],
      ],
      { commitMicros: 50 },
    );
  }
});

test('only a disk that stalls lets many writes overtake one', () => {
  const calls = [CREATE, { op: 'write', fd: 0, length: 60_000 }, { op: 'fsync', fd: 0 }];
  expect(recorded([calls]).diskStalls).toBe(0);
  expect(recorded([calls], { stallChance: 0.1 }).diskStalls).toBeGreaterThan(0);
});

test.each([0, 1, 2])('an fsync of an untouched file commits nothing, from transaction %i too', (firstSequence) => {
  const lazy = { commitMicros: 5e6 };
  const remounted = [CREATE, { op: 'remount' }, CREATE, { op: 'fsync', fd: 0 }];
  // The first mount makes one transaction, so the second begins with this number.
  const { counters } = recorded([remounted], lazy, { firstSequence: (firstSequence - 1) >>> 0 });
  expect(counters.map(({ transactions }) => transactions)).toEqual([1, 0]);
});

test('with deferred-reuse broken, a freed block can be used again', () => {
  const fill = [
    { op: 'pwrite', fd: 0, offset: 0, length: 10_000 },
    { op: 'ftruncate', fd: 0, size: 0 },
  ];
  const workload = makeExplicit({ processes: [[CREATE, ...fill, ...fill]], disk: { freeBlocks: 14 } }, 1);
  const { history } = new Trial(workload, 1, settingsOf({ break: 'deferred-reuse' })).run().recording;
  expect(history[3].result).toEqual({ kind: 'written', count: 10_000 });
});

test('calls share a transaction until something asks for its commit', () => {
  expect(recorded([[mkdir('/a'), mkdir('/b'), mkdir('/c')]], { commitMicros: 5e6 }).counters[0].transactions).toBe(1);
});
