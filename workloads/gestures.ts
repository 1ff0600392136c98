/** The things that generated processes do, each a few calls, on so few names that they collide. */
import { BLOCK_BYTES, type OpenFlag, PAGE_BYTES } from '../engine/fs/calls.ts';
import { DOUBLE_INDIRECT_BYTES, type Script, SINGLE_INDIRECT_BYTES } from './script.ts';

/** Four of these overflow a directory block. */
const LONG_NAMES = ['p', 'q', 'r', 's', 't'].map((letter) => letter.repeat(250));

export interface Gesture {
  readonly weight: number;
  readonly perform: (script: Script) => void;
}

const gesture = (weight: number, perform: Gesture['perform']): Gesture => ({ weight, perform });

export const GESTURES = {
  writeFile: gesture(10, (script) => {
    const flags: OpenFlag[] = [script.chance(80) ? 'O_RDWR' : 'O_WRONLY', 'O_CREAT'];
    if (script.chance(25)) flags.push(script.chance(80) ? 'O_TRUNC' : 'O_EXCL');
    if (script.chance(30)) flags.push('O_APPEND');
    if (script.chance(10)) flags.push(script.chance(70) ? 'O_SYNC' : 'O_DSYNC');
    const fd = script.open(script.filePath(), flags);
    script.add({ op: 'write', fd, length: script.length() });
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
    const forgeCommit = (script.firstSequence + Math.floor(script.count / 5) + script.between(2, 6)) >>> 0;
    const offset = BLOCK_BYTES * script.between(0, 3);
    script.add({ op: 'pwrite', fd, offset, length: PAGE_BYTES * script.between(1, 2), forgeCommit });
    script.maybeSync(fd, 50);
  }),
  /** Moves the end of a file within one block, where bytes from before a truncate or a crash may still lie. */
  moveEnd: gesture(2, (script) => {
    const fd = script.open(script.existingFile(), ['O_RDWR', 'O_CREAT']);
    const size = script.between(1, 400);
    const regrow = (): void => {
      const offset = script.between(800, 2500);
      script.add(script.chance(50) ? { op: 'ftruncate', fd, size: offset } : { op: 'pwrite', fd, offset, length: 100 });
      if (script.chance(70)) script.add({ op: 'pread', fd, offset: 0, length: BLOCK_BYTES });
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
  }),
  /** Each level of indirect blocks is freed in a handle of its own, so this truncate needs the orphan list. */
  truncateDeep: gesture(1, (script) => {
    const fd = script.descriptor();
    script.add({ op: 'pwrite', fd, offset: 0, length: script.between(1500, 3000) });
    const offset = script.pick([SINGLE_INDIRECT_BYTES, DOUBLE_INDIRECT_BYTES]) + script.between(-1000, 1000);
    script.add({ op: 'pwrite', fd, offset, length: 1500 });
    script.maybeSync(fd, 50);
    script.add({ op: 'ftruncate', fd, size: script.between(0, 1000) });
  }),
  replaceFile: gesture(3, (script) => {
    const temporary = script.filePath();
    const fd = script.open(temporary, ['O_WRONLY', 'O_CREAT', 'O_TRUNC']);
    script.add({ op: 'write', fd, length: script.length() });
    script.maybeSync(fd, 50);
    script.close(fd);
    script.rename(temporary, script.existingFile());
  }),
  unlinkWhileOpen: gesture(2, (script) => {
    const path = script.existingFile();
    const fd = script.open(path, ['O_RDWR', 'O_CREAT']);
    script.remove('unlink', path);
    if (script.chance(50)) script.add({ op: 'write', fd, length: script.length() });
  }),
  /** Leaves a freed metadata block with a copy in the log, for file data to land on. */
  recycleMetadata: gesture(2, (script) => {
    const path = script.directoryPath(false);
    const isDirectory = script.chance(75);
    // A second round revokes the same block again.
    for (let rounds = script.chance(30) ? 2 : 1; rounds > 0; rounds--) {
      if (isDirectory) script.mkdir(path);
      else script.add({ op: 'symlink', target: `${'./'.repeat(40)}a`, path });
      script.add({ op: 'sync' });
      script.remove(isDirectory ? 'rmdir' : 'unlink', path);
      if (script.chance(80)) script.add({ op: 'sync' });
    }
    if (script.chance(50)) return;
    const fd = script.descriptor();
    script.add({ op: 'write', fd, length: script.length() });
    script.maybeSync(fd, 80);
  }),
  /** Every process goes for one name. */
  race: gesture(1, (script) => {
    const path = script.existingFile();
    for (script.actor = 0; script.actor < script.processes.length; script.actor++) {
      const kind = script.between(0, 9);
      if (kind < 2) script.add({ op: 'stat', path });
      else if (kind < 4) script.add({ op: 'truncate', path, size: script.offset() });
      else if (kind < 6) script.remove('unlink', path);
      else if (kind < 7) script.rename(script.filePath(), path);
      else script.open(path, ['O_RDWR', 'O_CREAT']);
      if (kind < 2) script.add({ op: 'readdir', path: '/' });
    }
  }),
  /** Renames in opposite directions want the same two directories' locks. */
  shuttle: gesture(1, (script) => {
    if (!script.hasDirectory('/d')) script.mkdir('/d');
    const [here, there] = script.chance(50) ? ['/a', '/d/a'] : ['/d/b', '/b'];
    script.open(here, ['O_RDWR', 'O_CREAT']);
    script.rename(here, there);
    script.rename(there, here);
  }),
  /** Gives a directory a new parent, and then uses its "..". */
  moveDirectory: gesture(1, (script) => {
    const [from, to] = script.chance(50) ? ['/e', '/d/e'] : ['/d/e', '/e'];
    for (const path of ['/d', from]) if (!script.hasDirectory(path)) script.mkdir(path);
    script.rename(from, to);
    if (script.chance(60)) script.add({ op: 'readdir', path: `${to}/..` });
    else script.rename('/d', `${to}/a`);
  }),
  growDirectory: gesture(1, (script) => {
    const directory = script.chance(50) ? '' : script.directoryPath(true);
    for (let count = script.between(2, 5); count > 0; count--) {
      const path = `${directory}/${script.pick(LONG_NAMES)}`;
      if (script.chance(20)) script.rename(script.existingFile(), path);
      else
        script.add(script.chance(60) ? { op: 'link', from: script.existingFile(), to: path } : { op: 'mkdir', path });
      script.note(path, 'file');
    }
  }),
  read: gesture(4, (script) => {
    const fd = script.descriptor();
    const length = script.length();
    script.add(script.chance(30) ? { op: 'read', fd, length } : { op: 'pread', fd, offset: script.offset(), length });
  }),
  truncate: gesture(6, (script) => {
    const size = script.offset();
    script.add(
      script.chance(50)
        ? { op: 'truncate', path: script.existingFile(), size }
        : { op: 'ftruncate', fd: script.descriptor(), size },
    );
  }),
  mkdir: gesture(7, (script) => script.mkdir(script.directoryPath(false))),
  rmdir: gesture(4, (script) => script.remove('rmdir', script.directoryPath(true))),
  unlink: gesture(6, (script) => script.remove('unlink', script.existingFile())),
  renameFile: gesture(5, (script) => script.rename(script.existingFile(), script.filePath())),
  renameDirectory: gesture(3, (script) =>
    script.rename(script.directoryPath(true), script.directoryPath(script.chance(25))),
  ),
  link: gesture(4, (script) => {
    const [from, to] = [script.existingFile(), script.vacantPath()];
    script.note(to, 'file');
    script.add({ op: 'link', from, to });
  }),
  symlink: gesture(3, (script) => {
    const path = script.vacantPath();
    // From 60 bytes on, a target takes a block of its own.
    const padding = script.pick(['', '', './'.repeat(29), './'.repeat(40)]);
    script.note(path, 'file');
    script.add({ op: 'symlink', target: padding + script.pick(['a', 'b', 'd', 'd/a', 'e/']), path });
    if (script.chance(30)) script.add({ op: 'readlink', path });
  }),
  look: gesture(5, (script) => {
    const op = script.pick(['stat', 'stat', 'lstat', 'readdir', 'readlink'] as const);
    script.add({ op, path: op === 'readdir' && script.chance(50) ? '/' : script.anyPath() });
  }),
  syncFile: gesture(3, (script) => script.maybeSync(script.descriptor(), 100)),
  syncDirectory: gesture(2, (script) => {
    const fd = script.open(script.chance(50) ? '/' : script.directoryPath(true), ['O_RDONLY']);
    script.add({ op: 'fsync', fd });
    script.close(fd);
  }),
  sync: gesture(3, (script) => script.add({ op: 'sync' })),
  close: gesture(2, (script) => script.close(script.descriptor())),
} satisfies Record<string, Gesture>;
