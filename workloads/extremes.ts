/** Gestures that go to the edges: the largest transactions, directories and files, and the calls that have to fail. */
import {
  MAX_NAME_BYTES,
  MAX_PATH_BYTES,
  MAX_SYMLINKS_FOLLOWED,
  maxFileBytes,
  type OpenFlag,
} from '../engine/fs/calls.ts';
import { oddFallocate } from './extent-gestures.ts';
import { attributeCall, longName } from './gestures.ts';
import type { Script } from './script.ts';
import type { WorkloadCall } from './workload.ts';

/** With data=journal, about as many blocks as one descriptor can name, or more. Nobody's sync may cut it in two. */
export function writeHuge(script: Script): void {
  const fd = script.open('/a', ['O_RDWR', 'O_CREAT']);
  const forged = script.chance(50) && { forgeCommit: (script.cast.firstSequence + script.between(2, 4)) >>> 0 };
  const { blockSize } = script;
  const blocks = (script.between(120, 140) * blockSize) / (script.cast.format.fs === 'ext3' ? 1024 : 2048);
  script.add({ op: 'write', fd, length: blockSize * blocks, ...forged });
  script.meet();
}

/** A revoke block of 1 KiB names at most so many. No file has the indirect blocks to fill one of 4 KiB. */
const REVOKES_PER_BLOCK = 256;

/** Frees many logged indirect blocks in one transaction, and then lets file data land on them. */
export function revokeMany(script: Script): void {
  const leaves = script.chance(40) ? REVOKES_PER_BLOCK + script.between(-4, 6) : script.between(10, 24);
  const fd = script.open('/a', ['O_RDWR', 'O_CREAT']);
  for (let leaf = 0; leaf < leaves; leaf++)
    script.add({ op: 'pwrite', fd, offset: script.levels[1] + leaf * script.leafBytes, length: 8 });
  script.add({ op: 'fsync', fd });
  script.add({ op: 'ftruncate', fd, size: 0 });
  script.add({ op: 'fsync', fd });
  script.add({ op: 'write', fd, length: 2 * script.blockSize * Math.min(leaves, 24) });
  script.add({ op: 'fsync', fd });
  script.meet();
}

/** Fills a directory of several blocks, three names to each KiB, then empties it in another order and removes it. */
export function fillDirectory(script: Script, names: number): void {
  const from = script.existingFile();
  const directory = script.mkdir(`/w${script.count}`);
  const paths = Array.from(
    { length: (names * script.blockSize) / 1024 },
    (_, number) => `${directory}/${longName(number)}`,
  );
  for (const [number, to] of paths.entries()) {
    script.race({ op: 'link', from, to });
    // Blocks that lie apart need an extent each.
    const isApart = script.cast.format.fs === 'ext4' && number % ((4 * script.blockSize) / 1024) === 0;
    if (isApart) script.race({ op: 'mkdir', path: `${directory}-${number}` });
  }
  script.meet(script.chance(30) ? 'remount' : 'barrier');
  script.race({ op: 'readdir', path: directory });
  while (paths.length > 0) script.race({ op: 'unlink', path: paths.splice(script.between(0, paths.length - 1), 1)[0] });
  script.add({ op: 'rmdir', path: directory });
  if (script.chance(50)) script.add({ op: 'sync' });
}

/** Around the largest size that a file can have. */
export function reachSizeLimit(script: Script): void {
  const fd = script.descriptor();
  const offset = (): number => maxFileBytes(script.cast.format) + script.pick([-1500, -1, 0, 1]);
  script.add({ op: 'pwrite', fd, offset: offset(), length: script.between(1, 3000) });
  script.add({ op: 'ftruncate', fd, size: offset() });
  script.add({ op: 'ftruncate', fd, size: script.offset() });
}

/** No other gesture uses it. */
const ODD_FD = 3;
const SYMLINKS = {
  '/x/l': 'd',
  '/x/m': '/x/f',
  '/x/s': '.',
  '/x/loop': 'loop',
  '/x/gone': 'd/new',
  '/x/n': 'f/',
  '/x/far': 'new/f',
};
const PLAIN_PATHS = ['/x', '/x/d', '/x/d/d', '/x/e', '/x/f', '/x/d/f', '/x/new', '/x/l/f', ...Object.keys(SYMLINKS)];
const STRANGE_PATHS = [
  ...[
    '',
    '/',
    '/',
    '/..',
    '/x/.',
    '/x/e/.',
    '/x/d/..',
    '/x/f/f',
    '/x/new/f',
    '/x/far/f',
    '/x//d/./f',
    'x/f',
    '/x/é',
    '/x/\ufeff',
  ],
  ...[0, 1].flatMap((over) => [
    `/x/${'n'.repeat(MAX_NAME_BYTES + over)}`,
    `/x/${'€'.repeat(MAX_NAME_BYTES / 3)}${'n'.repeat(over)}`,
    `/x${'/s'.repeat(MAX_SYMLINKS_FOLLOWED + over)}/f`,
    `${'/'.repeat(MAX_PATH_BYTES - 3 + over)}x/f`,
  ]),
];
const FLAGS: readonly OpenFlag[] = ['O_CREAT', 'O_EXCL', 'O_TRUNC', 'O_DIRECTORY', 'O_NOFOLLOW'];

/** A tree with one of everything, and then any call on any path. Most fail, each with the errno that Linux gives. */
export function tryOddCalls(script: Script): void {
  for (const path of ['/x', '/x/d', '/x/d/d', '/x/e']) script.race({ op: 'mkdir', path });
  for (const path of ['/x/f', '/x/d/f']) {
    script.race({ op: 'open', path, fd: ODD_FD, flags: ['O_WRONLY', 'O_CREAT'] });
    script.race({ op: 'write', fd: ODD_FD, length: 10 });
  }
  for (const [path, target] of Object.entries(SYMLINKS)) script.race({ op: 'symlink', target, path });
  script.meet(script.chance(25) ? 'remount' : 'barrier');
  for (let count = 0; count < 64; count++) for (const call of oddCalls(script)) script.race(call);
}

function oddCalls(script: Script): WorkloadCall[] {
  const anyPath = (): string =>
    script.chance(25) ? script.pick(STRANGE_PATHS) : script.pick(PLAIN_PATHS) + (script.chance(20) ? '/' : '');
  const path = anyPath();
  const kind = script.between(0, 19);
  if (kind < 5) {
    const to = script.chance(25) ? `/x/${script.count}${script.pick(['', '', '/'])}` : anyPath();
    return [{ op: kind < 3 ? 'rename' : 'link', from: path, to }];
  }
  const targetBytes = [0, 59, 60, script.blockSize - 1, script.blockSize, MAX_PATH_BYTES + 1];
  if (kind < 6) return [{ op: 'symlink', target: 'x'.repeat(script.pick(targetBytes)), path }];
  if (kind < 7) return [script.chance(50) ? { op: 'truncate', path, size: 5 } : attributeCall(script, { path })];
  if (kind < 14)
    return [{ op: script.pick(['mkdir', 'rmdir', 'unlink', 'readlink', 'stat', 'lstat', 'readdir'] as const), path }];
  const access = script.pick(['O_RDONLY', 'O_RDONLY', 'O_WRONLY', 'O_RDWR'] as const);
  const fd = ODD_FD;
  const open: WorkloadCall = { op: 'open', path, fd, flags: [access, ...FLAGS.filter(() => script.chance(25))] };
  const uses: WorkloadCall[] = [
    { op: 'read', fd, length: 4 },
    { op: 'write', fd, length: script.pick([0, 4]) },
    { op: 'pwrite', fd, offset: script.pick([-1, 0]), length: 4 },
    { op: 'ftruncate', fd, size: 5 },
    { op: 'fstat', fd },
  ];
  if (script.cast.format.fs === 'ext4') uses.push(oddFallocate(script, fd), oddFallocate(script, fd));
  return script.chance(60) ? [open, script.pick(uses)] : [open];
}
