import { expect, test } from 'vitest';
import { lineageOf } from './lineage.ts';
import { flagsIn, StraceLog } from './strace-log.ts';

const hex = (text) => [...Buffer.from(text)].map((byte) => `\\x${byte.toString(16).padStart(2, '0')}`).join('');

/** Each line starts with a thread's number. The log comes in pieces that end anywhere. */
function logOf(...lines) {
  const log = new StraceLog();
  const text = lines.map((line) => `${line.replace(/^(\d+) (?!\[)/, '$1  [00007f0000001000] ')}\n`).join('');
  for (const piece of text.match(/.{1,7}/gs)) log.take(piece);
  return log;
}

test('only the last call before a SIGKILL is marked as possibly garbled', () => {
  const { calls } = logOf(
    '7 close(3) = 0',
    '7 syscall_0xc5b(0, 0) = 9',
    '8 syscall_0xc5b(0, 0) = 9',
    '7 +++ killed by SIGKILL +++',
    '8 +++ killed by SIGSEGV +++',
  );
  expect(calls.filter(({ isLastBeforeKill }) => isLastBeforeKill)).toMatchObject([{ pid: 7, name: 'number 3163' }]);
});

test('a call that other threads interrupt is joined, and keeps the lines of its start and its return', () => {
  const { calls } = logOf(
    `7 write(3<${hex('/d/f')}>, "${hex('a, "b")')}", 7 <unfinished ...>`,
    '8 close(4) = -1 EBADF (Bad file descriptor)',
    '8 --- SIGCHLD {si_signo=SIGCHLD} ---',
    '7 <... write resumed>)     = 7',
    '8 fsync(3 <unfinished ...>',
    '8 <... fsync resumed>) = ?',
    '8 +++ killed by SIGKILL +++',
  );
  expect(calls).toMatchObject([
    { pid: 8, name: 'close', errno: 'EBADF' },
    { pid: 7, name: 'write', value: 7, began: 1, returned: 4 },
    { name: 'fsync', value: Number.NaN },
    { name: 'exited' },
  ]);
  expect([calls[1].args[0].path, String(calls[1].args[1].strings)]).toEqual(['/d/f', 'a, "b")']);
});

test('a removed file has the same path before strace 5.19 and since', () => {
  const { calls } = logOf(`7 fsync(3<${hex('/d/f (deleted)')}>) = 0`, `7 fsync(3<${hex('/d/f')}>(deleted)) = 0`);
  const removed = { args: [{ path: '/d/f', isRemoved: true }] };
  expect(calls).toMatchObject([removed, removed]);
});

test('a log is whole only if every thread ends in it, and every line can be read', () => {
  const lines = ['7 vfork() = 8', '8 close(3) = 0', '7 +++ exited with 0 +++', '8 +++ exited with 1 +++'];
  expect(logOf(...lines)).toMatchObject({ isWhole: true, status: 0 });
  expect(logOf(...lines.slice(0, 3)).isWhole).toBe(false);
  expect(logOf('ose(3) = 0', ...lines).isWhole).toBe(false);
});

test('a call has no row in the table if it is of another ABI, unknown, or too new to be decoded', () => {
  const { calls } = logOf(
    '7 [08049030] close(3) = 0',
    '7 syscall_0x3e7(0) = 0',
    '7 syscall_0x1c4(0) = 0',
    '7 syscall_0x1ce(0) = 0',
  );
  expect(calls.map(({ name, row }) => [name, row?.program])).toEqual([
    ['close of a 32-bit ABI', undefined],
    ['number 999', undefined],
    ['fchmodat2 (too new for this strace)', undefined],
    ['mseal', 'harmless'],
  ]);
});

test('flags are read by name or by number, and an unknown one is not passed over', () => {
  const read = (text) => flagsIn({ text }, { A: 1, B: 0x20 });
  expect(['0', 'A|0x20', '0x20 /* X_??? */', 'A|0x40', 'A|C'].map(read)).toEqual([
    [],
    ['A', 'B'],
    ['B'],
    undefined,
    undefined,
  ]);
});

test('in a PID namespace, children are matched by order where strace gives no number, unless their forks overlap', () => {
  const start = ['7 unshare(CLONE_NEWPID) = 0', '7 fork() = 8'];
  const ends = ['10 +++ exited with 0 +++', '9 +++ exited with 0 +++'];
  const { children, isAmbiguous } = lineageOf(logOf(...start, '8 fork() = 2', '8 fork() = 3', ...ends).calls);
  expect([[...children.values()], isAmbiguous]).toEqual([[8, 9, 10], false]);
  const overlapping = ['8 fork( <unfinished ...>', '9 fork() = 3', '8 <... fork resumed>) = 2'];
  expect(lineageOf(logOf(...start, ...overlapping, ...ends).calls).isAmbiguous).toBe(true);
});
