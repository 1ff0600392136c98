import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { builtInWorkloads } from '../../workloads/built-in.ts';
import { UPDATES } from '../../workloads/litmus.ts';
import { identifyingBytes, makeExplicit } from '../../workloads/workload.ts';
import { settingsOf } from '../input/settings.ts';
import { IDLE_TIMING } from '../record/timings.ts';
import { powercut, scratch } from '../testing/cli.ts';
import { ContentWords } from './content-words.ts';
import { checkAndObserve } from './outcomes.ts';
import { Trial } from './trial.ts';

const observe = (workload, config = {}) =>
  checkAndObserve(new Trial(makeExplicit(workload, 1), 1, settingsOf({ recrash: 'none', ...config })));
const outcomes = (workload, options?) => observe(workload, { options }).states.flat().sort();
const open = (...flags) => ({ op: 'open', path: '/f', fd: 0, flags: ['O_WRONLY', 'O_CREAT', ...flags] });
const overwriting = (offset, length) => ({
  setup: [open(), { op: 'write', fd: 0, length: offset + length + 10 }],
  processes: [[open(), { op: 'pwrite', fd: 0, offset, length }]],
  observe: ['/f'],
});

test('the measured table is the published one (long)', () => {
  const run = powercut(['litmus', '--json', '-']);
  const rows = run
    .json()
    .rows.map(({ workload, cells }) => [workload, cells.map(({ holds }) => (holds ? '.' : 'x')).join('')]);
  expect(run.status).toBe(0);
  // Pillai et al., OSDI 2014, table 1: ext3 writeback, ordered and journal, and ext4 ordered.
  expect(Object.fromEntries(rows)).toMatchObject({
    'atomic-sector-overwrite': '....',
    'atomic-sector-append': 'x...',
    'atomic-block-overwrite': 'xx.x',
    'atomic-block-append': 'x...',
    'atomic-multi-block-append': 'xxxx',
    'prefix-append': 'x...',
    'atomic-directory-operation': '....',
    'overwrite-then-any': 'xx.x',
    'append-rename-then-any': 'x...',
    'truncate-append-then-any': 'x...',
    'append-then-append': 'x...',
    'append-then-any': 'x..x',
    'directory-operation-then-any': '....',
  });
});

test('a table cut short by its budget claims no property (long)', () => {
  const run = powercut(['litmus', '--max-states', '2', '--json', '-']);
  expect(run.status).toBe(3);
  expect(run.json().rows.flatMap(({ cells }) => cells.filter(({ holds }) => holds))).toEqual([]);
});

test('a rename without fsync leaves what Linux leaves, and with fsync only the old or the new (long)', () => {
  const whole = ['2,500 × "n"', '2,500 × "o"'];
  expect(outcomes(UPDATES['update-by-rename'], 'delalloc')).toEqual(whole);
  expect(outcomes(UPDATES['update-by-rename'], 'delalloc,noauto_da_alloc')).toEqual([...whole, 'empty']);
  expect(outcomes(UPDATES['update-by-rename'], 'data=writeback')).toContain('2,500 zeros');
  expect(outcomes(UPDATES['update-by-fsync-rename'], 'data=writeback')).toEqual(whole);
});

test('on ext4 that rename can leave zeros, unless dioread_lock', () => {
  const onExt4 = (options) => observe(UPDATES['update-by-rename'], { fs: 'ext4', options }).states.flat().sort();
  expect(onExt4('')).toEqual(['2,500 zeros', '2,500 × "n"', '2,500 × "o"']);
  expect(onExt4('dioread_lock')).toEqual(['2,500 × "n"', '2,500 × "o"']);
});

test('on ext4 a later append can persist where an earlier one reads as zeros', () => {
  const { states } = observe(builtInWorkloads({ fs: 'ext4', blockSize: 4096 }).get('append-then-append'), {
    fs: 'ext4',
  });
  expect(states.flat()).toContain('4,096 × "o" + 4,096 zeros + 4,096 × "s"');
});

test('as on Linux 6.1, a punch can write its page back ahead of those before it', () => {
  const punch = {
    op: 'fallocate',
    fd: 0,
    offset: 4196,
    length: 100,
    flags: ['FALLOC_FL_KEEP_SIZE', 'FALLOC_FL_PUNCH_HOLE'],
  };
  const workload = { processes: [[open(), { op: 'write', fd: 0, text: 'n'.repeat(12_288) }, punch]], observe: ['/f'] };
  const { states, result } = observe(workload, { fs: 'ext4', options: 'dioread_lock' });
  expect(result.sightings).toEqual([]);
  expect(states.flat()).toContain('4,096 zeros + 100 × "n" + 100 zeros + 3,896 × "n"');
});

test("an outcome that the seed's own timing misses is still listed", () => {
  expect(outcomes({ ...UPDATES['update-by-truncate'], timing: IDLE_TIMING })).toContain('empty');
});

test('each mixture of overwritten blocks is an outcome, and names its writes', () => {
  expect(outcomes(overwriting(1001, 100))).toEqual([
    '1,001 bytes of set-up call 2 + 100 bytes of p0 call 2 + 10 bytes of set-up call 2 from byte 1,101',
    '1,001 bytes of set-up call 2 + 23 bytes of p0 call 2 + 87 bytes of set-up call 2 from byte 1,024',
    '1,024 bytes of set-up call 2 + 77 bytes of p0 call 2 from byte 23 + 10 bytes of set-up call 2 from byte 1,101',
    '1,111 bytes of set-up call 2',
  ]);
});

test('directories, symlinks and gigabytes of holes are described', () => {
  const calls = [open(), { op: 'ftruncate', fd: 0, size: 2e9 }, { op: 'symlink', target: 'f', path: '/l' }];
  expect(observe({ processes: [calls], observe: ['/', 'f', '/l'] }).states).toContainEqual([
    'directory of ["f","l","lost+found"]',
    '2,000,000,000 zeros',
    'symlink to "f"',
  ]);
});

test('a list that is cut short makes the seed incomplete', () => {
  const cut = (workload, config?) => observe(workload, config).result;
  expect(cut(overwriting(0, 11 * 1024))).toMatchObject({
    exhaustive: false,
    incomplete: expect.stringMatching(/1000 outcomes/),
  });
  expect(cut(overwriting(0, 4096), { maxStates: 15 })).toMatchObject({
    exhaustive: false,
    incomplete: expect.stringMatching(/max-states/),
  });
});

test('different contents get different words', () => {
  const words = new ContentWords({ setup: [{ op: 'write', fd: 0, length: 64 }], processes: [] });
  const piece = fc.oneof(
    fc.tuple(fc.nat(63), fc.nat(64)).map(([start, end]) => identifyingBytes(0, 64).subarray(start, end)),
    fc.tuple(fc.nat(20), fc.constantFrom(0, 0x22, 0x61, 0xff)).map(([length, byte]) => Buffer.alloc(length, byte)),
  );
  const property = fc.property(
    fc.array(piece, { minLength: 1, maxLength: 20 }),
    fc.nat(),
    fc.nat(255),
    (pieces, place, byte) => {
      const [left, right] = [Buffer.concat(pieces), Buffer.concat(pieces)];
      right[place % right.length] = byte;
      const [first, second] = [left, right].map((bytes) => words.describe(bytes.length, [{ offset: 0, bytes }]));
      expect(first === second).toBe(left.equals(right));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test('shards merge to the outcomes of one run (long)', () => {
  const cwd = scratch();
  const args = ['run', '--workload', 'update-by-append', '-o', 'data=writeback', '--seeds', '2'];
  for (const shard of [1, 2]) powercut([...args, '--shard', `${shard}/2`, '--json', `${shard}.json`], { cwd });
  const merged = powercut(['merge', join(cwd, '2.json'), join(cwd, '1.json'), '--json', '-']).json();
  const whole = powercut([...args, '--json', '-']);
  expect({ ...merged, timing: 0 }).toEqual({ ...whole.json(), timing: 0 });
  expect(whole.stderr).toContain(`update-by-append: ${merged.outcomes[0].states.length} outcomes after a crash`);
});
