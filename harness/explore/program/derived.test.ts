import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Random } from '../../../engine/sim/random.ts';
import { settingsOf } from '../../input/settings.ts';
import { Inspector } from '../../judge/inspector.ts';
import { startOf } from '../../record/program/execution.ts';
import { effectsOf } from '../../record/program/program.ts';
import { executeProgram } from '../../record/program/schedules.ts';
import { programs } from '../../record/program/testing/programs.ts';
import { CrashSpace } from '../crash-space.ts';
import { DerivedCursor } from './derived.ts';
import { scheduleFor } from './directions.ts';
import { everythingIn, Path } from './facts.ts';
import { History } from './history.ts';
import { ListedCursor, place } from './listed.ts';
import { Contents } from './states.ts';

const RUNS = Number(process.env.POWERCUT_PROGRAMS ?? 25);
const MODES = [
  { options: 'data=journal' },
  { options: 'data=ordered' },
  { options: 'data=writeback' },
  { options: 'delalloc' },
  { fs: 'ext4', options: 'data=ordered' },
  { fs: 'ext4', options: 'noauto_da_alloc' },
  { fs: 'ext4', options: 'dioread_lock' },
  { fs: 'ext4', options: 'data=writeback' },
  { fs: 'ext4', options: 'data=writeback,dioread_lock' },
];

function prepare(program, mode) {
  const settings = settingsOf({ blockSize: 4096, ...mode });
  const contents = new Contents();
  const start = startOf(program, settings.format);
  const recover = (execution, crash) => {
    const image = new CrashSpace(execution.trace, settings.faults).imageOf(crash);
    const { replay, checked } = new Inspector(execution.trace, settings.rules).inspect(image);
    const { layout, homes } = place(checked.tree, program.dir, 4096);
    const choices = homes.map(({ block, length }) => [contents.idOf(replay.read(block).bytes, length)]);
    return new ListedCursor(layout, choices, contents);
  };
  const execute = (schedule, seed = 1) => executeProgram(program, start, settings, schedule, seed);
  return { settings, contents, recover, execute, history: new History(program, effectsOf(program), settings.mount) };
}

const comparable = (state) =>
  state
    .map((entry) => ({ ...entry, id: state.filter(({ id }) => id === entry.id).length }))
    .sort((left, right) => (left.path < right.path ? -1 : 1));

function factsOf(state, root) {
  return everythingIn(state).flatMap(([kind, path, , until = 1]) =>
    Array.from({ length: Math.ceil(until / 4096) }, (_, at) => root.below(path).fact(kind, at)),
  );
}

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

/** Depth first through the choices, dropping a way at the first fact that differs. */
function reaches(open, wanted, facts, isSame) {
  for (let way = []; ; ) {
    const counts = [];
    const cursor = open((options) => options[way[counts.push(options.length) - 1] ?? 0]);
    if (facts.every((fact) => isSame(fact, cursor.valueOf(fact), wanted.valueOf(fact)))) return true;
    const last = counts.findLastIndex((count, at) => (way[at] ?? 0) + 1 < count);
    if (last < 0) return false;
    way = [...counts.slice(0, last).map((_, at) => way[at] ?? 0), (way[last] ?? 0) + 1];
  }
}

const schedules = fc.record(
  {
    commit: fc.oneof(fc.constant('every'), fc.integer({ min: 1, max: 4 })),
    writeback: fc.oneof(fc.constant('every'), fc.integer({ min: 1, max: 4 })),
    stride: fc.integer({ min: 2, max: 9 }),
    paused: fc.boolean(),
    convertPages: fc.constantFrom('forwards', 'backwards'),
    slowPage: fc.integer({ min: 1, max: 3 }),
  },
  { requiredKeys: [] },
);

test.each(MODES)('with %o, whatever the simulated disk leaves under any schedule is a derived state', (mode) => {
  const property = fc.property(programs, schedules, fc.nat(), (program, schedule, seed) => {
    const { history, contents, recover, execute, settings } = prepare(program, mode);
    const execution = execute(schedule, seed);
    const space = new CrashSpace(execution.trace, settings.faults);
    const random = new Random(seed, 'crashes');
    // Which deleted file's bytes a new block shows is up to the allocator.
    const showsStale = settings.mount.data === 'writeback' && !settings.mount.dioreadNolock;
    const isSame = ({ kind }, value, wanted) =>
      value === wanted ||
      (kind === 'page' && showsStale && value === 0) ||
      (kind === 'node' && String(value).replace(/ \d+ $/, '') === String(wanted).replace(/ \d+ $/, ''));
    for (let count = 0; count < 12; count++) {
      const point = random.below(space.points);
      const lost = space.pendingAt(point).flatMap(({ id }) => (random.chance(0.4) ? [{ write: id }] : []));
      const wanted = recover(execution, { point, lost });
      const facts = factsOf(wanted.state(), new Path());
      for (const [marks, { from, until }] of execution.markWindows.entries()) {
        if (point < from || until <= point) continue;
        const isDerived = history.epochs.some(
          (epoch) =>
            epoch.marks === marks &&
            reaches((choose) => new DerivedCursor(history, epoch, contents, choose), wanted, facts, isSame),
        );
        expect(isDerived, JSON.stringify([marks, wanted.state()])).toBe(true);
      }
    }
  });
  fc.assert(property, { seed: RUNS, numRuns: RUNS, includeErrorInReport: true });
});
