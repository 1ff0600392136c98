// Each freedom that a real kernel gets, beside the simulator's stricter verdict, and a state that stays illegal for both.
import { describe, expect, test } from 'vitest';
import { bytesOf, contractOf, diskOf, during, END, UNIT, verdictOf } from './testing/scene.ts';

const open = (path, ...flags) => ({ op: 'open', path, fd: 0, flags: ['O_RDWR', ...flags] });
const write = (at, letters) => ({ op: 'pwrite', fd: 0, offset: at * UNIT, data: bytesOf(letters) });
const fallocate = (at, units, ...flags) => ({
  op: 'fallocate',
  fd: 0,
  offset: at * UNIT,
  length: units * UNIT,
  flags: flags.map((flag) => `FALLOC_FL_${flag}`),
});
const failed = (errno, size) => ({ kind: 'error', errno, size });
const between = (invokedAt, returnedAt, process) => ({ invokedAt, returnedAt, process });
const FSYNC = { op: 'fsync', fd: 0 };
const [OK, COST, TREE, BYTES, LOST] = ['legal', 'legal but stale', 'not-linearizable', 'stale-data', 'lost-sync'];

const both = (mode) => [mode, `${mode} linux`];

/** Each row is a tree, its verdict for the simulator, and that for Linux. */
function expectRows(mode, mounted, calls, rows, point = END) {
  const contracts = both(mode).map((each) => contractOf(each, mounted, calls, []));
  const found = rows.map(([tree]) => [
    tree,
    ...contracts.map((contract) => verdictOf(contract, typeof tree === 'string' ? { '/f': tree } : tree, point)),
  ]);
  expect(found).toEqual(rows);
}

/** Whether the results are allowed of the simulator, and of Linux. */
const allowed = (mode, mounted, calls) =>
  both(mode).map((each) => {
    const { historyFinding, undecided } = contractOf(each, mounted, calls, []);
    return undecided ? 'undecided' : historyFinding === undefined;
  });

describe('a path is looked up before the call acts', () => {
  const TREES = { '/l': {}, '/l/f': {}, '/m': {}, '/m/f': {} };
  const crossing = (errno, times) => [
    { op: 'rename', from: '/l/f', to: '/m/f/g', ...between(0, 10, 0) },
    { op: 'rename', from: '/m/f', to: '/l/f/g', result: failed(errno), ...times },
  ];

  test('the loser of two crossing renames can get EINVAL, but only if they overlap', () => {
    expect(allowed('ordered', TREES, crossing('EINVAL', between(1, 11, 1)))).toEqual([false, true]);
    expect(allowed('ordered', TREES, crossing('ENOENT', between(1, 11, 1)))).toEqual([true, true]);
    expect(allowed('ordered', TREES, crossing('EINVAL', between(10, 20, 1)))).toEqual([false, false]);
    expect(allowed('ordered', TREES, crossing('EEXIST', between(1, 11, 1)))).toEqual([false, false]);
  });

  test('an unlink can take effect in a directory that has moved since', () => {
    const calls = [
      { op: 'unlink', path: '/d/f', ...between(0, 20, 0) },
      { op: 'rename', from: '/d', to: '/e', ...between(1, 10, 1) },
    ];
    expectRows('ordered', { '/d': {}, '/d/f': 'a' }, calls, [
      [{ '/e': {} }, OK, OK],
      [{ '/e': {}, '/e/f': 'a' }, TREE, OK],
      [{ '/e': {}, '/f': 'a' }, TREE, TREE],
    ]);
  });

  test('nothing is made in a directory that was removed meanwhile, or linked to a file that was', () => {
    const removal = (op, path) => ({ op, path, ...between(1, 10, 1) });
    expect(
      allowed('ordered', { '/d': {} }, [{ op: 'mkdir', path: '/d/e', ...between(0, 20, 0) }, removal('rmdir', '/d')]),
    ).toEqual([false, false]);
    const stat = { op: 'stat', path: '/g', result: failed('ENOENT'), ...between(11, 12, 1) };
    const link = { op: 'link', from: '/f', to: '/g', ...between(0, 20, 0) };
    expect(allowed('ordered', { '/f': 'a' }, [link, removal('unlink', '/f'), stat])).toEqual([false, false]);
  });
});

describe('attributes change in a step of their own', () => {
  const seconds = { low: 9, high: 9 };
  const stamped = (content) => ({ '/f': { content, mtime: 9, ctime: 9 } });

  test('a write stamps the times before its data', () => {
    expectRows(
      'journal',
      { '/f': 'aaaa' },
      [open('/f'), { ...write(4, 'b'), seconds }],
      [
        [stamped('aaaa'), TREE, OK],
        [stamped('aaaab'), OK, OK],
        ['aaaab', TREE, TREE],
      ],
    );
  });

  test('a truncate stamps them after the size, and an fsync covers both', () => {
    const calls = [open('/f'), { op: 'ftruncate', fd: 0, size: 0, seconds }];
    expectRows('journal', { '/f': 'aaaa' }, calls, [
      ['', TREE, OK],
      [stamped('aaaa'), TREE, TREE],
    ]);
    expectRows(
      'journal',
      { '/f': 'aaaa' },
      [...calls, FSYNC],
      [
        ['', TREE, LOST],
        [stamped(''), OK, OK],
      ],
    );
  });

  test('a new owner can have the set-user-ID bit for a moment', () => {
    const chown = { op: 'setattr', path: '/f', follow: true, set: { uid: 7 } };
    const file = (mode, uid) => ({ '/f': { content: 'a', mode, uid } });
    expectRows(
      'ordered',
      file(0o4755, 0),
      [chown],
      [
        [file(0o4755, 7), TREE, OK],
        [file(0o755, 0), TREE, TREE],
      ],
    );
  });

  test("a truncate's size can commit before its last block is written, on both", () => {
    const calls = [open('/f'), write(0, 'bbb'), { op: 'ftruncate', fd: 0, size: 2 * UNIT }];
    expectRows('ordered', { '/f': 'aaaa' }, calls, [
      ['aa', OK, OK],
      ['xx', BYTES, BYTES],
    ]);
    expectRows(
      'ordered',
      { '/f': 'aaaa' },
      [...calls, { op: 'mkdir', path: '/d' }],
      [[{ '/d': {}, '/f': 'aa' }, BYTES, BYTES]],
    );
  });
});

describe('calls that only look take no lock', () => {
  const PAGE = 16;
  const racingRead = (letters, times) => [
    open('/f'),
    { ...open('/f'), process: 1 },
    { ...write(0, 'b'.repeat(2 * PAGE)), ...between(20, 40, 0) },
    { op: 'pread', fd: 0, offset: 0, length: 8192, result: { kind: 'data', data: bytesOf(letters) }, ...times },
  ];
  const OLD = { '/f': 'a'.repeat(2 * PAGE) };

  test('a read can have an old page before a new one', () => {
    const mixed = 'a'.repeat(PAGE) + 'b'.repeat(PAGE);
    expect(allowed('ordered', OLD, racingRead(mixed, between(21, 41, 1)))).toEqual([false, true]);
    expect(allowed('ordered', OLD, racingRead(mixed, between(40, 50, 1)))).toEqual([false, false]);
  });

  test('but no mixed page, and no less than the file holds', () => {
    expect(allowed('ordered', OLD, racingRead(`a${'b'.repeat(2 * PAGE - 1)}`, between(21, 41, 1)))).toEqual([
      false,
      false,
    ]);
    expect(allowed('ordered', OLD, racingRead('a'.repeat(PAGE), between(21, 41, 1)))).toEqual([false, false]);
  });

  test('a stat beside another call can see any link count, but not any size', () => {
    const stat = (size, times) => ({
      op: 'stat',
      path: '/f',
      result: {
        kind: 'stat',
        stat: { ...diskOf({ '/f': 'a' }).tree.root.entries.get('f'), links: 0, size, sectors: 2 },
      },
      ...times,
    });
    const rename = { op: 'rename', from: '/g', to: '/f', ...between(0, 10, 0) };
    const files = { '/f': 'a', '/g': 'b' };
    expect(allowed('ordered', files, [rename, stat(UNIT, between(1, 2, 1))])).toEqual([false, true]);
    expect(allowed('ordered', files, [rename, stat(5, between(1, 2, 1))])).toEqual([false, false]);
    expect(allowed('ordered', files, [rename, stat(UNIT, between(10, 12, 1))])).toEqual([false, false]);
  });
});

describe('fallocate', () => {
  test('one that runs out of space keeps the size that it had reached', () => {
    const calls = [open('/f'), { ...fallocate(0, 40), result: failed('ENOSPC', 12 * UNIT) }];
    expectRows('ordered ext4', diskOf({ '/f': 'aaaa' }, 2), calls, [
      ['aaaa--------', TREE, OK],
      ['aaaa------------', TREE, TREE],
    ]);
  });

  test('where the history cannot show how far it got, a contradiction is undecided', () => {
    const read = (letters) => ({
      op: 'pread',
      fd: 0,
      offset: 0,
      length: 2048,
      result: { kind: 'data', data: bytesOf(letters) },
    });
    const calls = [open('/f'), { ...fallocate(0, 12, 'ZERO_RANGE', 'KEEP_SIZE'), result: failed('ENOSPC') }];
    expect(allowed('ordered ext4', diskOf({ '/f': '____aaaa' }, 0), [...calls, read('0000aaaa')])).toEqual([
      true,
      true,
    ]);
    expect(allowed('ordered ext4', diskOf({ '/f': '____aaaa' }, 0), [...calls, read('00000000')])).toEqual([
      false,
      'undecided',
    ]);
  });

  test('a punch frees from the back', () => {
    const calls = [open('/f'), fallocate(0, 8, 'PUNCH_HOLE', 'KEEP_SIZE')];
    expectRows('journal ext4', { '/f': 'aaaabbbbcccc' }, calls, [
      ['aaaa____cccc', BYTES, OK],
      ['________cccc', OK, OK],
      ['aaaabbbb____', BYTES, BYTES],
    ]);
  });

  test('a preallocated block may be filled with zeros, so that a write there is an overwrite', () => {
    const calls = [open('/f'), fallocate(0, 8), write(0, 'bbbb'), write(4, 'cccc')];
    expectRows('ordered ext4', { '/f': '' }, calls, [
      ['bbbb0000', OK, OK],
      ['0000cccc', BYTES, OK],
      ['xxxxcccc', BYTES, BYTES],
    ]);
    expectRows('ordered ext4', { '/f': '' }, [...calls, FSYNC], [['0000cccc', BYTES, LOST]]);
  });

  test('an fdatasync of such an overwrite needs no commit, but still promises the data', () => {
    const calls = [
      open('/f'),
      fallocate(0, 4),
      FSYNC,
      { op: 'mkdir', path: '/d' },
      write(0, 'bbbb'),
      { op: 'fdatasync', fd: 0 },
    ];
    expectRows('ordered ext4', { '/f': '' }, calls, [
      ['bbbb', BYTES, OK],
      ['0000', LOST, LOST],
      ['----', LOST, LOST],
    ]);
    const again = [...calls, { op: 'ftruncate', fd: 0, size: 0 }, { op: 'ftruncate', fd: 0, size: 4 * UNIT }, FSYNC];
    expectRows('ordered ext4', { '/f': '' }, again, [[{ '/d': {}, '/f': '____' }, OK, OK]]);
  });

  test.each([
    ['truncate', { op: 'ftruncate', fd: 0, size: 0 }],
    ['punch', fallocate(0, 16, 'PUNCH_HOLE', 'KEEP_SIZE')],
  ])('after a %s has freed such a block, a write there allocates again', (_, free) => {
    const calls = [open('/f'), fallocate(0, 4), free, write(0, 'bbbbb')];
    expectRows('ordered ext4', { '/f': '' }, calls, [['0000b', BYTES, BYTES]]);
  });

  test('auto_da_alloc does nothing for data in preallocated blocks, on both', () => {
    const replace = [write(0, 'bbbb'), { op: 'rename', from: '/t', to: '/f' }];
    const files = { '/f': 'aaaa', '/t': '' };
    expectRows('ordered ext4 delalloc', files, [open('/t'), ...replace], [['', TREE, TREE]]);
    const empty = diskOf({ '/f': '----' });
    empty.tree.root.entries.get('f').size = 0;
    for (const mode of both('ordered ext4 delalloc')) {
      const contract = contractOf(mode, files, [open('/t'), fallocate(0, 4, 'KEEP_SIZE'), ...replace], []);
      expect(contract.check(empty.tree, { from: END, until: END + 1 }, () => true).violations).toEqual([]);
    }
  });

  test("a zero-range's zeros can land in place before it commits, but not before it is called", () => {
    const calls = [open('/f'), fallocate(0, 8, 'ZERO_RANGE')];
    expectRows('ordered ext4', { '/f': 'aaaabbbb' }, calls, [['aaaa0000', BYTES, OK]]);
    expectRows('ordered ext4', { '/f': 'aaaabbbb' }, calls, [['aaaa0000', BYTES, BYTES]], during(0));
  });
});

describe('data=writeback', () => {
  test('a freed block may hold anything before its free commits, on both', () => {
    const calls = [
      { op: 'mkdir', path: '/d' },
      { op: 'unlink', path: '/f' },
    ];
    expectRows('writeback', { '/f': 'aaaa' }, calls, [['xxxx', COST, COST]]);
    expectRows('writeback', { '/f': 'aaaa' }, calls, [['xxxx', BYTES, BYTES]], during(0));
    expectRows('ordered', { '/f': 'aaaa' }, calls, [['xxxx', BYTES, BYTES]]);
  });

  test('a page that ran out of space keeps some blocks', () => {
    const calls = [open('/f'), { ...write(0, 'bbbbbbbb'), result: failed('ENOSPC') }];
    const full = diskOf({ '/f': '________aaaa' }, 0);
    expectRows('writeback', full, calls, [
      ['xxxx____aaaa', BYTES, COST],
      ['____xxxxaaaa', BYTES, BYTES],
    ]);
  });
});
