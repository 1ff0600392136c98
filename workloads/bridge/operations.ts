/** The native functions of node:fs that are simulated, by their names in the binding and with its arguments. */
import { constants } from 'node:fs';
import { bytesOf, dataOf, type Flags, type Position } from './arguments.ts';
import { access, chmod, chown, exists, setTimes, stat, statfs, type Target } from './attributes.ts';
import { close, open, read, readv, readWhole, sync, truncate, write, writeWhole } from './contents.ts';
import { copyFile } from './copy-file.ts';
import { checkPaths, copyDirectory, overrideFile } from './copy-tree.ts';
import { type Operation, type Parameter, validate } from './dispatch.ts';
import { NativeHandle } from './file-handle.ts';
import type { Steps } from './kernel.ts';
import {
  mkdir,
  mkdtemp,
  move,
  readdir,
  readdirRecursive,
  readlink,
  realpath,
  removeNatively,
  rmdir,
  symlink,
  unlink,
} from './names.ts';
import type { BridgePath } from './places.ts';
import { real } from './real.ts';

const { O_WRONLY, O_RDWR, O_CREAT, O_TRUNC, O_EXCL, O_NOFOLLOW } = constants;

/** `changed` are the indexes of the arguments whose files it may change. */
function operation(takes: Parameter | Parameter[], steps: Operation['steps'], ...changed: number[]): Operation {
  return { takes: [takes].flat(), steps, changes: changed.length === 0 ? undefined : () => changed };
}

/** The three forms of a call on attributes: by path, by a name that is not followed, and by descriptor. */
function family(
  name: string,
  steps: (follow: boolean) => Operation['steps'],
  ...changed: number[]
): Record<string, Operation> {
  return {
    [name]: operation('path', steps(true), ...changed),
    [`l${name}`]: operation('name', steps(false), ...changed),
    [`f${name}`]: operation('descriptor', steps(true)),
  };
}

/** For a function that opens its first argument, with the flags at `flagsAt`. */
export function opening(takes: Parameter, flagsAt: number, steps: Operation['steps']): Operation {
  const has = (args: readonly unknown[], letters: RegExp, bits: number): boolean => {
    const flags = args[flagsAt];
    return typeof flags === 'string' ? letters.test(flags) : ((flags as number) & bits) !== 0;
  };
  return {
    takes: [takes],
    steps,
    changes: (args) => (has(args, /[wa+]/, O_WRONLY | O_RDWR | O_CREAT | O_TRUNC) ? [0] : []),
    staysAtLink: (args) => has(args, /x/, O_EXCL | O_NOFOLLOW),
  };
}

/** The modes of access and copyFile are three bits. Later releases leave it to the binding to refuse anything else. */
function threeBits(mode: unknown, call: (nowhere: string, mode: number) => unknown): number {
  if (mode !== undefined && !(Number.isInteger(mode) && ((mode as number) & 7) === mode))
    validate((nowhere) => call(nowhere, mode as number));
  return (mode as number) & 7;
}

function* openHandle(place: BridgePath, flags: number, mode: number): Steps<NativeHandle> {
  return new NativeHandle(yield* open(place, flags, mode));
}

const readText = opening('file', 1, (target: Target, flags: Flags) => readWhole(target, flags, 'utf8'));

const CURRENT: Readonly<Record<string, Operation>> = {
  ...family('stat', (follow) => (target: Target, bigint: unknown, _: unknown, mustExist: unknown) => {
    return stat(target, follow, bigint, typeof target === 'number' || mustExist);
  }),
  ...family('chown', (follow) => (target: Target, uid: number, gid: number) => chown(target, follow, uid, gid), 0),
  ...family(
    'utimes',
    (follow) => (target: Target, atime: number, mtime: number) => setTimes(target, follow, atime, mtime),
    0,
  ),
  chmod: operation('path', chmod, 0),
  fchmod: operation('descriptor', chmod),
  access: operation('path', (place: BridgePath, mode: unknown) => access(place, threeBits(mode, real.accessSync))),
  existsSync: operation('path', exists),
  statfs: operation('path', statfs),

  open: opening('path', 1, open),
  openFileHandle: opening('path', 1, openHandle),
  close: operation('descriptor', close),
  fsync: operation('descriptor', (fd: number) => sync('fsync', fd)),
  fdatasync: operation('descriptor', (fd: number) => sync('fdatasync', fd)),
  ftruncate: operation('descriptor', truncate),
  read: operation('descriptor', read),
  readBuffers: operation('descriptor', readv),
  readFileUtf8: readText,
  writeBuffers: operation('descriptor', write),
  writeBuffer: operation(
    'descriptor',
    (fd: number, buffer: ArrayBufferView, start: number, length: number, at: Position) =>
      write(fd, [bytesOf(buffer).subarray(start, start + length)], at),
  ),
  writeString: operation('descriptor', (fd: number, text: string, at: Position, encoding: unknown) =>
    write(fd, [dataOf(text, encoding)], at),
  ),
  writeFileUtf8: opening('file', 2, (target: Target, text: string, flags: number, mode: number) =>
    writeWhole(target, Buffer.from(text), flags, mode),
  ),

  rename: operation(['name', 'name'], (from: BridgePath, to: BridgePath) => move('rename', from, to), 0, 1),
  link: operation(['name', 'name'], (from: BridgePath, to: BridgePath) => move('link', from, to), 1),
  symlink: operation(['text', 'name'], symlink, 1),
  readlink: operation('name', readlink),
  unlink: operation('name', unlink, 0),
  mkdir: { ...operation('name', mkdir), changes: ([path]) => (real.existsSync(path as string) ? [] : [0]) },
  mkdtemp: operation('template', mkdtemp, 0),
  rmdir: operation('name', rmdir, 0),
  rmSync: operation('name', (place: BridgePath, _: number, recursive: boolean) => removeNatively(place, recursive), 0),
  readdir: operation('path', readdir),
  readdirRecursive: operation('path', readdirRecursive),
  realpath: operation('path', realpath),

  copyFile: operation(
    ['path', 'path'],
    (from: BridgePath, to: BridgePath, mode: unknown) =>
      copyFile(
        from,
        to,
        threeBits(mode, (nowhere, given) => real.copyFileSync(nowhere, nowhere, given)),
      ),
    1,
  ),
  cpSyncCheckPaths: operation(['name', 'name'], checkPaths),
  cpSyncOverrideFile: operation(['name', 'name'], overrideFile, 1),
  cpSyncCopyDir: operation(
    ['name', 'name'],
    (
      from: BridgePath,
      to: BridgePath,
      ...[force, dereference, errorOnExist, verbatimSymlinks, preserveTimestamps]: boolean[]
    ) => copyDirectory(from, to, { force, dereference, errorOnExist, verbatimSymlinks, preserveTimestamps }),
    1,
  ),
};

/** A few releases of Node.js 20 have separate functions for some synchronous calls. */
const OLDER: Readonly<Record<string, Operation>> = {
  ...Object.fromEntries(
    ['access', 'close', 'copyFile', 'open', 'statfs', 'unlink'].map((name) => [`${name}Sync`, CURRENT[name]]),
  ),
  statSync: operation('path', (place: BridgePath, bigint: unknown, mustExist: unknown) =>
    stat(place, true, bigint, mustExist),
  ),
  readFileSync: readText,
};

export const OPERATIONS: Readonly<Record<string, Operation | undefined>> = { ...CURRENT, ...OLDER };
