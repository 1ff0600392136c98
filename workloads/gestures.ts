/** The things that generated processes do, each a few calls, on so few names that they collide. */
import type { OpenFlag } from '../engine/fs/calls.ts';
import type { Script } from './script.ts';
import type { WorkloadCall } from './workload.ts';

const MODES = [0, 0o600, 0o755, 0o1777, 0o2644, 0o4711, 0o6755];
/** An inode keeps the two halves of an id apart. */
const OWNERS = [0, 1000, 65_536, 4_000_000_001];
const TIMES = [-86_400, 0, 1_234_567_890, 2 ** 31 - 1];

type Target = { path: string } | { fd: number };

export interface Gesture {
  readonly weight: number;
  readonly perform: (script: Script) => void;
}

export const gesture = (weight: number, perform: Gesture['perform']): Gesture => ({ weight, perform });

/** Moves the end of a file within one block, where bytes from before a truncate or a crash may still lie. */
export function moveEnd(script: Script, growTo: (fd: number, offset: number) => WorkloadCall): void {
  const fd = script.open(script.existingFile(), ['O_RDWR', 'O_CREAT']);
  const size = script.between(1, 400);
  const regrow = (): void => {
    script.add(growTo(fd, script.between(800, 2500)));
    if (script.chance(70)) script.add({ op: 'pread', fd, offset: 0, length: script.blockSize });
  };
  // This comes first for the sake of the next mount, which runs the same calls on what the crash left.
  regrow();
  script.add({ op: 'ftruncate', fd, size });
  script.maybeSync(fd, 70);
  script.add({ op: 'pwrite', fd, offset: size, length: script.between(1, 300) });
  script.maybeSync(fd, 70);
  if (script.chance(40)) {
    script.add({ op: 'ftruncate', fd, size });
    regrow();
  }
}

export const GESTURES = {
  writeFile: gesture(10, (script) => {
    const flags: OpenFlag[] = [script.chance(80) ? 'O_RDWR' : 'O_WRONLY', 'O_CREAT'];
    if (script.chance(25)) flags.push(script.chance(80) ? 'O_TRUNC' : 'O_EXCL');
    if (script.chance(30)) flags.push('O_APPEND');
    if (script.chance(10)) flags.push(script.chance(70) ? 'O_SYNC' : 'O_DSYNC');
    const path = flags.includes('O_EXCL') && script.chance(70) ? script.vacantPath() : script.filePath();
    const fd = script.open(path, flags, script.chance(15) ? script.pick(MODES) : undefined);
    script.add({ op: 'write', fd, length: script.length(), ...(script.chance(4) && { wait: true }) });
    script.maybeSync(fd, 45);
    if (script.chance(30)) script.close(fd);
  }),
  writeMore: gesture(6, (script) => {
    const fd = script.descriptor();
    script.add({ op: 'write', fd, length: script.length() });
    script.maybeSync(fd, 25);
  }),
  writeAt: gesture(7, (script) => {
    const fd = script.descriptor();
    script.add({ op: 'pwrite', fd, offset: script.offset(), length: script.length() });
    script.maybeSync(fd, 40);
  }),
  overwriteSynced: gesture(3, (script) => {
    const fd = script.descriptor();
    script.add({
      op: 'pwrite',
      fd,
      offset: script.between(0, 1) * script.between(0, 1500),
      length: script.between(1, 1200),
    });
    script.maybeSync(fd, 100);
  }),
  writeLong: gesture(1, (script) =>
    script.add({ op: 'write', fd: script.descriptor(), length: script.between(13_000, 40_000) }),
  ),
  /** Does harm only if the log comes round to these blocks just as that transaction commits. A lap takes about five. */
  writeForged: gesture(2, (script) => {
    const fd = script.descriptor();
    const forgeCommit = (script.cast.firstSequence + Math.floor(script.count / 5) + script.between(2, 6)) >>> 0;
    const offset = script.blockSize * script.between(0, 3);
    script.add({ op: 'pwrite', fd, offset, length: 4 * script.blockSize * script.between(1, 2), forgeCommit });
    script.maybeSync(fd, 50);
  }),
  moveEnd: gesture(2, (script) =>
    moveEnd(script, (fd, offset) =>
      script.chance(50) ? { op: 'ftruncate', fd, size: offset } : { op: 'pwrite', fd, offset, length: 100 },
    ),
  ),
  /** Each level of indirect blocks is freed in a handle of its own, so this truncate needs the orphan list. */
  truncateDeep: gesture(1, (script) => {
    const fd = script.descriptor();
    script.add({ op: 'pwrite', fd, offset: 0, length: script.between(1500, 3000) });
    // Where a level begins, or where its first indirect block ends and the next begins.
    const edges = script.levels.map((level) => level + (script.chance(60) ? 0 : script.leafBytes));
    for (const edge of edges) {
      if (script.chance(60))
        script.add({ op: 'pwrite', fd, offset: script.near(edge), length: script.between(1500, 5000) });
    }
    script.maybeSync(fd, 50);
    script.add({ op: 'ftruncate', fd, size: script.chance(35) ? script.offset() : script.near(script.pick(edges)) });
  }),
  replaceFile: gesture(3, (script) => {
    const temporary = script.filePath();
    const fd = script.open(temporary, ['O_WRONLY', 'O_CREAT', 'O_TRUNC']);
    script.add({ op: 'write', fd, length: script.length() });
    script.maybeSync(fd, 50);
    script.close(fd);
    script.rename(temporary, script.existingFile(true));
  }),
  unlinkWhileOpen: gesture(2, (script) => {
    const path = script.existingFile();
    const fd = script.open(path, ['O_RDWR', 'O_CREAT']);
    script.add({ op: 'unlink', path });
    if (script.chance(50)) script.add({ op: 'write', fd, length: script.length() });
    if (script.chance(20)) script.add({ op: 'fstat', fd });
  }),
  /** Leaves a freed metadata block with a copy in the log, for file data to land on. */
  recycleMetadata: gesture(2, (script) => {
    const path = script.vacantDirectory();
    const isDirectory = script.chance(75);
    // A second round revokes the same block again.
    for (let rounds = script.chance(30) ? 2 : 1; rounds > 0; rounds--) {
      if (isDirectory) script.mkdir(path);
      else script.add({ op: 'symlink', target: `${'./'.repeat(40)}a`, path });
      script.add({ op: 'sync' });
      script.add({ op: isDirectory ? 'rmdir' : 'unlink', path });
      if (script.chance(80)) script.add({ op: 'sync' });
    }
    if (script.chance(50)) return;
    const fd = script.descriptor();
    script.add({ op: 'write', fd, length: script.length() });
    script.maybeSync(fd, 80);
  }),
  /** Renames in opposite directions want the same two directories' locks. */
  shuttle: gesture(1, (script) => {
    if (!script.has('/d')) script.mkdir('/d');
    const [here, there] = script.chance(50) ? ['/a', '/d/a'] : ['/d/b', '/b'];
    script.open(here, ['O_RDWR', 'O_CREAT']);
    script.rename(here, there);
    script.rename(there, here);
  }),
  /** Gives a directory a new parent, and then uses its "..". */
  moveDirectory: gesture(1, (script) => {
    const [from, to] = script.chance(50) ? ['/e', '/d/e'] : ['/d/e', '/e'];
    for (const path of ['/d', from]) if (!script.has(path)) script.mkdir(path);
    script.rename(from, to);
    if (script.chance(60)) script.add({ op: 'readdir', path: `${to}/..` });
    else script.rename('/d', `${to}/a`);
  }),
  growDirectory: gesture(1, (script) => {
    const directory = script.chance(50) ? '' : script.existingDirectory();
    for (let count = script.between(2, 5); count > 0; count--) {
      const path = `${directory}/${longName(script.count)}`;
      if (script.chance(20)) script.rename(script.existingFile(), path);
      else
        script.add(script.chance(60) ? { op: 'link', from: script.existingFile(), to: path } : { op: 'mkdir', path });
    }
  }),
  read: gesture(4, (script) => {
    const fd = script.descriptor();
    const length = script.length();
    script.add(script.chance(30) ? { op: 'read', fd, length } : { op: 'pread', fd, offset: script.offset(), length });
  }),
  /** Reads and writes share one offset. */
  readOn: gesture(1, (script) => {
    const fd = script.open(script.existingFile(), ['O_RDWR']);
    for (let count = 3; count > 0; count--)
      script.add({ op: script.chance(70) ? 'read' : 'write', fd, length: script.between(1, 700) });
  }),
  truncate: gesture(6, (script) => {
    const size = script.offset();
    script.add(
      script.chance(50)
        ? { op: 'truncate', path: script.existingFile(), size }
        : { op: 'ftruncate', fd: script.descriptor(), size },
    );
  }),
  mkdir: gesture(7, (script) => {
    const path = script.vacantDirectory();
    script.add(script.chance(80) ? { op: 'mkdir', path } : { op: 'mkdir', path, mode: script.pick(MODES) });
  }),
  rmdir: gesture(4, (script) => script.add({ op: 'rmdir', path: script.existingDirectory(true) })),
  unlink: gesture(6, (script) => script.add({ op: 'unlink', path: script.existingFile(true) })),
  renameFile: gesture(5, (script) => script.rename(script.existingFile(true), script.filePath())),
  renameDirectory: gesture(3, (script) =>
    script.rename(
      script.existingDirectory(),
      script.chance(25) ? script.existingDirectory(true) : script.vacantDirectory(),
    ),
  ),
  link: gesture(4, (script) => script.add({ op: 'link', from: script.existingFile(true), to: script.vacantPath() })),
  symlink: gesture(3, (script) => {
    const path = script.vacantPath();
    // From 60 bytes on, a target takes a block of its own.
    const padding = script.pick(['', '', './'.repeat(29), './'.repeat(40)]);
    script.add({ op: 'symlink', target: padding + script.pick(['a', 'b', 'd', 'd/a', 'e/']), path });
    if (script.chance(30)) script.add({ op: 'readlink', path });
  }),
  changeAttributes: gesture(5, (script) => {
    const target: Target = script.chance(60) ? { path: script.anyPath() } : { fd: script.descriptor() };
    script.add(attributeCall(script, target));
    if ('fd' in target) script.maybeSync(target.fd, 50);
    else if (script.chance(30)) script.add({ op: 'stat', path: target.path });
  }),
  /** Only attributes are left to commit, so a full sync differs from a sync of the data. */
  syncAttributes: gesture(1, (script) => {
    const isDirectory = script.chance(35);
    const flags: OpenFlag[] = isDirectory
      ? ['O_RDONLY']
      : ['O_RDWR', 'O_CREAT', script.chance(75) ? 'O_SYNC' : 'O_DSYNC'];
    const fd = script.open(isDirectory ? script.existingDirectory() : script.existingFile(), flags);
    const sync: WorkloadCall = isDirectory ? { op: 'fsync', fd } : { op: 'pwrite', fd, offset: 0, length: 100 };
    script.add(sync);
    script.add(attributeCall(script, { fd }));
    script.add(sync);
  }),
  /** What a set-group-ID directory hands on, and what a change of owner takes away. */
  inheritGroup: gesture(1, (script) => {
    const path = script.existingDirectory();
    script.add({ op: 'chown', path, uid: script.pick(OWNERS), gid: script.pick(OWNERS) });
    script.add({ op: 'chmod', path, mode: script.pick([0o2775, 0o6755]) });
    if (script.chance(40)) script.mkdir(`${path}/e`);
    else script.open(`${path}/b`, ['O_RDWR', 'O_CREAT'], script.pick(MODES));
    const file = script.existingFile();
    script.add({ op: 'chmod', path: file, mode: script.pick([0o2644, 0o4711, 0o6755]) });
    script.add({ op: 'chown', path: file, ...ownersOf(script) });
  }),
  look: gesture(5, (script) => {
    const op = script.pick(['stat', 'stat', 'lstat', 'readdir', 'fstat'] as const);
    if (op === 'fstat') script.add({ op, fd: script.descriptor() });
    else if (op === 'readdir') script.add({ op, path: script.chance(50) ? '/' : script.existingDirectory() });
    else script.add({ op, path: script.anyPath() });
  }),
  syncFile: gesture(3, (script) => script.maybeSync(script.descriptor(), 100)),
  syncDirectory: gesture(2, (script) => {
    const fd = script.open(script.chance(50) ? '/' : script.existingDirectory(), ['O_RDONLY']);
    script.maybeSync(fd, 100);
    script.close(fd);
  }),
  sync: gesture(3, (script) => script.add({ op: 'sync' })),
  close: gesture(2, (script) => script.close(script.descriptor())),
  /** The clock moves on, and the commit timer gets its turn: the longest interval is five seconds. */
  pause: gesture(2, (script) => {
    script.add({ op: 'sleep', micros: script.pick([400_000, 1_100_000, 6_000_000]) });
    if (script.chance(70)) script.meet();
  }),
  remount: gesture(1, (script) => script.meet('remount')),
} satisfies Record<string, Gesture>;

function ownersOf(script: Script): { uid?: number; gid?: number } {
  const [uid, gid] = [script.pick(OWNERS), script.pick(OWNERS)];
  return script.pick([{ uid, gid }, { uid }, { gid }]);
}

export function attributeCall(script: Script, target: Target): WorkloadCall {
  const kind = script.between(0, 2);
  if (kind === 0) {
    const mode = script.pick(MODES);
    return 'fd' in target ? { op: 'fchmod', ...target, mode } : { op: 'chmod', ...target, mode };
  }
  if (kind === 1) {
    const owners = ownersOf(script);
    return 'fd' in target ? { op: 'fchown', ...target, ...owners } : { op: 'chown', ...target, ...owners };
  }
  const times = { atime: script.pick(TIMES), mtime: script.pick(TIMES) };
  return 'fd' in target ? { op: 'futimes', ...target, ...times } : { op: 'utimes', ...target, ...times };
}

/** Four of these overflow a directory block of 1 KiB. */
export function longName(number: number): string {
  return String(number).padEnd(250, 'n');
}
