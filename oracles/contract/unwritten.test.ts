// The contract's rows for ext4's unwritten blocks: those of dioread_nolock, and those of fallocate.
import { expect, test } from 'vitest';
import { bytesOf, contractOf, UNIT, verdictOf } from './testing/scene.ts';

const OPEN = { op: 'open', path: '/f', fd: 0, flags: ['O_RDWR'] };
const FSYNC = { op: 'fsync', fd: 0 };
const write = (at, letters) => ({ op: 'pwrite', fd: 0, offset: at * UNIT, data: bytesOf(letters) });
const fallocate = (at, units, ...modes) => ({
  op: 'fallocate',
  fd: 0,
  offset: at * UNIT,
  length: units * UNIT,
  flags: modes.map((mode) => `FALLOC_FL_${mode}`),
});

const MODES = ['journal', 'ordered', 'ordered delalloc', 'ordered delalloc nolock'];

/** Each row is what /f holds after the crash, and for each of MODES, whether that is legal (.) or not (x). */
function expectRows(old, calls, rows) {
  const contracts = MODES.map((mode) => contractOf(`${mode} ext4`, { '/f': old }, [OPEN, ...calls]));
  const marksOf = (content) =>
    contracts.map((contract) => (verdictOf(contract, { '/f': content }) === 'legal' ? '.' : 'x')).join('');
  expect(Object.fromEntries(Object.keys(rows).map((content) => [content, marksOf(content)]))).toEqual(rows);
}

test('only with dioread_nolock may an appended block be unwritten, and it never holds other bytes', () => {
  expectRows('aaaa', [write(4, 'bbbbcccc')], {
    aaaabbbbcccc: '....',
    'aaaa--------': 'xxx.',
    'aaaa----cccc': 'xxx.',
    aaaaxxxxcccc: 'xxxx',
    aaaa0000cccc: 'xxxx',
    '----bbbbcccc': 'xxxx',
  });
});

test('a synced block is written', () => {
  expectRows('aaaa', [write(4, 'bbbb'), FSYNC, write(4, 'cccc')], { aaaabbbb: '....', 'aaaa----': 'xxxx' });
});

test('an overwritten block does not become unwritten', () => {
  expectRows('aaaa', [write(0, 'bbbb')], { aaaa: '....', '----': 'xxxx', ____: 'xxxx' });
});

test('with dioread_nolock, a file that replaces another has its size, and may lack its data', () => {
  const calls = [
    { ...OPEN, path: '/t', flags: ['O_RDWR', 'O_CREAT'] },
    write(0, 'bbbb'),
    { op: 'rename', from: '/t', to: '/f' },
  ];
  expectRows('aaaa', calls, { bbbb: '....', '----': 'xxx.', '': 'xxxx' });
});

test('fallocate gives its size and its blocks together', () => {
  expectRows('aaaa', [fallocate(4, 8)], { aaaa: '....', 'aaaa--------': '....', 'aaaa----____': 'xxxx' });
  expectRows('aaaa', [fallocate(4, 4), FSYNC], { aaaa: 'xxxx', aaaaxxxx: 'xxxx', 'aaaa----': '....' });
});

test('no block is unwritten without a reason', () => {
  expectRows('____aaaa', [], { ____aaaa: '....', '----aaaa': 'xxxx' });
});

test('a synced punch or zero-range does not let the old bytes come back', () => {
  const punch = fallocate(0, 6, 'PUNCH_HOLE', 'KEEP_SIZE');
  expectRows('aaaabbbb', [punch, FSYNC], { ____00bb: '....', ____bbbb: 'xxxx', aaaa00bb: 'xxxx' });
  expectRows('aaaabbbb', [fallocate(0, 4, 'ZERO_RANGE'), FSYNC], {
    '----bbbb': '....',
    ____bbbb: 'xxxx',
    aaaabbbb: 'xxxx',
  });
});
