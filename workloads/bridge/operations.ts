/** The operations of node:fs that are simulated, by the name of their callback form. */
import { constants } from 'node:fs';
import type { Mode, Options, OptionsOrEncoding, Time } from './arguments.ts';
import { access, chmod, chown, exists, stat, statfs, type Target, utimes } from './attributes.ts';
import { close, copyFile, open, read, readFile, readv, sync, truncate, write, writeFile, writev } from './contents.ts';
import { opendir } from './directory.ts';
import type { Operation, Parameter } from './dispatch.ts';
import {
  mkdir,
  mkdtemp,
  move,
  readdir,
  readlink,
  realpath,
  realpathNative,
  rm,
  rmdir,
  rmSync,
  symlink,
  unlink,
} from './names.ts';
import type { Place } from './places.ts';

type Data = string | ArrayBufferView;

function operation(takes: Parameter | Parameter[], steps: Operation['steps']): Operation {
  return { takes: [takes].flat(), steps };
}

/** The three forms of a call on attributes: by path, by a name that is not followed, and by descriptor. */
function family(name: string, steps: (follow: boolean) => Operation['steps']): Record<string, Operation> {
  return {
    [name]: operation('path', steps(true)),
    [`l${name}`]: operation('name', steps(false)),
    [`f${name}`]: operation('descriptor', steps(true)),
  };
}

function wholeWrite(flag: 'w' | 'a'): Operation {
  const steps = (writesNothing: boolean) => (file: Target, data: Data, how: OptionsOrEncoding) =>
    writeFile(file, data, how, flag, writesNothing);
  return { ...operation('file', steps(false)), forms: { callback: steps(true) } };
}

function isExclusive(flags: unknown): boolean {
  if (typeof flags === 'string') return flags.includes('x');
  return typeof flags === 'number' && (flags & (constants.O_EXCL | constants.O_NOFOLLOW)) !== 0;
}

export const OPERATIONS: Readonly<Record<string, Operation>> = {
  ...family('stat', (follow) => (target: Target, options?: Options) => stat(target, follow, options)),
  ...family('chown', (follow) => (target: Target, uid: number, gid: number) => chown(target, follow, uid, gid)),
  ...family('utimes', (follow) => (target: Target, atime: Time, mtime: Time) => utimes(target, follow, atime, mtime)),
  chmod: operation('path', (place: Place, mode: Mode) => chmod(place, mode)),
  fchmod: operation('descriptor', (fd: number, mode: Mode) => chmod(fd, mode)),
  access: operation('path', access),
  exists: operation('path', exists),
  statfs: operation('path', statfs),

  open: { ...operation('path', open), staysAtLink: ([, flags]) => isExclusive(flags) },
  close: operation('descriptor', close),
  fsync: operation('descriptor', (fd: number) => sync('fsync', fd)),
  fdatasync: operation('descriptor', (fd: number) => sync('fdatasync', fd)),
  read: operation('descriptor', read),
  readv: operation('descriptor', readv),
  write: operation('descriptor', write),
  writev: operation('descriptor', writev),
  truncate: operation('file', truncate),
  ftruncate: operation('descriptor', truncate),
  readFile: operation('file', readFile),
  writeFile: wholeWrite('w'),
  appendFile: wholeWrite('a'),
  copyFile: operation(['path', 'path'], copyFile),

  rename: operation(['name', 'name'], (from: Place, to: Place) => move('rename', from, to)),
  link: operation(['name', 'name'], (from: Place, to: Place) => move('link', from, to)),
  symlink: operation(['text', 'name'], symlink),
  readlink: operation('name', readlink),
  unlink: operation('name', unlink),
  mkdir: operation('name', mkdir),
  mkdtemp: operation('template', mkdtemp),
  rmdir: operation('name', rmdir),
  rm: { ...operation('name', rm), forms: { sync: rmSync } },
  readdir: {
    ...operation('path', (place: Place, options: OptionsOrEncoding) => readdir(place, options)),
    forms: { promise: (place: Place, options: OptionsOrEncoding) => readdir(place, options, 'scandir', 'pop') },
  },
  opendir: operation('path', opendir),
  realpath: { ...operation('path', realpath), forms: { promise: realpathNative } },
};

export const NATIVE_REALPATH: Operation = operation('path', realpathNative);
