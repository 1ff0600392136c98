import fs from 'node:fs';
import { release } from 'node:os';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { SMALL_EXT3 } from '../../engine/fs/calls.ts';
import { settingsOf } from '../../harness/input/settings.ts';
import { Trial } from '../../harness/judge/trial.ts';
import { scratch } from '../../harness/testing/cli.ts';
import { needing } from '../../harness/testing/needs.ts';
import { makeExplicit, toActions } from '../../workloads/workload.ts';
import { VersionStore } from './content.ts';
import { ReferenceModel } from './reference-model.ts';
import { mountedState } from './state.ts';

/** A lookup follows 40 symlinks at most and each has one ".." at most, so none climbs out of this. */
const DEEP = '/z'.repeat(48);
const NOT_OPEN = 999_999;
const FLAGS = ['O_CREAT', 'O_EXCL', 'O_TRUNC', 'O_APPEND', 'O_SYNC', 'O_DSYNC', 'O_DIRECTORY', 'O_NOFOLLOW'];

const weighted = (...pairs) => fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const name = weighted(
  [20, fc.constantFrom('a', 'b', 'd', 'f', 'l')],
  [2, fc.constantFrom('.', '..', '')],
  [1, fc.constantFrom('é'.repeat(128), 'n'.repeat(255))],
);
const relative = fc
  .tuple(
    weighted([5, fc.tuple(name)], [3, fc.tuple(name, name)], [1, fc.tuple(name, name, name)]),
    weighted([7, fc.constant('')], [1, fc.constant('/')]),
  )
  .map(([names, slash]) => names.join('/') + slash);
const path = weighted([60, relative.map((text) => `/${text}`)], [1, fc.constantFrom('', '/a'.repeat(2100))]);
const fd = fc.nat(2);
const size = fc.oneof(fc.nat(20), fc.nat(9000), fc.constantFrom(1024, 4096));
const length = size.map((bytes) => bytes + 1);
const on = (ops, fields) => fc.record({ op: fc.constantFrom(...ops), ...fields }, { noNullPrototype: true });
const flags = fc
  .tuple(
    fc.constantFrom('O_RDONLY', 'O_WRONLY', 'O_RDWR', 'O_RDWR'),
    fc.boolean(),
    fc.subarray(FLAGS, { maxLength: 2 }),
  )
  .map(([access, creates, others]) => [access, ...(creates ? ['O_CREAT'] : []), ...others]);
const mode = fc.constantFrom(0o700, 0o755, 0o2775, 0o4711, 0o6744, 0o1777);
const time = fc.nat(2 ** 31 - 1);
const call = weighted(
  [6, on(['open'], { path, fd, flags })],
  [2, on(['chmod', 'mkdir'], { path, mode })],
  [1, on(['fchmod'], { fd, mode })],
  [1, on(['chown'], { path, uid: fc.nat(70_000), gid: fc.nat(70_000) })],
  [1, on(['chown'], { path, gid: fc.nat(70_000) })],
  [1, on(['utimes'], { path, atime: time, mtime: time })],
  [2, on(['close', 'fsync', 'fdatasync', 'fstat', 'fstat'], { fd })],
  [3, on(['read', 'write'], { fd, length })],
  [3, on(['pread', 'pwrite'], { fd, offset: size, length })],
  [1, on(['ftruncate'], { fd, size })],
  [1, on(['truncate'], { path, size })],
  [8, on(['mkdir', 'mkdir', 'rmdir', 'unlink', 'readlink', 'stat', 'lstat', 'readdir'], { path })],
  [5, on(['link', 'rename', 'rename'], { from: path, to: path })],
  [3, on(['symlink'], { target: relative.filter((text) => text.split('..').length <= 2), path })],
);
const START = [
  { op: 'mkdir', path: '/d' },
  { op: 'mkdir', path: '/d/d' },
  { op: 'open', path: '/f', fd: 0, flags: ['O_RDWR', 'O_CREAT'] },
  { op: 'symlink', target: 'd', path: '/l' },
];
const sequences = fc.array(call, { minLength: 60, maxLength: 60 }).map((calls) => [...START, ...calls]);

const IS_ROOT = process.getuid?.() === 0;

/** The model runs as root. For another user, the files are that user's, and a write clears the set-ID bits. */
function attributesOf({ mode, uid, gid, atimeMs, mtimeMs, ctimeMs }) {
  const [atime, mtime, ctime] = [atimeMs, mtimeMs, ctimeMs].map((millis) => Math.floor(millis / 1000));
  return { mode: mode & 0o7777, uid: IS_ROOT ? uid : 0, gid: IS_ROOT ? gid : 0, atime, mtime, ctime };
}

const needsRoot = ({ set }) => set?.gid !== undefined || set?.mode >= 0o2000;

/** Runs a call on the real file system. Symlinks are resolved by the kernel, so the model gets the same full paths. */
function onHost(descriptors, call) {
  const real = descriptors.get(call.fd) ?? NOT_OPEN;
  const described = (stats) => {
    const type = stats.isDirectory() ? 'dir' : stats.isFile() ? 'file' : 'symlink';
    const { nlink: links, size, blocks: sectors } = stats;
    return { kind: 'stat', stat: { type, links, size, sectors, ...attributesOf(stats) } };
  };
  switch (call.op) {
    case 'open':
      return void descriptors.set(
        call.fd,
        fs.openSync(
          call.path,
          call.flags.reduce((bits, flag) => bits | fs.constants[flag], 0),
          0o644,
        ),
      );
    case 'close':
      descriptors.delete(call.fd);
      return fs.closeSync(real);
    case 'read':
    case 'pread': {
      const data = Buffer.alloc(call.length);
      return { kind: 'data', data: data.subarray(0, fs.readSync(real, data, 0, data.length, call.offset ?? null)) };
    }
    case 'write':
    case 'pwrite':
      return { kind: 'written', count: fs.writeSync(real, call.data, 0, call.data.length, call.offset ?? null) };
    case 'fstat':
      return described(fs.fstatSync(real));
    case 'stat':
    case 'lstat':
      return described(fs[`${call.op}Sync`](call.path));
    case 'readlink':
      return { kind: 'target', target: fs.readlinkSync(call.path) };
    case 'readdir':
      return { kind: 'names', names: fs.readdirSync(call.path) };
    case 'link':
    case 'rename':
      return fs[`${call.op}Sync`](call.from, call.to);
    case 'mkdir':
      return fs.mkdirSync(call.path, call.mode ?? 0o755);
    case 'fsetattr':
      return fs.fchmodSync(real, call.set.mode);
    case 'setattr': {
      const { mode, uid, gid, atime, mtime } = call.set;
      if (mode !== undefined) return fs.chmodSync(call.path, mode);
      return gid === undefined ? fs.utimesSync(call.path, atime, mtime) : fs.chownSync(call.path, uid ?? -1, gid);
    }
    case 'symlink':
      return fs.symlinkSync(call.target, call.path);
    default:
      return fs[`${call.op}Sync`](call.path ?? real, call.size);
  }
}

/** The model of a file system that holds nothing but the empty folder `home`. */
function modelWith(home) {
  const names = home.split('/').slice(1);
  const attributesAt = (depth) => attributesOf(fs.statSync(`/${names.slice(0, depth).join('/')}`));
  let root = { inode: 100, links: 2, entries: new Map(), ...attributesAt(names.length) };
  for (let depth = names.length - 1; depth >= 0; depth--)
    root = { inode: depth + 2, links: 3, entries: new Map([[names[depth], root]]), ...attributesAt(depth) };
  const versions = new VersionStore(1024);
  return new ReferenceModel(mountedState({ root }, undefined, versions), { ...SMALL_EXT3, data: 'ordered' }, versions);
}

needing('linux')("the model gives the results and errno values of the host's file system (long)", () => {
  // Before Linux 6.4, O_CREAT with O_DIRECTORY created a file and then failed.
  const isOldKernel = release().localeCompare('6.4', 'en', { numeric: true }) < 0;
  const seen = new Set();
  const property = fc.property(sequences, (calls) => {
    const home = fs.realpathSync(scratch()) + DEEP;
    fs.mkdirSync(home, { recursive: true });
    // btrfs, for one, does not count a directory's links.
    const countsLinks = fs.statSync(`${home}/..`).nlink === 3;
    // Or it might hand on the group of the temporary folder.
    fs.chmodSync(home, 0o755);
    const model = modelWith(home);
    const descriptors = new Map();
    let state = model.initial;
    let index = 0;
    const run = (call) => {
      let result;
      // The kernel's clock for files lags by up to a tick.
      const low = Math.floor((Date.now() - 50) / 1000);
      try {
        result = onHost(descriptors, call) ?? { kind: 'ok' };
      } catch (error) {
        if (error.syscall === undefined) throw error;
        result = { kind: 'error', errno: error.code };
      }
      seen.add(result.errno ?? call.op);
      const seconds = { low, high: Math.floor(Date.now() / 1000) };
      const record = { index: index++, process: 0, call, result, seconds };
      // The model is that of noatime, which the host need not use.
      if (result.stat) result.stat.atime = model.predict(state, record).result.attributes?.atime.low;
      if (result.stat?.type === 'dir' && !countsLinks) result.stat.links = model.predict(state, record).result.links;
      for (let step; !step?.finished; state = step.state) {
        step = model.step(state, record);
        if (step === undefined)
          expect.fail(JSON.stringify({ call, host: result, model: model.predict(state, record).result }));
      }
    };
    for (const call of toActions([calls], 0)[0]) {
      if (call.op === 'open' && isOldKernel && call.flags.includes('O_CREAT') && call.flags.includes('O_DIRECTORY'))
        continue;
      if (needsRoot(call) && !IS_ROOT) continue;
      if (call.op === 'open' && descriptors.has(call.fd)) run({ op: 'close', fd: call.fd });
      run(
        Object.fromEntries(
          Object.entries(call).map(([key, value]) => [key, value?.[0] === '/' ? home + value : value]),
        ),
      );
    }
    for (const fd of [...descriptors.keys()]) run({ op: 'close', fd });
  });
  const umask = process.umask(0);
  onTestFinished(() => void process.umask(umask));
  fc.assert(property, { seed: 1, numRuns: 100, endOnFailure: true });
  const errors = [
    'EBADF',
    'EBUSY',
    'EEXIST',
    'EINVAL',
    'EISDIR',
    'ELOOP',
    'ENAMETOOLONG',
    'ENOENT',
    'ENOTDIR',
    'ENOTEMPTY',
    'EPERM',
  ];
  expect([...seen].filter((each) => each[0] === 'E').sort()).toEqual(errors);
  expect(seen.size - errors.length, 'calls that succeeded').toBe(23);
});

const fallocate = on(['fallocate'], {
  fd,
  offset: size,
  length: size,
  flags: fc.subarray(['FALLOC_FL_KEEP_SIZE', 'FALLOC_FL_PUNCH_HOLE', 'FALLOC_FL_ZERO_RANGE']),
});
const withFallocate = fc.array(weighted([5, call], [1, fallocate]), { minLength: 60, maxLength: 60 });

test.each(['ext3', 'ext4'])('%s gives the results of the model on such odd calls, at the real root', (fs) => {
  const property = fc.property(withFallocate, (calls) => {
    const disk = { freeBlocks: 400, freeInodes: 37, logBlocks: 256 };
    const workload = makeExplicit({ processes: [[...START, ...calls]], disk }, 1);
    expect(new Trial(workload, 1, settingsOf({ fs })).run().runFinding).toBeUndefined();
  });
  fc.assert(property, { seed: 2, numRuns: 80, endOnFailure: true });
});
