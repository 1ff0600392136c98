// The search against a plain enumeration of every crash state, on small generated programs.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { everythingAndMarks, everythingIn, Path } from '../../explore/program/facts.ts';
import { ignoredIn } from '../../explore/program/ignored.ts';
import { NO_PRESETS } from '../../explore/program/presets.ts';
import { Checker } from '../../judge/program/checker.ts';
import { programOf, programs } from '../../record/program/testing/programs.ts';
import { searchTogether } from './examination.ts';
import { Examiner } from './examiner.ts';
import { LoadedProgram } from './loaded-program.ts';
import { modelOf } from './models/choice.ts';

const MOST_STATES = 400;
const MODES = [
  { fs: 'ext3', options: 'data=journal' },
  { fs: 'ext3', options: 'data=ordered' },
  { fs: 'ext4', options: 'data=ordered,delalloc' },
  { fs: 'ext4', options: 'data=ordered,delalloc,noauto_da_alloc' },
  { fs: 'ext3', options: 'data=writeback' },
  { fs: 'posix' },
];

function describe(state, bytes, isShown = () => true) {
  const contentOf = (pages) => pages.map((each, at) => (at % 2 ? runsIn(bytes[each]) : each));
  const entries = state.map(({ path, type, size, pages, inode }) =>
    isShown(path) ? [path, type, size, contentOf(pages), inode.mode, inode.xattrs] : [path],
  );
  return JSON.stringify(entries.sort());
}

const runs = new WeakMap();

/** Each write has bytes of its own, so a page is a few runs of them. */
function runsIn(page) {
  if (!runs.has(page))
    runs.set(page, [...page].flatMap((byte, at) => (byte === page[at - 1] ? [] : [at, byte])).join() + page.length);
  return runs.get(page);
}

/** What a check sees of a state, as text, and the facts that a trace would give for it. */
const READERS = {
  all: (state, bytes, marks) => ({ view: marks + describe(state, bytes), seen: everythingAndMarks(state) }),
  // It looks at b only if a is empty, and never at the marks.
  some(state, bytes) {
    const paths = state.some(({ path, size }) => path === '/a' && size > 0) ? ['/a'] : ['/a', '/b'];
    const part = state.filter(({ path, type }) => paths.includes(path) && type === 'file');
    return {
      view: describe(part, bytes),
      seen: [
        ...paths.flatMap((path) => [
          ['node', path],
          ['size', path],
        ]),
        ...everythingIn(part),
      ],
    };
  },
};

function examinerOf(read, scope, jobs = 1) {
  const views = [];
  const checks = {
    notes: new Set(),
    isProcess: true,
    async run({ state, bytes, marks, isTraced }) {
      const { view, seen } = read(state, bytes, marks.length);
      views.push(view);
      return { complaint: undefined, seen: isTraced ? seen : [], isDear: false };
    },
  };
  return { examiner: new Examiner({ host: {} }, new Checker(checks, jobs), { maxStates: 1e6, ...scope }), views };
}

/** In the order in which the check got them. */
async function searched(program, mode, read, { shard, jobs, ...scope } = {}) {
  const { examiner, views } = examinerOf(read, scope, jobs);
  const examination = await examiner.examine(new LoadedProgram(program), modelOf({ blockSize: 4096, ...mode }), 1, {
    shard,
  });
  examination.source.witness = async () => {};
  await searchTogether([examination]);
  expect([examination.incomplete, examination.search.leftCombinations]).toEqual([undefined, false]);
  return views;
}

/** Every option of every choice, with no verdict shared and no level. Undefined if there are too many. */
async function enumerated(program, mode, read) {
  const { examiner } = examinerOf();
  const source = await examiner.sourceOf(new LoadedProgram(program), modelOf({ blockSize: 4096, ...mode }), 1);
  const [views, top] = [new Set(), new Path()];
  const paths = ['', '/a', '/b', '/c', '/c/a', '/sub', '/sub/a'].map((path) => top.below(path));
  const facts = paths.flatMap((path) => [
    ...['node', 'stat', 'size', 'names'].map((kind) => path.fact(kind)),
    ...Array.from({ length: 16 }, (_, index) => path.fact('page', index)),
  ]);
  let count = 0;
  for (const family of source.families()) {
    for (const pending = [[]]; pending.length > 0; ) {
      const [given, made] = [pending.pop(), []];
      const cursor = family.open((options) => {
        for (let other = 1; made.length >= given.length && other < options.length; other++)
          pending.push([...made, other]);
        made.push(given[made.length] ?? 0);
        return options[made.at(-1)];
      });
      for (const fact of facts) cursor.valueOf(fact);
      views.add(read(cursor.state(), examiner.checker.contents.bytes, family.marks).view);
      if (++count > MOST_STATES) return undefined;
    }
  }
  return views;
}

const sorted = (views) => [...new Set(views)].sort();

async function expectSameStates(mode, numRuns) {
  const property = fc.asyncProperty(programs, fc.integer({ min: 2, max: 3 }), async (program, count) => {
    for (const read of Object.values(READERS)) {
      const all = await enumerated(program, mode, read);
      fc.pre(all !== undefined);
      const views = await searched(program, mode, read);
      expect(sorted(views)).toEqual(sorted(all));
      expect(await searched(program, mode, read, { jobs: 3 })).toEqual(views);
      const quick = await searched(program, mode, read, { isQuick: true });
      expect(quick.filter((view) => !all.has(view))).toEqual([]);
      expect(views.slice(0, quick.length)).toEqual(quick);
      const shards = [];
      for (let index = 1; index <= count; index++)
        shards.push(...(await searched(program, mode, read, { shard: { index, count } })));
      expect(sorted(shards)).toEqual(sorted(all));
    }
  });
  await fc.assert(property, { seed: numRuns, numRuns, includeErrorInReport: true });
}

async function expectIgnoringToHideNothingElse(mode, numRuns) {
  const property = fc.asyncProperty(programs, async (program) => {
    const apartFromA = (state, bytes, marks) => ({
      view: marks + describe(state, bytes, (path) => path !== '/a'),
      seen: everythingAndMarks(state),
    });
    // A file that moves would show under another name.
    fc.pre(program.run.every(({ op }) => !/^(rename|link|exchange)$/.test(op)));
    const all = await enumerated(program, mode, READERS.all);
    fc.pre(all !== undefined);
    const ignore = ['/a'];
    expect((await searched(program, mode, READERS.all, { ignore })).filter((view) => !all.has(view))).toEqual([]);
    expect(sorted(await searched(program, mode, apartFromA, { ignore }))).toEqual(
      sorted(await enumerated(program, mode, apartFromA)),
    );
  });
  await fc.assert(property, { seed: numRuns, numRuns, includeErrorInReport: true });
}

for (const [numRuns, suffix] of [
  [Number(process.env.POWERCUT_PROGRAMS ?? 3), ''],
  [15, ' (long)'],
]) {
  test.each(MODES)(`with %o, the search and its shards try every state, and a quick one its first${suffix}`, (mode) =>
    expectSameStates(mode, numRuns),
  );
  test.each(MODES)(`with %o, to ignore a file hides no state of any other${suffix}`, (mode) =>
    expectIgnoringToHideNothingElse(mode, numRuns),
  );
}

const write = (fd, length) => ({ op: 'pwrite', fd, offset: 'end', length });
const MARK = { op: 'mark', name: 'mark' };

test.each([MODES[2], MODES[5]])(
  'with %o, the plain states come first, from the last promise backwards',
  async (mode) => {
    const program = programOf([[], [write(1, 100), { op: 'fsync', fd: 1 }, MARK, write(2, 200), MARK]]);
    const { examiner } = examinerOf();
    const source = await examiner.sourceOf(new LoadedProgram(program), modelOf({ blockSize: 4096, ...mode }), 1);
    const wordsOf = ({ marks, open }) => {
      const state = open().state();
      const files = ['/a', '/b'].map((name) => state.find(({ path }) => path === name));
      return `${marks} ${files.map(({ size, pages }) => (size === 0 ? 'empty' : pages.length === 0 ? 'zeros' : 'whole'))}`;
    };
    const { atPromises, beforeSyncs, oneFileLost } = source.plainStates(NO_PRESETS);
    expect([...new Set(atPromises.map(wordsOf))]).toEqual([
      '2 whole,empty',
      '2 whole,zeros',
      '2 whole,whole',
      '1 whole,empty',
      '0 whole,empty',
    ]);
    expect(beforeSyncs.map(wordsOf)).toEqual(['0 empty,empty', '0 zeros,empty', '0 whole,empty']);
    expect(oneFileLost.map(wordsOf)).toEqual(['2 whole,empty', '2 whole,zeros', '0 empty,empty', '0 zeros,empty']);
  },
);

test('a file is ignored by the name that it is renamed to, and not by a temporary one', () => {
  const program = programOf([
    [],
    [{ op: 'open', path: '/d/c', fd: 1 }, write(1, 100), { op: 'rename', from: '/d/c', to: '/d/sub/a' }],
  ]);
  const pathsFor = (...globs) => ignoredIn(program, new LoadedProgram(program).effects, globs).paths;
  expect([pathsFor('c'), pathsFor('/a'), pathsFor('a'), pathsFor('sub/'), pathsFor('s*/?')]).toEqual([
    [],
    [],
    ...Array(3).fill(['c', 'sub/a']),
  ]);
});

test('a file is not ignored for the name of its backup', () => {
  const save = [{ op: 'open', path: '/d/c', fd: 1 }, write(1, 100), { op: 'rename', from: '/d/c', to: '/d/a' }];
  const inPlace = [{ op: 'unlink', path: '/d/a' }, { op: 'open', path: '/d/a', fd: 1 }, write(1, 100)];
  for (const steps of [save, inPlace]) {
    const program = programOf([[], [...steps, { op: 'rename', from: '/d/a', to: '/d/sub/a' }]]);
    expect(ignoredIn(program, new LoadedProgram(program).effects, ['sub']).paths).toEqual([]);
  }
});
