import fc from 'fast-check';
import { expect, test } from 'vitest';
import { setLe32 } from '../../engine/disk/block.ts';
import { replayJournal } from '../../engine/fs/recovery/recover.ts';
import { CRC_START, crc32c } from '../../engine/journal/crc.ts';
import { Replay } from '../../engine/journal/replay.ts';
import { Rules } from '../../engine/journal/rules.ts';
import { Random } from '../../engine/sim/random.ts';
import { listPaths } from '../../oracles/tree.ts';
import { makeExplicit } from '../../workloads/workload.ts';
import { settingsOf } from '../input/settings.ts';
import { checkReplayed, singleState } from '../judge/inspector.ts';
import { Trial } from '../judge/trial.ts';
import { logOf } from '../record/base-image.ts';
import { CrashSpace } from './crash-space.ts';
import { Explorer } from './explorer.ts';
import { choicesAt, countImages, forEachImage } from './testing/brute-force.ts';
import { filled, journalBase, LOG, logTrace, replayOutcome, traceOf, transactionBlocks } from './testing/torn-logs.ts';

const RECORDINGS = 4;
const MOST_IMAGES = 2500;

const OPEN = { op: 'open', path: '/f', fd: 0, flags: ['O_RDWR', 'O_CREAT'] };
const call = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({
      op: fc.constant('pwrite'),
      fd: fc.constant(0),
      offset: fc.constantFrom(0, 300, 1024),
      length: fc.constantFrom(200, 900),
    }),
  },
  { weight: 2, arbitrary: fc.constantFrom({ op: 'fsync', fd: 0 }, { op: 'fdatasync', fd: 0 }, { op: 'sync' }) },
  fc.constantFrom(
    { op: 'ftruncate', fd: 0, size: 100 },
    { op: 'rename', from: '/f', to: '/g' },
    { op: 'unlink', path: '/f' },
    { op: 'mkdir', path: '/d' },
  ),
);
const workloads = fc.record({
  setup: fc.constantFrom([OPEN], [OPEN, { op: 'write', fd: 0, length: 700 }]),
  processes: fc.array(
    fc.array(call, { minLength: 1, maxLength: 3 }).map((calls) => [OPEN, ...calls]),
    { minLength: 1, maxLength: 2 },
  ),
  disk: fc.constant({ freeBlocks: 14, freeInodes: 5, logBlocks: 48 }),
});

const add = (counts, key, states) => counts.set(key, (counts.get(key) ?? 0n) + states);

/** What recovery and fsck made of a state. */
function outcomeOf(replay, { finding, tree }) {
  const found = replay.scan.problem === undefined ? finding?.message : 'recovery-failed';
  const rows = () => listPaths(tree.root).map(({ path, node }) => [path, node.size, node.links, node.extents]);
  return `${replay.scan.committed.length} replayed: ${found ?? JSON.stringify(rows())}`;
}

function bruteForce({ recording: { trace }, settings, contract }, choices) {
  const result = { states: new Map(), points: new Set(), firstPoints: {} };
  choices.forEach((atPoint, point) => {
    forEachImage(trace.base, atPoint, (image, states) => {
      const replay = replayJournal(image, logOf(trace.base), settings.rules);
      const checked = replay.scan.problem ? { finding: { kind: 'recovery-failed' } } : checkReplayed(replay);
      const outcome = outcomeOf(replay, checked);
      add(result.states, outcome, states);
      result.points.add(`${point} ${outcome}`);
      const kind = (
        checked.finding ?? contract.check(checked.tree, singleState(replay, point), () => true).violations[0]
      )?.kind;
      if (kind !== undefined) result.firstPoints[kind] ??= point;
    });
  });
  return result;
}

function lazy(judge) {
  const result = { states: new Map(), points: new Set(), firstPoints: {} };
  const leafStates = [];
  const random = new Random(1, 'test');
  const listener = {
    wants: () => true,
    found(kind, crash) {
      expect(judge.kindOf(crash)).toBe(kind);
      result.firstPoints[kind] = Math.min(result.firstPoints[kind] ?? crash.point, crash.point);
    },
    leaf(explorer, { replay, checked }) {
      const outcome = outcomeOf(replay, checked);
      leafStates.push(explorer.countLeaf());
      add(result.states, outcome, leafStates.at(-1));
      for (let point = explorer.from; point < explorer.until; point++) result.points.add(`${point} ${outcome}`);
      const crash = explorer.stateAt(random.between(explorer.from, explorer.until - 1), [], random);
      expect(judge.space.allows(crash)).toBe(true);
      const again = judge.inspector.inspect(judge.space.imageOf(crash));
      expect(outcomeOf(again.replay, again.checked)).toBe(outcome);
    },
  };
  const { end, covered } = judge.explore(listener, 1e6);
  expect(end).toBe('exhausted');
  return { result, leafStates, covered: covered() };
}

const sum = (counts) => [...counts].reduce((total, count) => total + count, 0n);

/** Each walk uses a new explorer on the same space. */
function expectEarlyStopsToCount({ space, inspector }, leafCount) {
  for (const leaves of [1, Math.ceil(leafCount / 2)]) {
    for (const byBudget of [false, true]) {
      const explorer = new Explorer(space);
      const counts = [];
      explorer.explore(byBudget ? leaves : 1e6, () => {
        inspector.inspect(explorer);
        return counts.push(explorer.countLeaf()) === leaves && !byBudget ? 'stop' : undefined;
      });
      expect(explorer.countCovered()).toBe(sum(counts));
    }
  }
}

const ASYNC_V1 = 'data=journal,journal_async_commit';
const ASYNC_V3 = 'data=journal,journal_async_commit,journal_checksum=v3';

test.each([
  ['passes', { options: 'data=ordered' }],
  ['passes', { options: 'data=writeback', torn: true }],
  ['passes', { options: 'delalloc', disk: 'write-through' }],
  ['passes', { options: 'data=journal,journal_checksum', cacheBlocks: 2 }],
  ['passes', { options: ASYNC_V1 }],
  ['passes', { options: ASYNC_V1, torn: true }],
  ['fails', { options: 'data=ordered,journal_async_commit' }],
  ['fails', { options: ASYNC_V3 }],
  ['fails', { options: ASYNC_V3, torn: true }],
  ['fails', { disk: 'lying', cacheBlocks: 4 }],
  ['fails', { disk: 'lying', cacheBlocks: 2, torn: true }],
  ['fails', { options: 'barrier=0,journal_checksum', cacheBlocks: 5 }],
  ['fails', { options: 'barrier=0,journal_checksum=v3', cacheBlocks: 4 }],
  ['passes', { fs: 'ext4', blockSize: 1024 }],
  ['fails', { fs: 'ext4', options: 'barrier=0', cacheBlocks: 4 }],
  ['fails', { break: 'commit-order' }],
  ['fails', { break: ['ordered-data', 'fsync-flush', 'fsync-commit'] }],
  ['fails', { break: ['write-ahead', 'checkpoint-flush'] }],
])('the explorer finds the outcomes and the states that brute force does, where it %s: %j', (verdict, config) => {
  const settings = settingsOf(config);
  let failures = 0;
  const property = fc.property(workloads, fc.nat(1000), (workload, seed) => {
    const judge = new Trial(makeExplicit(workload, seed), seed, settings).run();
    const { trace } = judge.recording;
    fc.pre(trace.writes.length < 40);
    const choices = Array.from({ length: trace.events.length + 1 }, (_, point) =>
      choicesAt(trace, settings.faults, point),
    );
    fc.pre(choices.reduce((images, atPoint) => images + countImages(atPoint), 0) <= MOST_IMAGES);
    const expected = bruteForce(judge, choices);
    const { result, leafStates, covered } = lazy(judge);
    expect(result).toEqual(expected);
    expect(covered).toBe(sum(expected.states.values()));
    expectEarlyStopsToCount(judge, leafStates.length);
    expect(lazy(judge).leafStates).toEqual(leafStates);
    failures += Object.keys(expected.firstPoints).length;
  });
  fc.assert(property, { seed: 1, numRuns: RECORDINGS, endOnFailure: true });
  expect(failures > 0 ? 'fails' : 'passes').toBe(verdict);
});

/** For a longer search by hand. */
const TORN_LOGS = 25 * Number(process.env.POWERCUT_MUTATION_SCALE ?? 1);
const TORN = { disk: 'honest', cacheBlocks: Number.POSITIVE_INFINITY, torn: true };

test.each([
  ['none', false, /"copies":\d{3}/],
  ['v1', true, /"rejected":true/],
  ['v1', false, /fails its checksum/],
  ['v3', true, /only part of it was applied/],
  ['v3', false, /descriptor or revoke block of T\d is damaged/],
])(
  'torn 4 KiB log blocks give the outcomes and states of brute force: checksum %s, async %s',
  (checksum, isAsync, rare) => {
    const reached = [];
    for (let seed = 1; seed <= TORN_LOGS; seed++) {
      const random = new Random(seed, 'test');
      const trace = logTrace(random, checksum, isAsync);
      const outcomeIn = (image) => replayOutcome(new Replay(image, LOG, Rules.INTACT, () => true));
      const expected = new Map();
      for (let point = 0; point <= trace.events.length; point++) {
        const choices = choicesAt(trace, TORN, point);
        forEachImage(trace.base, choices, (image, states) => add(expected, outcomeIn(image), states));
      }
      const explorer = new Explorer(new CrashSpace(trace, TORN));
      const found = new Map();
      explorer.explore(1e6, () => {
        const outcome = outcomeIn(explorer);
        add(found, outcome, explorer.countLeaf());
        for (const crash of [explorer.anyState(random), explorer.stateAt(explorer.from)]) {
          expect(explorer.space.allows(crash)).toBe(true);
          expect(outcomeIn(explorer.space.imageOf(crash))).toBe(outcome);
        }
      });
      expect(found).toEqual(expected);
      expect(explorer.countCovered()).toBe(sum(expected.values()));
      reached.push(...found.keys());
    }
    expect(reached.some((outcome) => rare.test(outcome))).toBe(true);
  },
);

test.each([false, true])('an old log copy that ends in its own CRC passes v3, as it does in bytes: torn %s', (torn) => {
  const selfSummed = (byte) => {
    const block = filled(0);
    block.bytes[0] = byte;
    setLe32(block.bytes, 4092, crc32c(CRC_START, block.bytes.subarray(0, 4092)));
    return block;
  };
  const { base, format } = journalBase('v3', true);
  const blocks = transactionBlocks(format, 1, [selfSummed(1), filled(2)]);
  for (const [at, block] of blocks.entries()) base.write(LOG[1 + at], block);
  const damaged = filled(2);
  damaged.bytes[0] = 0;
  base.write(LOG[2], selfSummed(9));
  base.write(LOG[3], damaged);
  const trace = traceOf(
    base,
    [1, 2].map((at) => [LOG[1 + at], blocks[at]]),
  );
  const faults = { ...TORN, torn };
  const outcomeIn = (image) => replayOutcome(new Replay(image, LOG, Rules.INTACT, () => true));
  const [expected, found] = [new Map(), new Map()];
  for (let point = 0; point <= trace.events.length; point++)
    forEachImage(base, choicesAt(trace, faults, point), (image, states) => add(expected, outcomeIn(image), states));
  const explorer = new Explorer(new CrashSpace(trace, faults));
  explorer.explore(1e6, () => void add(found, outcomeIn(explorer), explorer.countLeaf()));
  expect(found).toEqual(expected);
  expect([...found.keys()].filter((outcome) => !outcome.includes('problem'))).toHaveLength(2);
});
