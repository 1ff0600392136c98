import { expect, test } from 'vitest';
import { FAULT_KINDS } from '../../input/values.ts';
import { MemoryDisk } from '../program/memory-disk.ts';
import { MemoryAttempts } from './in-memory.ts';
import { Injector } from './injector.ts';

const open = (name, fd, ...flags) => ({ op: 'open', path: `/d/${name}`, fd, flags: ['O_RDWR', ...flags] });
const write = (offset, length, fd = 1) => ({ op: 'pwrite', fd, offset, data: Buffer.alloc(length, 1) });
const move = (op, from, to) => ({ op, from: `/d/${from}`, to: `/d/${to}` });
const on = (op, name) => ({ op, path: `/d/${name}` });
const [FSYNC, SYNC_DIR, READ] = [
  { op: 'fsync', fd: 1 },
  { op: 'fsync', fd: 9 },
  { op: 'pread', fd: 1, offset: 0, length: 9 },
];
/** f has 100 bytes and is open as 1. g is empty. */
const SETUP = [
  { op: 'mkdir', path: '/d' },
  { op: 'open', path: '/d', fd: 9, flags: [] },
  open('f', 1, 'O_CREAT'),
  write(0, 100),
  open('g', 2, 'O_CREAT'),
];

/** Gives what each call came to. */
function perform(calls, plan) {
  const disk = new MemoryDisk(0);
  const [attempts, injector] = [
    new MemoryAttempts(disk, '/d'),
    new Injector({ kinds: FAULT_KINDS, copiesOnWrite: false, ...plan }),
  ];
  for (const call of SETUP) {
    attempts.of(call);
    disk.call(call);
  }
  const results = calls.map((call) => {
    const attempt = attempts.of(call);
    const { errno, count } = (attempt && injector.meet(attempt)) ?? {};
    if (errno === undefined) disk.call(count === undefined ? call : { ...call, data: call.data.subarray(0, count) });
    return errno ?? count ?? 'ok';
  });
  return { results: results.join(' '), ...injector.injection };
}

/** The faults of the last call. */
function faultsOf(calls, plan) {
  const kinds = (some) => perform(some, plan).targets.map(({ kind, errno }) => (errno ? `${kind}/${errno}` : kind));
  return kinds(calls)
    .slice(kinds(calls.slice(0, -1)).length)
    .join(' ');
}

function hit(calls, kind, lasts = false, again = calls) {
  const census = perform(calls);
  return perform(again, { aim: { census, target: { ...census.targets.find((each) => each.kind === kind), lasts } } });
}

test.each([
  ['an overwrite', [write(0, 100)], 'eio'],
  ['an append within the last block', [write(100, 10)], 'eio'],
  ['a first write within one page', [write(0, 4096, 2)], 'enospc eio'],
  ['a write of two new pages', [write(0, 4097, 2)], 'enospc short-write eio'],
  ['a synchronous write', [open('f', 3, 'O_DSYNC'), write(0, 1, 3)], 'eio fsync fsync/ENOSPC'],
  ['a new file', [open('h', 3, 'O_CREAT')], 'enospc eio'],
  ['a truncating open', [open('f', 3, 'O_CREAT', 'O_TRUNC')], 'eio'],
  ['a second open', [open('f', 3), open('f', 4)], ''],
  ['a rename to a new name', [move('rename', 'f', 'h')], 'enospc eio'],
  ['a rename over a name', [move('rename', 'f', 'g')], 'eio'],
  ['a rename back', [move('rename', 'f', 'h'), move('rename', 'h', 'f')], 'eio'],
  ['an unlink', [on('unlink', 'f')], 'eio'],
  ['a truncate that grows', [{ op: 'ftruncate', fd: 1, size: 1e6 }], 'eio'],
  ['a read from the disk', [READ], 'eio'],
  ['a read of unsynced data', [write(0, 1), READ], ''],
  ['a read at the end', [{ ...READ, offset: 100 }], ''],
  ['an fsync', [FSYNC], 'fsync fsync/ENOSPC'],
  ['an fsync of a directory', [SYNC_DIR], 'fsync'],
  ['a close, a stat and a sync', [{ op: 'close', fd: 1 }, on('stat', 'f'), { op: 'sync' }], ''],
  ['a mkdir of what exists', [on('mkdir', 'f')], ''],
  ['an unlink of nothing', [on('unlink', 'h')], ''],
  ['a create in no directory', [open('none/h', 3, 'O_CREAT')], ''],
])('%s meets just the faults that Linux can give it', (_, calls, kinds) => {
  expect(faultsOf(calls)).toBe(kinds);
});

test('where blocks are copied on write, an overwrite and a replacing rename need space too', () => {
  for (const call of [write(0, 100), move('rename', 'f', 'g')])
    expect(faultsOf([call], { copiesOnWrite: true })).toBe('enospc eio');
});

test('a full disk takes what fits into the last block, as Linux does', () => {
  expect(hit([write(100, 8000), write(4096, 4004), write(4096, 4004)], 'enospc').results).toBe('3996 ENOSPC ok');
});

test('a short write ends at a page, and the next write that needs a block fails', () => {
  const calls = [write(0, 9000, 2), write(0, 10), write(4096, 10, 2), write(4096, 10, 2)];
  expect(hit(calls, 'short-write')).toMatchObject({ results: '4096 ok ENOSPC ok', needsSpaceAgain: true });
});

test('a disk that stays full refuses blocks, and names only if it began with one', () => {
  const later = [on('unlink', 'f'), write(0, 1, 2), on('mkdir', 's'), open('h', 3, 'O_CREAT')];
  expect(hit([write(0, 1, 2), ...later], 'enospc', true).results).toBe('ENOSPC ok ENOSPC ENOSPC ok');
  expect(hit([open('h', 3, 'O_CREAT'), ...later], 'enospc', true).results).toBe('ENOSPC ok ENOSPC ENOSPC ENOSPC');
});

test('after a failed fsync of a directory, reads work and changes do not', () => {
  const calls = [
    SYNC_DIR,
    SYNC_DIR,
    READ,
    on('unlink', 'h'),
    write(0, 1),
    on('unlink', 'f'),
    open('f', 3),
    FSYNC,
    SYNC_DIR,
  ];
  expect(hit(calls, 'fsync').results).toBe('EIO ok ok ok EROFS EROFS EROFS EROFS EROFS');
});

const fsyncOf = (fd) => ({ op: 'fsync', fd });
const close = (fd) => ({ op: 'close', fd });

test.each([
  [
    'each description that was open hears once',
    [open('f', 3), FSYNC, FSYNC, fsyncOf(3), fsyncOf(3)],
    'ok EIO ok EIO ok',
  ],
  ['one that is opened later does not', [FSYNC, open('f', 3), fsyncOf(3)], 'EIO ok ok'],
  [
    'nor one that takes the number of an old one',
    [open('f', 3), FSYNC, close(3), open('f', 3), fsyncOf(3)],
    'ok EIO ok ok ok',
  ],
  ['nor another file', [FSYNC, fsyncOf(2), SYNC_DIR], 'EIO ok ok'],
  [
    'a synchronous write hears, and a plain one does not',
    [open('f', 3, 'O_DSYNC'), open('f', 4), FSYNC, write(0, 1, 4), write(0, 1, 3), write(0, 1, 3)],
    'ok ok EIO ok EIO ok',
  ],
])('of a failed writeback, %s', (_, calls, results) => {
  const census = perform(calls);
  for (const errno of [undefined, 'ENOSPC']) {
    const target = census.targets.find((each) => each.op === 'fsync' && each.errno === errno);
    expect(perform(calls, { aim: { census, target } }).results).toBe(results.replaceAll('EIO', errno ?? 'EIO'));
  }
});

test('a random name is matched with that of the first run, whichever file comes first', () => {
  const saves = (...names) => names.flatMap((name, at) => [open(name, 3 + at, 'O_CREAT'), { op: 'fsync', fd: 3 + at }]);
  const { results, stray } = hit(saves('data-x81', 'index-77q'), 'fsync', false, saves('index-0aa', 'data-k2j'));
  expect([results, stray]).toEqual(['ok ok ok EIO', undefined]);
});

test('a call that the first run did not make is noticed', () => {
  const { stray } = hit([write(0, 1), FSYNC], 'fsync', false, [write(0, 1), write(1, 1), FSYNC]);
  expect(stray).toEqual({ op: 'write', path: '/f', nth: 2 });
});
