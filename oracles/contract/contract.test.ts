import { describe, expect, test } from 'vitest';
import { after, bytesOf, contractOf, diskOf, during, END, UNIT, verdictOf } from './testing/scene.ts';

const open = (path, ...flags) => ({ op: 'open', path, fd: 0, flags: ['O_RDWR', ...flags] });
const write = (at, letters) => ({ op: 'pwrite', fd: 0, offset: at * UNIT, data: bytesOf(letters) });
const truncate = (size) => ({ op: 'ftruncate', fd: 0, size: size * UNIT });
const mkdir = (path) => ({ op: 'mkdir', path });
const rename = (from, to) => ({ op: 'rename', from, to });
const [FSYNC, FDATASYNC, CLOSE] = ['fsync', 'fdatasync', 'close'].map((op) => ({ op, fd: 0 }));
const SYNC = { op: 'sync' };
const DIRECTORY = {};

const [OK, COST, TREE, BYTES, LOST] = ['legal', 'legal but stale', 'not-linearizable', 'stale-data', 'lost-sync'];
const MODES = ['journal', 'ordered', 'writeback', 'ordered delalloc'];

/** Each row is what /f holds after the crash, and its verdict in each of MODES. */
function expectRows(old, calls, rows, { point = END, suffix = '' } = {}) {
  const contracts = MODES.map((mode) => contractOf(mode + suffix, { '/f': old }, calls));
  const found = rows.map(([content]) => [
    content,
    ...contracts.map((contract) => verdictOf(contract, { '/f': content }, point)),
  ]);
  expect(found).toEqual(rows);
}

describe('content that was not synced', () => {
  test('a file can be removed between the two steps of its truncate', () => {
    const calls = [
      { op: 'truncate', path: '/f', size: UNIT, invokedAt: 0, returnedAt: 20 },
      { op: 'unlink', path: '/f', process: 1, invokedAt: 1, returnedAt: 10 },
    ];
    const contract = contractOf('ordered', { '/f': 'aaaa' }, calls, [0, 1, 0]);
    expect([{}, { '/f': 'a' }, { '/f': 'x' }].map((tree) => verdictOf(contract, tree))).toEqual([OK, OK, BYTES]);
  });

  test('appended bytes are the written ones, except with data=writeback', () => {
    expectRows(
      'aaaa',
      [open('/f'), write(4, 'bbbb')],
      [
        ['aaaa', OK, OK, OK, OK],
        ['aaaabbbb', OK, OK, OK, OK],
        ['aaaaxxxx', BYTES, BYTES, COST, BYTES],
        ['aaaa0000', BYTES, BYTES, OK, BYTES],
        ['aaaa____', BYTES, BYTES, BYTES, BYTES],
        ['xxxxbbbb', BYTES, BYTES, BYTES, BYTES],
        ['aaaabbbbb', TREE, TREE, TREE, TREE],
        ['aaa', TREE, TREE, TREE, TREE],
      ],
    );
  });

  test('an append into a partly filled block may be zeros there, and only there', () => {
    expectRows(
      'aa',
      [open('/f'), write(2, 'bbbb')],
      [
        ['aabbbb', OK, OK, OK, OK],
        ['aa00bb', BYTES, OK, OK, OK],
        ['aabb00', BYTES, BYTES, OK, BYTES],
        ['aaxxbb', BYTES, BYTES, BYTES, BYTES],
        ['0000bb', BYTES, BYTES, BYTES, BYTES],
      ],
    );
    expectRows('aa', [open('/f'), write(2, 'b'), FSYNC], [['aa0', BYTES, LOST, LOST, LOST]]);
  });

  test('each overwritten block holds a version that the file held, and with data=journal, the same prefix', () => {
    expectRows(
      'aaaaaaaa',
      [open('/f'), write(0, 'bbbbbbbb'), write(0, 'cccc')],
      [
        ['aaaaaaaa', OK, OK, OK, OK],
        ['ccccbbbb', OK, OK, OK, OK],
        ['ccccaaaa', BYTES, OK, OK, OK],
        ['aaaabbbb', BYTES, OK, OK, OK],
        ['aaaacccc', BYTES, BYTES, BYTES, BYTES],
        ['bbaaaaaa', BYTES, BYTES, BYTES, BYTES],
      ],
    );
  });

  test('a torn disk may mix the sectors of an unjournaled block, and nothing finer', () => {
    const rows = [
      ['bbaa', BYTES, OK, OK, OK],
      ['aabb', BYTES, OK, OK, OK],
      ['baaa', BYTES, BYTES, BYTES, BYTES],
      ['bbxx', BYTES, BYTES, BYTES, BYTES],
    ];
    expectRows('aaaa', [open('/f'), write(0, 'bbbb')], rows, { suffix: ' torn' });
  });

  test('a block cannot hold a write that was not yet invoked', () => {
    const calls = [open('/f'), write(0, 'bbbb')];
    expectRows('aaaa', calls, [['bbbb', BYTES, BYTES, BYTES, BYTES]], { point: during(1) - 1 });
    expectRows('aaaa', calls, [['bbbb', OK, OK, OK, OK]], { point: during(1) });
  });

  test('a long write survives as a prefix of whole pages', () => {
    expectRows(
      '',
      [open('/f'), write(0, 'b'.repeat(20))],
      [
        ['b'.repeat(16), OK, OK, OK, OK],
        ['b'.repeat(12), TREE, TREE, TREE, OK],
      ],
    );
  });

  test('what a truncate cut off does not come back when the file grows', () => {
    expectRows(
      'aaaaaaaa',
      [open('/f'), truncate(2), truncate(6)],
      [
        ['aa00__', OK, OK, OK, OK],
        ['aaaa__', BYTES, BYTES, OK, BYTES],
        ['aa00aa', BYTES, BYTES, BYTES, BYTES],
      ],
    );
  });

  test('a filled hole is still a hole, or holds the written bytes', () => {
    expectRows(
      '____aaaa',
      [open('/f'), write(0, 'bbbb')],
      [
        ['____aaaa', OK, OK, OK, OK],
        ['bbbbaaaa', OK, OK, OK, OK],
        ['xxxxaaaa', BYTES, BYTES, COST, BYTES],
      ],
    );
  });

  test("a file never shows another file's bytes", () => {
    const contract = contractOf('ordered', { '/f': 'aaaa', '/g': 'bbbb' }, [open('/g'), write(0, 'cccc')]);
    expect(verdictOf(contract, { '/f': 'cccc', '/g': 'bbbb' })).toBe(BYTES);
  });
});

describe('names, links and sizes', () => {
  test.each(MODES)('they are those of a prefix: %s', (mode) => {
    const calls = [
      mkdir('/d'),
      rename('/f', '/d/f'),
      { op: 'link', from: '/d/f', to: '/g' },
      { op: 'symlink', target: 'g', path: '/s' },
    ];
    const verdict = (paths, point) => verdictOf(contractOf(mode, { '/f': 'a' }, calls), paths, point);
    const linked = { '/d': DIRECTORY, '/d/f': 'a', '/g': { linkTo: '/d/f' } };
    expect(verdict({ '/f': 'a' })).toBe(OK);
    expect(verdict({ ...linked, '/s': { target: 'g' } })).toBe(OK);
    expect(verdict({ ...linked, '/s': { target: 'h' } })).toBe(TREE);
    expect(verdict({ ...linked, '/g': 'a' })).toBe(TREE);
    expect(verdict({ '/d': DIRECTORY })).toBe(TREE);
    expect(verdict({ '/f': 'a', '/s': { target: 'g' } })).toBe(TREE);
    expect(verdict(linked, during(2))).toBe(OK);
    expect(verdict(linked, during(2) - 1)).toBe(TREE);
  });

  test('only delalloc lets a later call survive without an earlier append', () => {
    const verdicts = MODES.map((mode) =>
      verdictOf(contractOf(mode, { '/f': '' }, [open('/f'), write(0, 'bbbb'), mkdir('/d')]), {
        '/f': '',
        '/d': DIRECTORY,
      }),
    );
    expect(verdicts).toEqual([TREE, TREE, TREE, OK]);
  });

  test('with delalloc, a file that replaces another has its data, unless noauto_da_alloc', () => {
    const calls = (to) => [open('/t', 'O_CREAT'), write(0, 'bbbb'), rename('/t', to)];
    expect(verdictOf(contractOf('ordered delalloc', { '/f': 'aaaa' }, calls('/f')), { '/f': '' })).toBe(TREE);
    expect(verdictOf(contractOf('ordered delalloc noauto', { '/f': 'aaaa' }, calls('/f')), { '/f': '' })).toBe(OK);
    expect(verdictOf(contractOf('ordered delalloc', {}, calls('/new')), { '/new': '' })).toBe(OK);
  });

  test('with delalloc, a file that was truncated, written and closed has its data before any later call', () => {
    const calls = [open('/f', 'O_TRUNC'), write(0, 'bb'), CLOSE, mkdir('/d')];
    const verdict = (mode, paths) => verdictOf(contractOf(mode, { '/f': 'aaaa' }, calls), paths);
    expect(verdict('ordered delalloc', { '/f': '' })).toBe(OK);
    expect(verdict('ordered delalloc', { '/f': '', '/d': DIRECTORY })).toBe(TREE);
    expect(verdict('ordered delalloc noauto', { '/f': '', '/d': DIRECTORY })).toBe(OK);
  });
});

test('with delalloc, a truncate to zero binds the next close after a sync, but not after a remount', () => {
  const verdict = (sync) => {
    const calls = [{ op: 'truncate', path: '/f', size: 0 }, sync, open('/f'), write(0, 'bb'), CLOSE, mkdir('/d')];
    return verdictOf(contractOf('ordered delalloc', { '/f': 'aaaa' }, calls), { '/f': '', '/d': DIRECTORY });
  };
  expect([SYNC, { ...SYNC, unmounts: true }].map(verdict)).toEqual([TREE, OK]);
});

describe('syncs', () => {
  const all = (verdict) => MODES.map(() => verdict);
  const WAYS = [
    ['fsync', [], [FSYNC]],
    ['fdatasync', [], [FDATASYNC]],
    ['sync', [], [SYNC]],
    ['O_SYNC', ['O_SYNC'], []],
    ['O_DSYNC', ['O_DSYNC'], []],
  ];

  test.each(WAYS)('%s binds an append and an overwrite from its return on, and not before', (_, flags, syncs) => {
    for (const [at, whole] of [
      [4, 'aaaabbbb'],
      [0, 'bbbb'],
    ]) {
      const calls = [open('/f', ...flags), write(at, 'bbbb'), ...syncs];
      const point = after(calls.length - 1);
      expectRows('aaaa', calls, [['aaaa', ...all(OK)]], { point: point - 1 });
      expectRows(
        'aaaa',
        calls,
        [
          ['aaaa', ...all(LOST)],
          [whole, ...all(OK)],
        ],
        { point },
      );
    }
  });

  test.each(['O_SYNC', 'O_DSYNC'])('an %s write binds its own blocks, and no other data of the file', (flag) => {
    const synchronous = [{ ...open('/f', flag), fd: 1 }, open('/f')];
    const syncWrite = (at, letters) => ({ ...write(at, letters), fd: 1 });
    expectRows(
      'aaaaaaaa',
      [...synchronous, write(0, 'bbbb'), syncWrite(4, 'cccc')],
      [
        ['aaaacccc', BYTES, OK, OK, OK],
        ['bbbbaaaa', ...all(LOST)],
      ],
    );
    expectRows(
      '',
      [...synchronous, write(0, 'bbbb'), syncWrite(4, 'cccc'), write(8, 'dddd')],
      [
        ['____cccc', BYTES, BYTES, BYTES, OK],
        ['bbbb____', BYTES, BYTES, BYTES, LOST],
        ['bbbb', ...all(LOST)],
      ],
    );
    expectRows('aaaa', [...synchronous, write(4, 'bbbb'), syncWrite(0, 'cccc')], [['cccc', BYTES, LOST, LOST, OK]]);
    expectRows('____aaaa', [...synchronous, syncWrite(0, 'cccc')], [['____aaaa', ...all(LOST)]]);
  });

  test('a synced block may not be stale even with data=writeback, and a later write is free', () => {
    expectRows(
      '',
      [open('/f'), write(0, 'bbbb'), FSYNC, write(0, 'cccc')],
      [
        ['xxxx', BYTES, BYTES, LOST, BYTES],
        ['bbbb', ...all(OK)],
        ['cccc', ...all(OK)],
      ],
    );
  });

  test('fdatasync binds a truncate', () => {
    expectRows('aaaaaaaa', [open('/f'), truncate(4), FDATASYNC], [['aaaaaaaa', ...all(LOST)]]);
  });

  test('fdatasync binds no earlier call through a truncate that may leave the size on disk alone', () => {
    const withoutDirectory = (calls, content) =>
      MODES.map((mode) =>
        verdictOf(contractOf(mode, { '/f': 'aaaa' }, [open('/f'), mkdir('/d'), ...calls]), { '/f': content }),
      );
    expect(withoutDirectory([truncate(4), FDATASYNC], 'aaaa')).toEqual(all(OK));
    expect(withoutDirectory([truncate(4), FSYNC], 'aaaa')).toEqual(all(LOST));
    expect(withoutDirectory([write(4, 'bbbb'), truncate(4), FDATASYNC], 'aaaa')).toEqual([LOST, LOST, LOST, OK]);
    expect(withoutDirectory([write(4, 'bbbb'), truncate(6), FDATASYNC], 'aaaa')).toEqual(all(LOST));
  });

  test('fdatasync binds the size of such a truncate all the same', () => {
    const calls = [open('/f'), write(4, 'bbbb'), truncate(4), FDATASYNC];
    expectRows('aaaa', calls, [['aaaabbbb', ...all(LOST)]]);
    expectRows('aaaa', [...calls.slice(0, 3), write(4, 'c'), FDATASYNC], [['aaaa', ...all(LOST)]]);
  });

  test.each(MODES)('fsync binds the names that it promised, and no others: %s', (mode) => {
    const verdict = (calls, paths) =>
      verdictOf(contractOf(mode, { '/f': 'a', '/d': DIRECTORY }, calls), { '/d': DIRECTORY, ...paths });
    const openDirectory = { op: 'open', path: '/d', fd: 0, flags: [] };
    expect(verdict([open('/g', 'O_CREAT'), FSYNC], { '/f': 'a' })).toBe(LOST);
    expect(verdict([open('/f'), rename('/f', '/g'), FSYNC], { '/f': 'a' })).toBe(LOST);
    expect(verdict([open('/f'), rename('/f', '/g'), FDATASYNC], { '/f': 'a' })).toBe(OK);
    expect(verdict([open('/f'), mkdir('/e'), FSYNC], { '/f': 'a' })).toBe(OK);
    expect(verdict([openDirectory, rename('/f', '/d/f'), FSYNC], { '/f': 'a' })).toBe(LOST);
    expect(verdict([openDirectory, mkdir('/e'), FSYNC], { '/f': 'a' })).toBe(OK);
    expect(verdict([{ op: 'unlink', path: '/f' }, SYNC], { '/f': 'a' })).toBe(LOST);
  });

  test("the fsync of one file promises nothing of another's overwrite", () => {
    const calls = [open('/f'), write(0, 'bbbb'), CLOSE, open('/g', 'O_CREAT'), FSYNC];
    const verdicts = MODES.map((mode) =>
      verdictOf(contractOf(mode, { '/f': 'aaaa' }, calls), { '/f': 'aaaa', '/g': '' }),
    );
    expect(verdicts).toEqual([BYTES, OK, OK, OK]);
  });
});

describe('modes, owners and times', () => {
  const set = (attributes, more = {}) => ({ op: 'fsetattr', fd: 0, set: attributes, ...more });
  const verdict = (calls, attributes, others = {}) =>
    verdictOf(contractOf('ordered', { '/f': 'a' }, [open('/f'), ...calls]), {
      '/f': { content: 'a', ...attributes },
      ...others,
    });

  test('they are those of the same prefix as the names', () => {
    const calls = [set({ mode: 0o600 }), mkdir('/d'), set({ uid: 7, gid: 8 })];
    expect(verdict(calls, {})).toBe(OK);
    expect(verdict(calls, { mode: 0o600 })).toBe(OK);
    expect(verdict(calls, { mode: 0o600, uid: 7, gid: 8 }, { '/d': DIRECTORY })).toBe(OK);
    expect(verdict(calls, {}, { '/d': DIRECTORY })).toBe(TREE);
    expect(verdict(calls, { mode: 0o600, uid: 7, gid: 8 })).toBe(TREE);
    expect(verdict(calls, { mode: 0o600, uid: 7 }, { '/d': DIRECTORY })).toBe(TREE);
  });

  test('a call stamps one of the seconds in which it ran', () => {
    const calls = [{ ...write(0, 'a'), seconds: { low: 10, high: 11 } }];
    const verdicts = [9, 10, 11, 12].map((second) => verdict(calls, { mtime: second, ctime: second }));
    expect(verdicts).toEqual([TREE, OK, OK, TREE]);
    expect(verdict(calls, { mtime: 10, ctime: 10, atime: 10 })).toBe(TREE);
  });

  test('fsync binds them, and fdatasync does not', () => {
    expect(verdict([set({ mtime: 5 }), FSYNC], {})).toBe(LOST);
    expect(verdict([set({ mtime: 5 }), FSYNC], { mtime: 5 })).toBe(OK);
    expect(verdict([set({ mtime: 5 }), FDATASYNC], {})).toBe(OK);
  });
});

test.each(MODES)('a change may be lost until its commit is overdue, and no longer: %s', (mode) => {
  const contract = contractOf(mode, {}, [{ ...mkdir('/d'), dueAt: 50 }, mkdir('/e')]);
  expect(verdictOf(contract, {}, 49)).toBe(OK);
  expect(verdictOf(contract, {}, 50)).toBe(LOST);
  expect(verdictOf(contract, { '/d': DIRECTORY }, 50)).toBe(OK);
});

describe('calls that overlap', () => {
  const together = (...calls) =>
    calls.map((call, process) => ({ ...call, process, invokedAt: 0, returnedAt: 5 + process }));

  test('either may be in the prefix, whichever order the hint gives', () => {
    for (const hint of [[0, 1], [1, 0], [], [0, 0, 7]]) {
      const contract = contractOf('ordered', {}, together(mkdir('/a'), mkdir('/b')), hint);
      expect(verdictOf(contract, { '/a': DIRECTORY })).toBe(OK);
      expect(verdictOf(contract, { '/b': DIRECTORY })).toBe(OK);
      expect(verdictOf(contract, { '/c': DIRECTORY })).toBe(TREE);
    }
  });

  test('a hint that reverses calls which did not overlap acquits nothing', () => {
    expect(verdictOf(contractOf('ordered', {}, [mkdir('/a'), mkdir('/b')], [1, 0]), { '/b': DIRECTORY })).toBe(TREE);
    expect(verdictOf(contractOf('ordered', {}, [mkdir('/a'), SYNC], [1, 0]), {})).toBe(LOST);
  });

  test('a sync does not bind a call that overlaps it, unless an earlier result showed that call', () => {
    expect(verdictOf(contractOf('ordered', {}, together(mkdir('/a'), SYNC)), {})).toBe(OK);
    const seen = { ...mkdir('/a'), result: { kind: 'error', errno: 'EEXIST' } };
    expect(
      verdictOf(contractOf('ordered', {}, [{ ...mkdir('/a'), process: 1, returnedAt: 100 }, seen, SYNC]), {}, 50),
    ).toBe(LOST);
  });

  test('a violation late in a long history is still one, and a late overlap still excuses', () => {
    const names = Array.from({ length: 40 }, (_, index) => `/n${index}`);
    const calls = names.map((name, index) => ({ ...mkdir(name), process: index % 2, returnedAt: after(index) + 10 }));
    const contract = contractOf('ordered', {}, calls);
    for (let count = 1; count < 38; count++) {
      const skipping = (gap) =>
        Object.fromEntries([...names.slice(0, count), names[count + gap]].map((name) => [name, DIRECTORY]));
      expect(verdictOf(contract, skipping(1), during(count + 1))).toBe(OK);
      expect(verdictOf(contract, skipping(2), during(count + 2))).toBe(TREE);
    }
  });
});

describe('the history itself', () => {
  test('a result that no order explains is a finding', () => {
    const read = (letters) => ({
      op: 'pread',
      fd: 0,
      offset: 0,
      length: 9999,
      result: { kind: 'data', data: bytesOf(letters) },
    });
    const findingOf = (calls) => contractOf('ordered', { '/f': 'aa' }, calls).historyFinding?.cause;
    expect(findingOf([open('/f'), write(1, 'b'), read('ab')])).toBeUndefined();
    expect(findingOf([open('/f'), write(1, 'b'), read('aa')])).toBe('wrong result of pread');
    expect(findingOf([mkdir('/d'), mkdir('/d')])).toBe('wrong result of mkdir');
  });

  test('ENOSPC is a finding only if there was space', () => {
    const refused = { ...write(8, 'cccc'), result: { kind: 'error', errno: 'ENOSPC' } };
    const findingOf = (free, calls) =>
      contractOf('ordered', diskOf({ '/f': '' }, free), [open('/f'), ...calls]).historyFinding?.cause;
    expect(findingOf(2, [write(0, 'bbbbbbbb'), refused])).toBeUndefined();
    expect(findingOf(9, [write(0, 'bbbbbbbb'), refused])).toBe('needless ENOSPC');
    expect(findingOf(2, [write(0, 'bbbbbbbb'), truncate(0), refused])).toBe('needless ENOSPC');
  });
});
