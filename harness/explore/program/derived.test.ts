import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Random } from '../../../engine/sim/random.ts';
import schema from '../../input/schemas/app-repro.schema.json' with { type: 'json' };
import { someBranch } from '../../judge/program/branches.ts';
import { kindOf, programOf, programs } from '../../record/program/testing/programs.ts';
import { CrashSpace } from '../crash-space.ts';
import { DerivedCursor } from './derived.ts';
import { scheduleFor } from './directions.ts';
import { Path } from './facts.ts';
import { factsOf, prepare, schedules, withoutId } from './testing/states.ts';

const RUNS = Number(process.env.POWERCUT_PROGRAMS ?? 25);
const LONG_RUNS = 100;
const MODES = [
  { options: 'data=journal' },
  { options: 'data=ordered' },
  { options: 'data=writeback' },
  { options: 'delalloc' },
  { fs: 'ext4', options: 'data=journal' },
  { fs: 'ext4', options: 'nodelalloc' },
  { fs: 'ext4', options: 'data=ordered' },
  { fs: 'ext4', options: 'noauto_da_alloc' },
  { fs: 'ext4', options: 'dioread_lock' },
  { fs: 'ext4', options: 'data=writeback' },
  { fs: 'ext4', options: 'data=writeback,dioread_lock' },
];

const comparable = (state) =>
  state
    .map((entry) => ({ ...entry, id: state.filter(({ id }) => id === entry.id).length }))
    .sort((left, right) => (left.path < right.path ? -1 : 1));

/** A sync of one page commits the blocks that a rename gave the others. Few generated programs do that. */
const SYNC_AFTER_RENAME = programOf([
  [],
  [
    { op: 'pwrite', fd: 1, offset: 0, length: 12_288 },
    { op: 'rename', from: '/d/a', to: '/d/b' },
    { op: 'msync', fd: 1, offset: 4096, length: 1 },
    { op: 'mark', name: 'saved' },
  ],
]);

function expectDerivedStatesOnDisk(mode, runs) {
  const property = fc.property(programs, fc.nat(), (program, seed) => {
    const { history, contents, recover, execute } = prepare(program, mode);
    const random = new Random(seed, 'choices');
    for (let count = 0; count < 8; count++) {
      const epoch = random.pick(history.epochs);
      const cursor = new DerivedCursor(history, epoch, contents, (options) => random.pick(options));
      const root = new Path();
      const paths = ['/a', '/b', '/c', '/sub/a'].map((path) => root.below(path));
      for (const path of random.chance(0.5) ? paths : []) cursor.valueOf(path.fact('stat'));
      for (const path of paths) for (let page = 0; page < 14; page++) cursor.valueOf(path.fact('page', page));
      const state = cursor.state();
      const execution = execute(scheduleFor(cursor));
      expect(execution.markWindows).toHaveLength(epoch.marks + 1);
      const found = recover(execution, { point: execution.trace.point, lost: [] }).state();
      expect(comparable(found), JSON.stringify([epoch, scheduleFor(cursor)])).toEqual(comparable(state));
    }
  });
  const examples = [1, 2, 3, 4, 5, 6].map((seed) => [SYNC_AFTER_RENAME, seed]);
  fc.assert(property, { seed: runs, numRuns: runs + examples.length, examples, includeErrorInReport: true });
}

function expectDiskStatesDerived(mode, runs) {
  const property = fc.property(programs, schedules, fc.nat(), (program, schedule, seed) => {
    const { history, contents, recover, execute, settings } = prepare(program, mode);
    const execution = execute(schedule, seed);
    const space = new CrashSpace(execution.trace, settings.faults);
    const random = new Random(seed, 'crashes');
    // Which deleted file's bytes a new block shows is up to the allocator.
    const showsStale = settings.mount.data === 'writeback' && !settings.mount.dioreadNolock;
    const isSame = (fact, value, wanted) =>
      withoutId(fact, value) === withoutId(fact, wanted) || (fact.kind === 'page' && showsStale && value === 0);
    for (let count = 0; count < 12; count++) {
      const point = random.below(space.points);
      const lost = space.pendingAt(point).flatMap(({ id }) => (random.chance(0.4) ? [{ write: id }] : []));
      const wanted = recover(execution, { point, lost });
      const facts = factsOf(wanted.state(), new Path());
      for (const [marks, { from, until }] of execution.markWindows.entries()) {
        if (point < from || until <= point) continue;
        const families = history.epochs
          .filter((epoch) => epoch.marks === marks)
          .map((epoch) => ({ marks, open: (choose) => new DerivedCursor(history, epoch, contents, choose) }));
        const isDerived = someBranch(families, (cursor) =>
          facts.every((fact) => isSame(fact, cursor.valueOf(fact), wanted.valueOf(fact))),
        );
        expect(isDerived, JSON.stringify([marks, wanted.state()])).toBe(true);
      }
    }
  });
  fc.assert(property, { seed: runs, numRuns: runs, includeErrorInReport: true });
}

for (const [runs, suffix] of [
  [RUNS, ''],
  [LONG_RUNS, ' (long)'],
]) {
  test.each(MODES)(`with %o, the simulated disk leaves each derived state when it is directed to${suffix}`, (mode) =>
    expectDerivedStatesOnDisk(mode, runs),
  );

  test.each(MODES)(
    `with %o, whatever the simulated disk leaves under any schedule is a derived state${suffix}`,
    (mode) => expectDiskStatesDerived(mode, runs),
  );
}

test('the generated programs make every call that a repro file can hold, and each kind of fallocate', () => {
  const steps = fc.sample(programs, { seed: LONG_RUNS, numRuns: LONG_RUNS }).flatMap(({ run }) => run);
  const stored = schema.definitions.StoredStep.oneOf.flatMap(({ properties }) => properties.op.enum);
  expect(new Set([...steps.map(({ op }) => op), 'failed', 'pause'])).toEqual(new Set(stored));
  expect(new Set(steps.filter(({ op }) => op === 'fallocate').map(kindOf)).size).toBe(5);
  expect(new Set(steps.flatMap(({ op, owner }) => (owner ? op : [])))).toEqual(new Set(['open', 'mkdir', 'symlink']));
});
