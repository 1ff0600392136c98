import fc from 'fast-check';
import { expect, test } from 'vitest';
import schema from '../../input/schemas/app-repro.schema.json' with { type: 'json' };
import { MemoryDisk } from '../program/memory-disk.ts';
import { callsIn, effectsOf } from '../program/program.ts';
import { seriesOfStores } from '../program/stores.ts';
import { programs } from '../program/testing/programs.ts';
import { asStored } from './failed-sync.ts';

const MOST_PAGES = 16;

/** A page cache with dirty bits over a disk, written without regard to how the calls are changed. */
function storedByCache({ setup, run, fault }) {
  const memory = new MemoryDisk(0);
  const [disk, dirty] = [new Map(), new Map()];
  const writeBack = (isWanted, fails) => {
    for (const [key, { node, index }] of dirty) {
      if (!isWanted(node, index)) continue;
      dirty.delete(key);
      if (!fails) disk.set(key, node.read(4096 * index, 4096));
    }
  };
  const follow = (call) => {
    const sizeBefore = memory.fileOf(call.fd)?.size ?? 0;
    memory.call(call);
    for (const { kind, node, index, size, pages, action, from, until } of memory.effects) {
      if (kind === 'page') dirty.set(`${node.id} ${index}`, { node, index });
      if (kind === 'sync')
        writeBack((each, at) => (node ?? each) === each && !(at < pages?.first || at >= pages?.until));
      for (let at = 0; kind === 'range' && action !== 'allocate' && at < MOST_PAGES; at++) {
        const cleared = Math.min(until, 4096 * (at + 1)) - Math.max(from, 4096 * at);
        if (cleared === 4096) for (const pages of [disk, dirty]) pages.delete(`${node.id} ${at}`);
        else if (cleared > 0) dirty.set(`${node.id} ${at}`, { node, index: at });
      }
      if (kind !== 'truncate') continue;
      const last = Math.ceil(size / 4096) - 1;
      for (let at = last + 1; at < MOST_PAGES; at++)
        for (const pages of [disk, dirty]) pages.delete(`${node.id} ${at}`);
      if (size % 4096 === 0 || size >= sizeBefore) continue;
      // Linux zeroes the tail in the cache, which makes the page dirty.
      dirty.set(`${node.id} ${last}`, { node, index: last });
      disk.get(`${node.id} ${last}`)?.fill(0, size % 4096);
    }
  };
  for (const call of [...setup, { op: 'sync' }]) follow(call);
  for (const [at, step] of run.entries()) {
    if (at === fault.step) writeBack((node) => node === memory.fileOf(step.fd), true);
    else if (step.op !== 'mark') follow(step);
  }
  follow({ op: 'sync' });
  return contentsOf(memory, (node) => {
    const bytes = Buffer.alloc(MOST_PAGES * 4096);
    for (let index = 0; index < MOST_PAGES; index++) disk.get(`${node.id} ${index}`)?.copy(bytes, 4096 * index);
    return bytes.subarray(0, node.size);
  });
}

function contentsOf(memory, read = (node) => node.read(0, node.size)) {
  const runsOf = (bytes) =>
    bytes.toString('latin1').replace(/(.)\1*/gs, (run) => `${run.charCodeAt(0)}x${run.length} `);
  return ['/d/a', '/d/b', '/d/c', '/d/sub/a'].map((path) => memory.find(path) && runsOf(read(memory.find(path))));
}

const bytes = (letter, count) => Buffer.alloc(count, letter);
const store = (offset, letter, count = 10) => ({ op: 'store', fd: 1, offset, data: bytes(letter, count) });
const punch = (offset, length) => ({
  op: 'fallocate',
  fd: 1,
  offset,
  length,
  flags: ['FALLOC_FL_KEEP_SIZE', 'FALLOC_FL_PUNCH_HOLE'],
});
const failed = (name) => ({ op: 'failed', name, errno: 'EIO', fd: 1 });
const FSYNC = { op: 'fsync', fd: 1 };
/** a and b are open as 1 and 2, and each holds two pages of "o". */
const SETUP = [
  { op: 'mkdir', path: '/d' },
  ...['a', 'b'].flatMap((name, at) => [
    { op: 'open', path: `/d/${name}`, fd: at + 1, flags: ['O_RDWR', 'O_CREAT'] },
    { op: 'pwrite', fd: at + 1, offset: 0, data: bytes('o', 8192) },
  ]),
];

function variantsOf(run, fault = {}, writeback = {}) {
  const step = run.findIndex(({ op }) => op === 'failed');
  return asStored({ dir: '/d', setup: SETUP, run, fault: { kind: 'fsync', step, ...fault } }, writeback);
}

/** What a and b hold once the calls have been made in which every dirty page is lost. */
function leftBy(run, fault, writeback = {}) {
  const [{ program }] = variantsOf(run, fault, writeback);
  expect(program.run[program.fault.step].op).toBe('failed');
  const memory = new MemoryDisk(0);
  for (const call of callsIn([...program.setup, ...program.run])) expect(memory.call(call).kind).not.toBe('error');
  return contentsOf(memory)
    .slice(0, 2)
    .map((text) => text.replaceAll('111x', 'o').replaceAll('110x', 'n').replace(/\b0x/g, 'z').trim());
}

test.each([
  ['a store is lost', [store(0, 'n'), failed('fsync')], 'o8192'],
  ['a later store brings the whole page back', [store(0, 'n'), failed('fsync'), store(10, 'n', 1)], 'n11 o8181'],
  ['a later store to another page does not', [store(0, 'n'), failed('fsync'), store(4096, 'n')], 'o4096 n10 o4086'],
  ['what a punch zeroed in the cache is lost', [punch(4000, 4192), failed('fsync')], 'o4096 z4096'],
  [
    'a page that a punch freed has nothing left to lose',
    [store(0, 'n'), punch(0, 4096), failed('fsync')],
    'z4096 o4096',
  ],
  [
    'a later punch brings back the page that it zeroes in part',
    [store(0, 'n'), failed('fsync'), punch(10, 5)],
    'n10 z5 o8177',
  ],
])('after a failed fsync, %s', (_, run, left) => {
  expect(leftBy(run)[0]).toBe(left);
});

test('the old bytes of a lost page stay in their place in a file that is open for appending', () => {
  const append = { op: 'open', path: '/d/a', fd: 3, flags: ['O_RDWR', 'O_APPEND'] };
  const write = { op: 'pwrite', fd: 3, offset: 8192, data: bytes('n', 10) };
  expect(leftBy([append, { ...punch(0, 10), fd: 3 }, write, failed('fsync')])[0]).toBe('o8192 z10');
});

test('a range that is zeroed past the end of the file brings back a lost last page', () => {
  const zero = { ...punch(8202, 10), flags: ['FALLOC_FL_KEEP_SIZE', 'FALLOC_FL_ZERO_RANGE'] };
  const write = { op: 'pwrite', fd: 1, offset: 8192, data: bytes('n', 10) };
  expect(leftBy([write, failed('fsync'), zero])[0]).toBe('o8192 n10');
  expect(leftBy([write, failed('fsync'), punch(8202, 10)])[0]).toBe('o8192 z10');
});

test('the page that a later store brings back is part of its series, and fits a repro file', () => {
  const later = [4096, 10].map((offset) => ({ ...store(offset, 'n'), moment: 2 }));
  const [{ program }] = variantsOf([store(0, 'n'), failed('fsync'), ...later]);
  expect(seriesOfStores(program.run).at(-1)).toEqual({ first: 2, last: 4 });
  const stored = schema.definitions.StoredStep.oneOf.find(({ properties }) => properties.op.enum.includes('store'));
  expect(Object.keys(stored.properties)).toEqual(expect.arrayContaining(Object.keys(program.run[3])));
});

test('a failed msync loses only its own range, and a failed syncfs the pages of every file', () => {
  const changes = [store(0, 'n'), store(4096, 'n'), { ...store(0, 'n'), fd: 2 }];
  expect(leftBy([...changes, failed('msync')], { offset: 4096, length: 4096 })).toEqual(['n10 o8182', 'n10 o8182']);
  expect(leftBy([...changes, failed('syncfs')])).toEqual(['o8192', 'o8192']);
});

test('a failed syncfs loses only the pages of the files that were given its error', () => {
  const run = [store(0, 'n'), { ...store(0, 'n'), fd: 2 }, failed('syncfs')];
  const left = (isAllBut) => leftBy(run, {}, { failedFiles: { paths: ['/b'], isAllBut } });
  expect(left(false)).toEqual(['n10 o8182', 'o8192']);
  expect(left(true)).toEqual(['o8192', 'n10 o8182']);
});

test('a lost page that a write made dirty is in doubt too if its file is ever mapped for writing', () => {
  const start = [{ op: 'pwrite', fd: 1, offset: 0, data: bytes('n', 10) }, failed('fsync')];
  const isInDoubt = (sync, writeback) => variantsOf([...start, sync], {}, writeback).some(({ doubt }) => doubt);
  expect(isInDoubt(FSYNC, {})).toBe(false);
  expect(isInDoubt(FSYNC, { isMapped: true })).toBe(true);
  expect(isInDoubt({ op: 'msync', fd: 1, offset: 0, length: 4096 }, {})).toBe(true);
});

test('a synchronous write that returns an earlier error is not synced, and the next one is', () => {
  const write = { op: 'pwrite', fd: 3, offset: 0, data: bytes('n', 10) };
  const open = { op: 'open', path: '/d/a', fd: 3, flags: ['O_RDWR', 'O_SYNC'] };
  const [{ program }] = variantsOf([open, failed('fsync'), write, failed('sync of the write to'), write]);
  const syncs = effectsOf(program).run.map((effects) => effects.some(({ kind }) => kind === 'sync'));
  expect(syncs).toEqual([false, false, false, false, true]);
});

test('from a later sync on, a lost store is in doubt, unless the page changed or the file is known to be untouched', () => {
  const outline = (...given) =>
    variantsOf(...given).map(({ program, doubt }) => [program.run.length, doubt !== undefined]);
  const run = [store(0, 'n'), failed('fsync'), FSYNC, { op: 'mark', name: 'saved' }];
  expect(outline(run)).toEqual([
    [2, false],
    [4, true],
  ]);
  expect(outline(run, {}, { retriedUntouched: true })).toEqual([[4, false]]);
  expect(outline([...run, FSYNC], {}, { retriedUntouched: true })).toEqual([
    [4, false],
    [5, true],
  ]);
  expect(outline(run.toSpliced(2, 0, store(0, 'x', 4096)))).toEqual([[5, false]]);
});

test('after a failed fsync, the changed calls store what a page cache with dirty bits would (long)', () => {
  let differing = 0;
  const property = fc.property(programs, fc.nat(), fc.integer({ min: 1, max: 2 }), (given, where, fd) => {
    fc.pre(given.run.length > 2);
    const step = 3 + (where % (given.run.length - 2));
    const run = given.run.toSpliced(step, 0, { op: 'failed', name: 'fsync', errno: 'EIO', fd });
    const program = { ...given, run, fault: { kind: 'fsync', step } };
    const finalOf = ({ setup, run }) => {
      const memory = new MemoryDisk(0);
      for (const call of callsIn([...setup, ...run])) expect(memory.call(call).kind).not.toBe('error');
      return contentsOf(memory);
    };
    // Where a lost store is in doubt, the first variant ends early and the second is whole.
    const [first, second] = asStored(program);
    const stored = (second?.doubt ? second : first).program;
    expect(stored.run[stored.fault.step].op).toBe('failed');
    expect(finalOf(stored)).toEqual(storedByCache(program));
    if (String(finalOf(stored)) !== String(finalOf(program))) differing++;
  });
  fc.assert(property, { seed: 1, numRuns: Number(process.env.POWERCUT_PROGRAMS ?? 300), includeErrorInReport: true });
  expect(differing).toBeGreaterThan(20);
});
