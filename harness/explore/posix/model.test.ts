import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Random } from '../../../engine/sim/random.ts';
import { modelOf, modesOf } from '../../campaign/app/models/choice.ts';
import { someBranch } from '../../judge/program/branches.ts';
import { effectsOf } from '../../record/program/program.ts';
import { programs } from '../../record/program/testing/programs.ts';
import { CrashSpace } from '../crash-space.ts';
import { DerivedCursor } from '../program/derived.ts';
import { FIRST, Path } from '../program/facts.ts';
import { familiesOf } from '../program/rule-set.ts';
import { Contents, pagesOf } from '../program/states.ts';
import { factsOf, prepare, schedules, withoutId } from '../program/testing/states.ts';
import { POSIX } from './rule-set.ts';

const RUNS = Number(process.env.POWERCUT_PROGRAMS ?? 25);
const PATHS = ['/a', '/b', '/c', '/sub/a'];

const spaceOf = (program, contents = new Contents(), config = {}) =>
  POSIX.statesOf(program, effectsOf(program), modelOf({ fs: 'posix', ...config }), contents);

function expectReached(families, wanted, marks) {
  const facts = factsOf(wanted.state(), new Path());
  const agrees = (cursor) =>
    facts.every((fact) => withoutId(fact, cursor.valueOf(fact)) === withoutId(fact, wanted.valueOf(fact)));
  const isReached = someBranch(
    families.filter((family) => family.marks === marks),
    agrees,
  );
  expect(isReached, JSON.stringify([marks, wanted.state()])).toBe(true);
}

const isStale = ({ version }) => version?.blankFrom !== undefined && version.bytes.length > 0;

test.each(modesOf({}))('the model reaches every derived state of %o, stale bytes aside', (mode) => {
  const property = fc.property(programs, fc.nat(), (program, seed) => {
    const { history, contents } = prepare(program, mode);
    const families = familiesOf(spaceOf(program, contents));
    const random = new Random(seed, 'choices');
    for (let count = 0; count < 12; count++) {
      const epoch = random.pick(history.epochs);
      const choose = (options) => random.pick(options.filter((option) => !isStale(option)));
      const cursor = new DerivedCursor(history, epoch, contents, choose);
      const root = new Path();
      for (const path of PATHS)
        for (let page = 0; page < 6; page++) cursor.valueOf(root.below(path).fact('page', page));
      expectReached(families, cursor, epoch.marks);
    }
  });
  fc.assert(property, { seed: RUNS, numRuns: 2 * RUNS, includeErrorInReport: true });
});

test.each(modesOf({}).slice(0, -1))('the model reaches whatever the simulated disk leaves with %o', (mode) => {
  const property = fc.property(programs, schedules, fc.nat(), (program, schedule, seed) => {
    const { contents, recover, execute, settings } = prepare(program, mode);
    const families = familiesOf(spaceOf(program, contents));
    const execution = execute(schedule, seed);
    const space = new CrashSpace(execution.trace, settings.faults);
    const random = new Random(seed, 'crashes');
    for (let count = 0; count < 8; count++) {
      const point = random.below(space.points);
      const lost = space.pendingAt(point).flatMap(({ id }) => (random.chance(0.4) ? [{ write: id }] : []));
      expectReached(
        families,
        recover(execution, { point, lost }),
        execution.markWindows.findLastIndex(({ from }) => from <= point),
      );
    }
  });
  fc.assert(property, { seed: RUNS, numRuns: RUNS, includeErrorInReport: true });
});

test('a state agrees with the facts that led to it, and its repro gives it again', () => {
  const property = fc.property(programs, fc.nat(), fc.boolean(), (program, seed, torn) => {
    const space = spaceOf(program, new Contents(), { torn });
    const random = new Random(seed, 'choices');
    const epoch = random.pick(space.walk.epochs.list);
    const cursor = space.open(epoch, (options) => random.pick(options));
    const root = new Path();
    const facts = PATHS.flatMap((path) => ['node', 'size', 'page', 'stat'].map((kind) => root.below(path).fact(kind)));
    const values = facts.map((fact) => cursor.valueOf(fact));
    const again = () => space.open(epoch, FIRST, cursor.locate().model.kept);
    expect(facts.map((fact) => again().valueOf(fact))).toEqual(values);
    const state = cursor.state();
    const replayed = again();
    expect([replayed.state(), replayed.fits]).toEqual([state, true]);
    for (const { type, id, inode } of state)
      if (type === 'file') expect(inode.links).toBe(state.filter((other) => other.id === id).length);
  });
  fc.assert(property, { seed: RUNS, numRuns: 4 * RUNS, includeErrorInReport: true });
});

test('the first options lead to one state, in whatever order they are taken', () => {
  const renames = fc.array(fc.tuple(fc.constantFrom('/f', '/g', '/h', '/i'), fc.constantFrom('/f', '/g', '/h', '/i')), {
    minLength: 8,
  });
  const property = fc.property(
    renames,
    fc.shuffledSubarray(['/f', '/g', '/h', '/i'], { minLength: 4 }),
    fc.nat(),
    (pairs, order, seed) => {
      const there = new Set(['/f']);
      const run = pairs.map(([from, to], at) => {
        const moves = from !== to && there.delete(from);
        there.add(to);
        return moves ? rename(from, to) : open(to, 10 + at, 'O_CREAT');
      });
      const space = spaceOf({ dir: '/d', setup: SETUP, run });
      const stateAfter = (paths) => {
        const [random, root] = [new Random(seed, 'choices'), new Path()];
        let asked = 0;
        const cursor = space.open(space.walk.epochs.list[0], (options) =>
          asked < 2 ? random.pick(options) : options[0],
        );
        for (; asked < paths.length; asked++) cursor.valueOf(root.below(paths[asked]).fact('node'));
        return cursor.state();
      };
      for (const rest of [order.slice(2), order.slice(2).reverse()])
        expect(stateAfter([...order.slice(0, 2), ...rest])).toEqual(stateAfter(order.slice(0, 2)));
    },
  );
  fc.assert(property, { seed: RUNS, numRuns: 8 * RUNS, includeErrorInReport: true });
});

const open = (path, fd, ...flags) => ({ op: 'open', path: `/d${path}`, fd, flags });
const write = (offset, text) => ({ op: 'pwrite', fd: 1, offset, data: Buffer.from(text) });
const rename = (from, to) => ({ op: 'rename', from: `/d${from}`, to: `/d${to}` });
const fsync = (fd) => ({ op: 'fsync', fd });
const SETUP = [
  ...['/d', '/d/s', '/d/t'].map((path) => ({ op: 'mkdir', path })),
  open('/f', 1, 'O_RDWR', 'O_CREAT'),
  write(0, 'old'),
  open('', 2),
  open('/s', 3),
  { op: 'close', fd: 1 },
];

/** Every state at the end of a run, as its files with their content. A zero shows as 0. */
function outcomesOf(run, config) {
  const contents = new Contents();
  const space = spaceOf({ dir: '/d', setup: SETUP, run: [...run, { op: 'mark', name: 'end' }] }, contents, config);
  const show = (entry) => {
    const content = Buffer.alloc(entry.size);
    for (const [index, bytes] of pagesOf(entry, contents.bytes)) content.set(bytes, 4096 * index);
    const text = content
      .toString()
      .replaceAll('\0', '0')
      .replace(/(.)\1{511}/g, '$1*');
    return `${entry.path.slice(1)}=${text}${entry.inode.mode === 0o644 ? '' : '+x'}`;
  };
  const outcomes = new Set();
  someBranch(
    familiesOf(space).filter(({ marks }) => marks === 1),
    (cursor) => {
      const root = new Path();
      for (const path of ['/f', '/g', '/s/g', '/t/s/t'])
        for (const kind of ['node', 'page']) cursor.valueOf(root.below(path).fact(kind));
      outcomes.add(
        cursor
          .state()
          .filter(({ type }) => type === 'file')
          .map(show)
          .sort()
          .join(' '),
      );
      return false;
    },
  );
  return [...outcomes].sort();
}

const [F, NEW_G] = [open('/f', 1, 'O_RDWR'), [open('/g', 1, 'O_RDWR', 'O_CREAT'), write(0, 'new'), fsync(1)]];

test.each([
  ['a size persists apart from its data', [F, write(3, 'xy')], ['f=old', 'f=old00', 'f=oldxy']],
  ['a synced file has its data and size', [F, write(3, 'xy'), { op: 'fdatasync', fd: 1 }], ['f=oldxy']],
  [
    "a truncate's zeros persist apart from its size",
    [F, { op: 'ftruncate', fd: 1, size: 1 }],
    ['f=o', 'f=o00', 'f=old'],
  ],
  ['a synced file need not have its name', NEW_G, ['f=old', 'f=old g=new']],
  ['another directory does not store a name', [...NEW_G, fsync(3)], ['f=old', 'f=old g=new']],
  ['its own directory does', [...NEW_G, fsync(2)], ['f=old g=new']],
  ['a name does not store its data', [...NEW_G.slice(0, 2), fsync(2)], ['f=old g=', 'f=old g=000', 'f=old g=new']],
  ['a rename replaces its target atomically', [...NEW_G, rename('/g', '/f')], ['f=new', 'f=old', 'f=old g=new']],
  ['a rename within a directory leaves one name', [rename('/f', '/g')], ['f=old', 'g=old']],
  [
    'an exchange within a directory is whole',
    [...NEW_G, fsync(2), { ...rename('/f', '/g'), op: 'exchange' }],
    ['f=new g=old', 'f=old g=new'],
  ],
  [
    'a new file can persist ahead of the rename that freed its name',
    [rename('/f', '/g'), open('/f', 1, 'O_CREAT')],
    ['f=', 'f= g=old', 'f=old', 'g=old'],
  ],
  ['a move can leave both names or neither', [rename('/f', '/s/g')], ['', 'f=old', 'f=old s/g=old', 's/g=old']],
  [
    'a move into a synced directory leaves the new name',
    [rename('/f', '/s/g'), fsync(3)],
    ['f=old s/g=old', 's/g=old'],
  ],
  [
    'fdatasync does not store a mode',
    [F, { op: 'fsetattr', fd: 1, set: { mode: 0o755 } }, { op: 'fdatasync', fd: 1 }],
    ['f=old', 'f=old+x'],
  ],
  ['fsync does', [F, { op: 'fsetattr', fd: 1, set: { mode: 0o755 } }, fsync(1)], ['f=old+x']],
  [
    'a synchronous write stores the truncate before it',
    [open('/f', 1, 'O_RDWR', 'O_TRUNC', 'O_DSYNC'), write(0, 'x')],
    ['f=x'],
  ],
  ['sync stores everything', [...NEW_G.slice(0, 2), rename('/f', '/s/g'), { op: 'sync' }], ['g=new s/g=old']],
  [
    'directories that end up inside each other are no endless tree',
    [rename('/s', '/t/s'), rename('/t/s', '/s'), rename('/t', '/s/t')],
    ['f=old'],
  ],
])('%s', (_, run, outcomes) => {
  expect(outcomesOf(run)).toEqual(outcomes);
});

test('a page tears only if that is asked for', () => {
  const run = [F, write(0, 'a'.repeat(1024)), fsync(1), write(0, 'b'.repeat(1024))];
  expect(outcomesOf(run)).toEqual(['f=a*a*', 'f=b*b*']);
  expect(outcomesOf(run, { torn: true })).toEqual(['f=a*a*', 'f=a*b*', 'f=b*a*', 'f=b*b*']);
});
