// Small recorded programs, on few names so that the calls meet.
import fc from 'fast-check';
import { MemoryDisk } from '../memory-disk.ts';

export const KEEP_SIZE = 'FALLOC_FL_KEEP_SIZE';
export const PUNCH = ['FALLOC_FL_PUNCH_HOLE', KEEP_SIZE];
export const ZERO = 'FALLOC_FL_ZERO_RANGE';

const path = fc.constantFrom('/d/a', '/d/a', '/d/b', '/d/c', '/d/sub/a');
const folder = fc.constantFrom('/d/c', '/d/sub');
const fd = fc.integer({ min: 1, max: 2 });
const amount = fc.constantFrom(1, 100, 3000, 4096, 5000, 8192, 9000);
const offset = fc.oneof(fc.constant('end'), fc.constant(0), amount);
const flags = fc.constantFrom([], [], ['O_TRUNC'], ['O_APPEND'], ['O_SYNC'], ['O_DSYNC']);
const flag = fc.constantFrom(...Array(10).fill(undefined), 'O_SYNC', 'O_DSYNC');
const owner = fc.constantFrom(undefined, undefined, { uid: 7, gid: 8 });
const set = fc.constantFrom({ mode: 0o600 }, { mode: 0o2755 }, { mtime: 5 }, { uid: 5, gid: 6 });
const xattr = {
  name: fc.constantFrom('user.a', 'user.b'),
  value: fc.constantFrom('AA==', 'AQ==', '', undefined),
  mode: fc.constantFrom(undefined, undefined, 0o640),
};
const range = {
  fd,
  offset,
  // The longest is cut into halves, and not into pages.
  length: fc.constantFrom(100, 4096, 4096, 5000, 8192, 9000, 40_000),
  flags: fc.constantFrom([], [KEEP_SIZE], PUNCH, [ZERO], [ZERO, KEEP_SIZE]),
};
const op = (name, fields = {}, weight = 1) => ({ weight, arbitrary: fc.record({ op: fc.constant(name), ...fields }) });

const ON_DATA = [
  op('open', { path, fd, flags, owner }, 4),
  op('pwrite', { fd, offset, length: amount, flag }, 12),
  op('ftruncate', { fd, size: fc.oneof(fc.constant(0), fc.constant('end'), amount) }, 3),
  op('fallocate', range, 6),
  op('store', { fd, offset: fc.oneof(fc.constant(0), amount), length: amount }, 5),
  op('msync', { fd, offset: fc.constantFrom(0, 4096), length: amount }, 2),
  op('close', { fd }),
  op('fsync', { fd }),
  op('fdatasync', { fd }, 2),
  op('fsync', { fd: fc.constant(9) }),
  op('rename', { from: path, to: path }, 3),
  op('mark', { name: fc.constant('mark') }, 3),
];
const OTHERS = [
  op('sync'),
  op('exchange', { from: path, to: path }),
  op('link', { from: path, to: path }),
  op('unlink', { path }),
  op('mkdir', { path: folder, owner }),
  op('rmdir', { path: folder }),
  op('symlink', { path, target: fc.constantFrom('a', 'b'), owner }),
  op('setattr', { path: fc.oneof(path, folder), follow: fc.constant(true), set }),
  op('fsetattr', { fd, set }),
  op('xattr', { path: fc.oneof(path, folder), ...xattr }),
  op('fxattr', { fd, ...xattr }),
];

const opening = (path, fd, flags = []) => ({ op: 'open', path, fd, flags: ['O_RDWR', 'O_CREAT', ...flags] });

/** The steps that succeed. Each write has bytes of its own. */
export function programOf([setup, run]) {
  const disk = new MemoryDisk(0);
  let writes = 0;
  const callOf = (given) => {
    const { op, fd, length } = given;
    const size = disk.fileOf(fd)?.size ?? 0;
    const offset = given.offset === 'end' ? size % 16000 : given.offset;
    if (op === 'open' && fd < 9) return { ...opening(given.path, fd, given.flags), owner: given.owner };
    if (op === 'ftruncate' && given.size === 'end') return { op, fd, size };
    if (op === 'fallocate') return { ...given, offset };
    if (op === 'store' && size > 0)
      return { op, fd, offset: offset % size, data: Buffer.alloc(Math.min(length, size - (offset % size)), ++writes) };
    if (op === 'store' || (op === 'exchange' && given.from === given.to)) return undefined;
    if (op !== 'pwrite') return given;
    const call = { op, fd, offset, data: Buffer.alloc(length, ++writes), flag: given.flag };
    return { ...call, offset: disk.offsetOf(call) };
  };
  const keep = (given) => {
    if (given.op === 'mark') return [given];
    if (given.op === 'open' && disk.fileOf(given.fd)) return [...keep({ op: 'close', fd: given.fd }), ...keep(given)];
    const call = callOf(given);
    return call === undefined || disk.call(call).kind === 'error' ? [] : [call];
  };
  const folders = ['/d', '/d/sub'].map((path) => ({ op: 'mkdir', path }));
  const reopen = [opening('/d/a', 1), opening('/d/b', 2)];
  return {
    dir: '/d',
    setup: [
      ...folders,
      ...reopen,
      ...setup.filter(({ op }) => op !== 'mark'),
      ...[1, 2].map((fd) => ({ op: 'close', fd })),
    ].flatMap(keep),
    run: [{ op: 'open', path: '/d', fd: 9, flags: [] }, ...reopen, ...run].flatMap(keep),
  };
}

function programsOf(step) {
  return fc
    .tuple(fc.array(step, { maxLength: 4 }), fc.array(step, { minLength: 1, maxLength: 18, size: 'max' }))
    .map(programOf);
}

export const anyStep = fc.oneof(...ON_DATA, ...OTHERS);

/** A step's op, and for a fallocate its flags too. */
export const kindOf = ({ op, flags }) => (op === 'fallocate' ? [op, ...flags].join(' ') : op);

/** Half of them stay with the data of one file, where the rules are the most intricate. */
export const programs = fc.oneof(
  programsOf(anyStep),
  programsOf(fc.oneof(...ON_DATA).map((step) => (step.fd === 2 ? { ...step, fd: 1 } : step))),
);
