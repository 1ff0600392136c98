import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Random } from '../../../engine/sim/random.ts';
import { someWay } from '../../judge/program/ways.ts';
import { programs } from '../../record/program/testing/programs.ts';
import { CrashSpace } from '../crash-space.ts';
import { DerivedCursor } from './derived.ts';
import { scheduleFor } from './directions.ts';
import { Path } from './facts.ts';
import { factsOf, prepare, schedules, withoutId } from './testing/states.ts';

const RUNS = Number(process.env.POWERCUT_PROGRAMS ?? 25);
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

test.each(MODES)('with %o, the simulated disk leaves each derived state when it is directed to', (mode) => {
  const property = fc.property(programs, fc.nat(), (program, seed) => {
    const { history, contents, recover, execute } = prepare(program, mode);
    const random = new Random(seed, 'choices');
    for (let count = 0; count < 8; count++) {
      const epoch = random.pick(history.epochs);
      const cursor = new DerivedCursor(history, epoch, contents, (options) => random.pick(options));
      const root = new Path();
      const paths = ['/a', '/b', '/c', '/sub/a'].map((path) => root.below(path));
      for (const path of paths) for (let page = 0; page < 6; page++) cursor.valueOf(path.fact('page', page));
      const state = cursor.state();
      const execution = execute(scheduleFor(cursor));
      expect(execution.markWindows).toHaveLength(epoch.marks + 1);
      const found = recover(execution, { point: execution.trace.point, lost: [] }).state();
      expect(comparable(found), JSON.stringify([epoch, scheduleFor(cursor)])).toEqual(comparable(state));
    }
  });
  fc.assert(property, { seed: RUNS, numRuns: RUNS, includeErrorInReport: true });
});

test.each(MODES)('with %o, whatever the simulated disk leaves under any schedule is a derived state', (mode) => {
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
        const isDerived = someWay(families, (cursor) =>
          facts.every((fact) => isSame(fact, cursor.valueOf(fact), wanted.valueOf(fact))),
        );
        expect(isDerived, JSON.stringify([marks, wanted.state()])).toBe(true);
      }
    }
  });
  fc.assert(property, { seed: RUNS, numRuns: RUNS, includeErrorInReport: true });
});
