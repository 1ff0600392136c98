// What a crash can make of the calls that only programs make, or that they make in their own way.
import { expect, test } from 'vitest';
import { modelOf } from '../../campaign/app/models/choice.ts';
import { someBranch } from '../../judge/program/branches.ts';
import { familiesOfSchedule } from '../../judge/program/schedule-families.ts';
import { atOnce } from '../../pacing.ts';
import { effectsOf, shapeOf } from '../../record/program/program.ts';
import { KEEP_SIZE, PUNCH, ZERO } from '../../record/program/testing/programs.ts';
import { POSIX } from '../posix/rule-set.ts';
import { DerivedCursor } from './derived.ts';
import { scheduleFor } from './directions.ts';
import { Path } from './facts.ts';
import { ListedCursor } from './listed.ts';
import { familiesOf } from './rule-set.ts';
import { Contents, pagesOf } from './states.ts';
import { prepare } from './testing/states.ts';

const PAGE = 4096;
const open = (name, fd, more) => ({ op: 'open', path: `/d/${name}`, fd, flags: ['O_RDWR', 'O_CREAT'], ...more });
const write = (offset, letter, length = PAGE, fd = 1) => ({
  op: 'pwrite',
  fd,
  offset,
  data: Buffer.alloc(length, letter),
});
const store = (...given) => ({ ...write(...given), op: 'store' });
const fallocate = (offset, length, flags = [], fd = 1) => ({ op: 'fallocate', fd, offset, length, flags });
const [FSYNC, FDATASYNC] = ['fsync', 'fdatasync'].map((op) => ({ op, fd: 1 }));
const COMMIT = [
  { op: 'open', path: '/d', fd: 9, flags: [] },
  { op: 'fsync', fd: 9 },
];

const [JOURNAL, ORDERED, WRITEBACK] = ['journal', 'ordered', 'writeback'].map((data) => ({ options: `data=${data}` }));
const [EXT4, DIOREAD_LOCK] = [{ fs: 'ext4' }, { fs: 'ext4', options: 'dioread_lock' }];

/** f is open as 1, and holds two pages of "o". The run ends with a mark. */
function programOf(run, setup = []) {
  return {
    dir: '/d',
    setup: [{ op: 'mkdir', path: '/d' }, open('f', 1), write(0, 'o', 2 * PAGE), ...setup],
    run: [...run, { op: 'mark', name: 'end' }],
  };
}

/** What a file is in each state after the mark: for each page the values in it, with 0 for a zero. */
function outcomesIn(families, contents, name = 'f') {
  const outcomes = new Set();
  const path = new Path().below(`/${name}`);
  const visit = (cursor) => {
    for (const kind of ['node', 'stat', 'size']) cursor.valueOf(path.fact(kind));
    for (let page = 0; page < 4; page++) cursor.valueOf(path.fact('page', page));
    const entry = cursor.state().find((each) => each.path === path.text);
    const pages = Array.from({ length: Math.ceil((entry?.size ?? 0) / PAGE) }, () => '0');
    for (const [index, bytes] of entry ? pagesOf(entry, contents.bytes) : [])
      pages[index] = Buffer.from(bytes)
        .toString()
        .replaceAll('\0', '0')
        .replace(/(.)\1+/g, '$1');
    const owner = entry?.inode.uid === 7 ? ['by 7'] : [];
    outcomes.add(entry ? [...pages, ...Object.keys(entry.inode.xattrs ?? {}), ...owner].join(' ') : 'missing');
    return false;
  };
  someBranch(
    families.filter(({ marks }) => marks === 1),
    visit,
  );
  return [...outcomes].sort();
}

function derived(mode, program, name) {
  if (mode === POSIX) {
    const contents = new Contents();
    const states = POSIX.statesOf(program, effectsOf(program), modelOf({ fs: 'posix' }), contents);
    return outcomesIn(familiesOf(states), contents, name);
  }
  const { history, contents } = prepare(program, mode);
  const familyOf = (epoch) => ({
    marks: epoch.marks,
    open: (choose) => new DerivedCursor(history, epoch, contents, choose),
  });
  return outcomesIn(history.epochs.map(familyOf), contents, name);
}

/** Of every crash state that the simulated disk has under one schedule. */
function onDisk(mode, program, schedule, name) {
  const { settings, contents, execute } = prepare(program, mode);
  const execution = execute(schedule);
  const found = atOnce(familiesOfSchedule(execution, settings, program, contents));
  expect(found.damaged).toBeUndefined();
  const families = found.families.map(({ layout, choices }) => ({
    marks: 1,
    open: (choose) => new ListedCursor(layout, choices, contents, undefined, choose),
  }));
  return outcomesIn(families, contents, name);
}

test('the example in the map of this folder has seven states, and one after its fsync', () => {
  const append = write(0, 'n', 5000, 2);
  const outcomesAfter = (...run) => derived(EXT4, programOf(run, [open('e', 2)]), 'e');
  expect(outcomesAfter(append)).toEqual(['', '0', '0 0', '0 n', 'n', 'n 0', 'n n']);
  expect(outcomesAfter(append, { op: 'fsync', fd: 2 })).toEqual(['n n']);
});

test('an msync after a rename over a file commits the size that the rename wrote back, but need not commit the rename', () => {
  const saved = programOf([
    open('t', 2),
    write(0, 'n', 9000, 2),
    { op: 'rename', from: '/d/t', to: '/d/f' },
    { op: 'msync', fd: 2, offset: 0, length: 1 },
  ]);
  expect(derived(EXT4, saved)).toEqual(['n 0 0', 'n 0 n', 'n n 0', 'n n n', 'o o']);
  expect(derived(EXT4, saved, 't')).toEqual(['missing', 'n 0 0', 'n 0 n', 'n n 0', 'n n n']);
});

test('a sync that is still under way where a run was cut short promises nothing', () => {
  expect(derived(ORDERED, programOf([write(0, 'n'), { ...FSYNC, overlaps: 5 }]))).toEqual(['n o', 'o o']);
});

const replace = (...middle) => [
  open('t', 2),
  ...middle,
  write(0, 'n', PAGE, 2),
  { op: 'rename', from: '/d/t', to: '/d/f' },
  ...COMMIT,
];
const XATTR = { op: 'fxattr', fd: 1, name: 'user.a', value: 'AA==' };
const MSYNC = { op: 'msync', fd: 1, offset: PAGE, length: 1 };

test.each([
  ['a rename flushes a file that waits for a block', DIOREAD_LOCK, replace(), ['n']],
  ['a rename does not flush preallocated blocks', DIOREAD_LOCK, replace(fallocate(0, PAGE, [], 2)), ['0', 'n']],
  ['nor does it give them their size', DIOREAD_LOCK, replace(fallocate(0, PAGE, [KEEP_SIZE], 2)), ['', 'n']],
  ['a short fallocate can stop at any page', EXT4, [fallocate(2 * PAGE, 2 * PAGE)], ['o o', 'o o 0', 'o o 0 0']],
  ['fdatasync commits a punch', EXT4, [fallocate(0, PAGE, PUNCH), FDATASYNC], ['0 o']],
  ['ext3 punches too', ORDERED, [fallocate(0, PAGE, PUNCH), FDATASYNC], ['0 o']],
  [
    'the ragged end of a punch can lag behind its commit',
    EXT4,
    [fallocate(0, PAGE + 9, PUNCH), ...COMMIT],
    ['0 0o', '0 o'],
  ],
  [
    'a write can land in a block ahead of its zero-range',
    EXT4,
    [fallocate(0, PAGE, [ZERO]), { op: 'unlink', path: '/d/f' }, write(0, 'n')],
    ['0 o', 'missing', 'n o', 'o o'],
  ],
  ['on ext3 a zero-range is an overwrite', ORDERED, [fallocate(0, PAGE, [ZERO]), ...COMMIT], ['0 o', 'o o']],
  [
    'POSIX promises nothing of a punch until the file is synced',
    POSIX,
    [fallocate(0, 2 * PAGE, PUNCH), ...COMMIT],
    ['0 0', '0 o', 'o 0', 'o o'],
  ],
  ['stored pages persist in any mixture', ORDERED, [store(0, 'n'), store(PAGE, 'n')], ['n n', 'n o', 'o n', 'o o']],
  ['with data=journal they persist together', JOURNAL, [store(0, 'n'), store(PAGE, 'n')], ['n n', 'o o']],
  ['two stores to a page leave nothing in between', POSIX, [store(0, 'a', 9), store(99, 'b', 9)], ['aobo o', 'o o']],
  [
    'the return of a sync ends a series of stores',
    JOURNAL,
    [{ ...FSYNC, overlaps: 1 }, store(0, 'n'), store(PAGE, 'n')],
    ['n n', 'n o', 'o o'],
  ],
  ['msync stores only its range', EXT4, [store(0, 'n', 2 * PAGE), MSYNC], ['n n', 'o n']],
  ['so it does in POSIX', POSIX, [store(0, 'n', 2 * PAGE), MSYNC], ['n n', 'o n']],
  ['fsync commits an extended attribute', EXT4, [XATTR, FSYNC], ['o o user.a']],
  ['fdatasync does not', EXT4, [XATTR, FDATASYNC], ['o o', 'o o user.a']],
  [
    'in POSIX each attribute persists by itself',
    POSIX,
    [XATTR, { ...XATTR, name: 'user.b' }],
    ['o o', 'o o user.a', 'o o user.a user.b', 'o o user.b'],
  ],
  ['until an fsync', POSIX, [XATTR, FSYNC], ['o o user.a']],
])('%s', (_, mode, run, outcomes) => {
  expect(derived(mode, programOf(run))).toEqual(outcomes);
});

test('blocks that the setup preallocated are not flushed either', () => {
  const run = replace().slice(1);
  expect(derived(DIOREAD_LOCK, programOf(run, [open('t', 2), fallocate(0, 2 ** 26, [KEEP_SIZE], 2)]))).toEqual([
    '',
    'n',
  ]);
});

test("on ext3, preallocated blocks never show a deleted file's bytes", () => {
  const truncate = { op: 'ftruncate', fd: 1, size: 0 };
  expect(derived(WRITEBACK, programOf([truncate, write(0, 'n'), ...COMMIT]))).toEqual(['0', 'n', 'o']);
  expect(derived(WRITEBACK, programOf([truncate, fallocate(0, PAGE), write(0, 'n'), ...COMMIT]))).toEqual(['0', 'n']);
});

test('fdatasync commits nothing for a truncate that leaves the size on disk alone', () => {
  const run = (size) => [open('g', 2), write(2 * PAGE, 'n'), { op: 'ftruncate', fd: 1, size }, FDATASYNC];
  expect(derived(EXT4, programOf(run(2 * PAGE)), 'g')).toEqual(['', 'missing']);
  expect(derived(EXT4, programOf(run(2 * PAGE)))).toEqual(['o o']);
  expect(derived(EXT4, programOf(run(PAGE)), 'g')).toEqual(['']);
  expect(derived(ORDERED, programOf(run(2 * PAGE)), 'g')).toEqual(['']);
});

test.each([EXT4, WRITEBACK])('with %o, a fallocate of a gigabyte costs no more than one of a megabyte', (mode) => {
  const costOf = (length) => {
    const program = programOf([fallocate(0, length), FSYNC, write(5 * PAGE, 'n'), fallocate(0, length, [ZERO])]);
    const { history, execute } = prepare(program, mode);
    return [history.walk.updates, shapeOf(program, PAGE), execute({ commit: 'every' }).updates];
  };
  expect(costOf(2 ** 30)).toEqual(costOf(2 ** 20));
});

/** Of f in each state that is derived, and then again on the simulated disk as its repro file would direct it. */
function inodesOf(mode, run, setup) {
  const program = { ...programOf(run, setup), seconds: 1000 };
  const { history, contents, execute, recover } = prepare(program, mode);
  const path = new Path().below('/f');
  const show = (cursor) => {
    for (const fact of [path.fact('node'), path.fact('stat'), path.fact('size'), path.fact('page', 0)])
      cursor.valueOf(fact);
    const { size, inode } = cursor.state().find((each) => each.path === '/f');
    return `${size} ${inode.mtime === 5 ? 'old' : 'new'} ${inode.uid === 7 ? 'by 7' : 'own'} ${inode.mode.toString(8)}`;
  };
  const found = new Set();
  const epoch = history.epochs.at(-1);
  someBranch([{ marks: 1, open: (choose) => new DerivedCursor(history, epoch, contents, choose) }], (cursor) => {
    found.add(show(cursor));
    const execution = execute(scheduleFor(cursor));
    expect(show(recover(execution, { point: execution.trace.point, lost: [] }))).toBe(show(cursor));
    return false;
  });
  return [...found].sort();
}

test.each([JOURNAL, ORDERED, EXT4])(
  'with %o, a crash can part a change from its times, and an owner from its mode',
  (mode) => {
    const setup = [{ op: 'fsetattr', fd: 1, set: { mtime: 5, mode: 0o4755 } }];
    const after = (call) => inodesOf(mode, [call], setup);
    expect(after(write(2 * PAGE, 'n'))).toEqual(['12288 new own 4755', '8192 new own 4755', '8192 old own 4755']);
    expect(after(fallocate(0, 3 * PAGE))).toContain('8192 new own 4755');
    expect(after({ op: 'ftruncate', fd: 1, size: 9 })).toEqual([
      '8192 old own 4755',
      '9 new own 4755',
      '9 old own 4755',
    ]);
    expect(after({ ...open('f', 2), flags: ['O_RDONLY', 'O_TRUNC'] })).toContain('0 old own 4755');
    expect(after({ op: 'ftruncate', fd: 1, size: 9000 })).toEqual(['8192 old own 4755', '9000 new own 4755']);
    expect(after({ op: 'fsetattr', fd: 1, set: { uid: 7 } })).toEqual([
      '8192 old by 7 4755',
      '8192 old by 7 755',
      '8192 old own 4755',
    ]);
  },
);

test('with delalloc, writeback can leave a hole before the last page, even where new blocks are ordered', () => {
  const outcomes = derived(DIOREAD_LOCK, programOf([write(2 * PAGE, 'n', 2 * PAGE)]));
  expect(outcomes).toEqual(['o o', 'o o 0 n', 'o o n', 'o o n n']);
});

test('without delalloc, a write beside an earlier one into preallocated blocks can be zeros after its commit', () => {
  const after = (page) =>
    derived(
      { fs: 'ext4', options: 'nodelalloc' },
      programOf(
        [fallocate(0, 99 * PAGE), write(page * PAGE, 'n'), ...COMMIT],
        [{ op: 'ftruncate', fd: 1, size: page === 1 ? PAGE : 0 }],
      ),
    );
  const hasIt = (page) => after(page).map((outcome) => outcome.includes('n'));
  expect([hasIt(1), hasIt(2)]).toEqual([[false, true], [true]]);
});

test('a pass says where a mode only comes close to a call', () => {
  const notesOf = (mode, run) => [...prepare(programOf(run), mode).history.walk.notes];
  expect(notesOf(WRITEBACK, [fallocate(0, 9)])).toEqual([expect.stringContaining('as writing zeros')]);
  expect(notesOf(JOURNAL, [store(0, 'n', 2 * PAGE)])).toEqual([expect.stringContaining('one atomic update')]);
  expect(notesOf(ORDERED, [fallocate(0, 9)])).toEqual([expect.stringContaining('something to commit')]);
  expect(notesOf(ORDERED, [fallocate(0, 9, PUNCH), store(0, 'n', 2 * PAGE)])).toEqual([]);
  expect(notesOf(EXT4, [fallocate(0, 9)])).toEqual([]);
});

test('a punch frees from the back, and a pass says where it was split only in halves', () => {
  const notesOf = (length) => [
    ...prepare(programOf([fallocate(0, length, PUNCH)], [write(0, 'o', length)]), EXT4).history.walk.notes,
  ];
  expect([notesOf(8 * PAGE), notesOf(99 * PAGE)]).toEqual([[], [expect.stringContaining('one half')]]);
  expect(derived(EXT4, programOf([fallocate(0, 2 * PAGE, PUNCH)]))).toEqual(['0 0', 'o 0', 'o o']);
});

test('ext4 loses a synchronous write past the size on disk, in front of delayed data, and fdatasync keeps it', () => {
  const [setup, later] = [[{ op: 'ftruncate', fd: 1, size: 100 }], write(PAGE, 'l')];
  const synced = { ...write(100, 'n', 100), flag: 'O_DSYNC' };
  const losesIt = (mode, ...run) => derived(mode, programOf(run, setup)).some((outcome) => !outcome.includes('n'));
  for (const mode of [EXT4, POSIX]) {
    expect(losesIt(mode, later, synced)).toBe(true);
    expect([losesIt(mode, synced), losesIt(mode, later, write(100, 'n', 100), FDATASYNC)]).toEqual([false, false]);
  }
  expect(losesIt(ORDERED, later, synced)).toBe(false);
});

test.each([
  [EXT4, write],
  [EXT4, store],
  [ORDERED, write],
  [ORDERED, store],
])('with %o, the simulated disk leaves a %o that overtakes the sync which it overlaps', (mode, change) => {
  const [first, second] = [write(0, 'n'), change(PAGE, 'n')];
  for (const sync of [FSYNC, { op: 'sync' }, { ...MSYNC, offset: 0 }]) {
    const { history, contents, recover, execute } = prepare(programOf([first, { ...sync, overlaps: 1 }, second]), mode);
    const page = new Path().below('/f');
    const seen = new Set();
    const visit = (cursor) => {
      const facts = [0, 1].map((index) => page.fact('page', index));
      const wanted = facts.map((fact) => cursor.valueOf(fact));
      const execution = execute(scheduleFor(cursor));
      const found = recover(execution, { point: execution.trace.point, lost: [] });
      expect(facts.map((fact) => found.valueOf(fact))).toEqual(wanted);
      seen.add(wanted.join());
      return false;
    };
    const familyOf = (epoch) => ({ marks: 0, open: (choose) => new DerivedCursor(history, epoch, contents, choose) });
    someBranch(history.epochs.map(familyOf), visit);
    expect(seen.size).toBe(4);
  }
});

const HURRIED = { timers: { commitMicros: 1, writebackMicros: 20, thinkMicros: 0, preemptChance: 1 } };

test.each([
  [JOURNAL, { commit: 'every' }],
  [JOURNAL, HURRIED],
  [{ ...ORDERED, blockSize: 1024 }, HURRIED],
  [{ fs: 'ext4', options: 'nodelalloc', torn: true }, { commit: 'every' }],
])('with %o and %o, the simulated disk allocates for a series of stores all at once', (mode, schedule) => {
  const setup = [open('g', 2), { op: 'ftruncate', fd: 2, size: 3 * PAGE }];
  const run = [store(2 * PAGE, 'a', 9, 2), store(0, 'b', 9, 2), store(99, 'c', 9, 2), store(PAGE, 'd', 9, 2)];
  expect(onDisk(mode, programOf(run, setup), schedule, 'g')).toEqual(['0 0 0', 'b0c d a']);
});

test.each([
  { ...ORDERED, blockSize: 1024 },
  { ...JOURNAL, blockSize: 1024 },
  { ...EXT4, blockSize: 1024 },
])('with %o, the simulated disk punches and zeroes blocks within a page, far into a file', (mode) => {
  const setup = [write(0, 'o', 4 * PAGE), write(80 * PAGE, 'o')];
  const run = [
    fallocate(3 * PAGE, 2000, PUNCH),
    FSYNC,
    fallocate(1024, 1024, [ZERO]),
    fallocate(4 * PAGE, 2 ** 20, PUNCH),
  ];
  const outcomes = onDisk(mode, programOf(run, setup), { commit: 'every' }).map((each) =>
    each.replace(/( 0)+\b/, ' ...'),
  );
  expect(outcomes).toEqual(expect.arrayContaining(['o o o o ... o', 'o0o o o 0o ...']));
});

test('on the simulated disk, a file is never without its owner, and has its attributes', () => {
  const run = [open('g', 2, { owner: { uid: 7, gid: 7 } }), { ...XATTR, fd: 2 }];
  expect(onDisk(EXT4, programOf(run), { commit: 'every' }, 'g')).toEqual(['by 7', 'missing', 'user.a by 7']);
});
