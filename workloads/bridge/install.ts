/**
 * Puts the bridge in place of node:fs, for this thread and for good. Only public functions are replaced, and each is
 * replaced whole, so no fast path inside Node, now or in a later version, sees a simulated path.
 */
import fs from 'node:fs';
import Module, { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import { resolve } from 'node:path';
import { callbackify } from 'node:util';
import type { Options } from './arguments.ts';
import { type CopyOptions, copyTree, copyTreeSync } from './copy-tree.ts';
import {
  type AnyFunction,
  NOWHERE,
  type Operation,
  rememberSource,
  route,
  sourceOf,
  stepsOf,
  validate,
} from './dispatch.ts';
import { codeOf, systemError, unsupported } from './errors.ts';
import { FileHandle, promised, withReadBuffer } from './file-handle.ts';
import { isSimulatedDescriptor, type Kernel, state } from './kernel.ts';
import { NATIVE_REALPATH, OPERATIONS } from './operations.ts';
import { noteOutside } from './outside.ts';
import { locate, textOf } from './places.ts';
import { runAsync, runSync } from './queue.ts';

type Wrapper = (original: AnyFunction, args: unknown[]) => unknown;

const replacements = new Set<unknown>();

/** Keeps the function's name and properties, such as those that util.promisify looks for. */
function replace(owner: object, key: string, wrapper: Wrapper): void {
  const original: unknown = Reflect.get(owner, key);
  if (typeof original !== 'function') return;
  const replacement = function (this: unknown, ...args: unknown[]): unknown {
    return wrapper((...passed) => Reflect.apply(original, this, passed), args);
  };
  const { prototype: _, ...properties } = Object.getOwnPropertyDescriptors(original);
  Object.defineProperties(replacement, properties);
  replacements.add(replacement);
  Object.defineProperty(owner, key, { value: replacement, writable: true, configurable: true, enumerable: true });
}

/** With throwIfNoEntry off, some versions of Node take ENOTDIR for a missing file. */
function overlooksNotDirectory(stat: AnyFunction): boolean {
  try {
    return stat(NOWHERE, { throwIfNoEntry: false }) === undefined;
  } catch {
    return false;
  }
}

function syncForm(name: string, operation: Operation): Wrapper {
  return (original, given) => {
    const { isSimulated, args } = route(operation, given);
    noteOutside(name, args);
    if (!isSimulated) return original(...args);
    validate(name, operation, args);
    try {
      return runSync(stepsOf(operation, 'sync', args), sourceOf(args));
    } catch (error) {
      const mayBeMissing = (name === 'stat' || name === 'lstat') && (args[1] as Options)?.throwIfNoEntry === false;
      if (
        mayBeMissing &&
        (codeOf(error) === 'ENOENT' || (codeOf(error) === 'ENOTDIR' && overlooksNotDirectory(original)))
      )
        return undefined;
      throw error;
    }
  };
}

function throwIfError(error: unknown): void {
  if (error) throw error;
}

/** The callback forms look at a length before they open the file, and at a mode before the flags. */
function validateAsCallback(name: string, operation: Operation, args: readonly unknown[]): void {
  const [target, second, third] = args;
  if (name === 'truncate') validate('ftruncate', operation, [0, second]);
  if (name === 'open') validate(name, operation, [target, 'r', third]);
  if ((name === 'writeFile' || name === 'appendFile') && typeof third === 'object')
    validate(name, operation, [target, second, { ...third, flag: 'r' }]);
  validate(name, operation, args);
}

function callbackForm(name: string, operation: Operation): Wrapper {
  return (original, given) => {
    const routed = route(operation, given);
    noteOutside(name, routed.args);
    if (!routed.isSimulated) return original(...routed.args);
    const at = routed.args.findLastIndex((argument) => typeof argument === 'function');
    if (at < 0 && name !== 'close') {
      const message = 'The "cb" argument must be of type function. Received undefined';
      throw Object.assign(new TypeError(message), { code: 'ERR_INVALID_ARG_TYPE' });
    }
    const callback = at < 0 ? throwIfError : (routed.args[at] as AnyFunction);
    let args = at < 0 ? routed.args : routed.args.slice(0, at);
    if (name === 'read') args = [args[0], ...withReadBuffer(args.slice(1))];
    validateAsCallback(name, operation, args);
    const source = sourceOf(args);
    const isTransfer = /^(read|write)v?$/.test(name);
    return runAsync(stepsOf(operation, 'callback', args), source, (outcome) => {
      if ('error' in outcome) return isTransfer ? callback(outcome.error, 0, args[1]) : callback(outcome.error);
      const { value } = outcome;
      if (name === 'open') rememberSource(value as number, source);
      if (name === 'exists') return callback(value);
      if (isTransfer) return callback(null, value, args[1]);
      return value === undefined ? callback(null) : callback(null, value);
    });
  };
}

function promiseForm(name: string, operation: Operation): Wrapper {
  return async (original, given) => {
    const [first, ...rest] = given;
    if (first instanceof FileHandle && operation.takes[0] === 'file')
      return await promised(name, [first.fd, ...rest], operation);
    const { isSimulated, args } =
      typeof first === 'number' ? { isSimulated: false, args: given } : route(operation, given);
    noteOutside(name, args);
    return await (isSimulated ? promised(name, args, operation) : original(...args));
  };
}

function touchesDir(...paths: unknown[]): boolean {
  return paths.some((path) => locate(path, false)?.isSimulated || locate(path, true)?.isSimulated);
}

function copyForm(copy: (from: string, to: string, options: CopyOptions, callback: never) => unknown): Wrapper {
  return (original, args) => {
    const [from, to] = [textOf(args[0]), textOf(args[1])];
    noteOutside('cp', args);
    if (from === undefined || to === undefined || !(touchesDir(from, to) || state.cwd)) return original(...args);
    const options = typeof args[2] === 'function' ? undefined : args[2];
    validate('cp', OPERATIONS.rename, [from, to, options && { ...options, filter: undefined }]);
    return copy(from, to, (options ?? {}) as CopyOptions, args.at(-1) as never);
  };
}

/** Node's streams call the public functions, so they need help only with a FileHandle that is not Node's own. */
function streamForm(original: AnyFunction, [path, options]: unknown[]): unknown {
  const handle = (options as { fd?: unknown } | undefined)?.fd;
  if (!(handle instanceof FileHandle)) {
    const key = typeof handle === 'number' ? handle : textOf(path);
    if (key !== undefined) rememberSource(key, sourceOf([]));
    return original(path, options);
  }
  rememberSource(handle.fd, sourceOf([]));
  const close = (_: number, callback: AnyFunction): unknown => handle.close().then(() => callback(), callback);
  const stream = original(undefined, { ...(options as object), fd: handle.fd, fs: { ...fs, close } }) as fs.ReadStream;
  handle.once('close', () => stream.close());
  return stream;
}

/** For whatever else node:fs has, or gains: watch and glob, say. */
function refuseOthers(owner: object, prefix: string): void {
  for (const [key, value] of Object.entries(owner)) {
    if (replacements.has(value) || !/^[a-z]/.test(key) || key === 'unwatchFile') continue;
    replace(owner, key, (original, args) => {
      const paths = [args[0], (args[1] as { cwd?: unknown } | undefined)?.cwd].flat();
      if (touchesDir(...paths) || isSimulatedDescriptor(args[0])) throw unsupported(prefix + key);
      return original(...args);
    });
  }
}

/** A worker thread may change neither, and the real system could not change into dir. */
function simulateProcessState(): void {
  replace(process, 'umask', (_, [mask]) => {
    const { umask } = state;
    if (mask !== undefined) state.umask = (typeof mask === 'string' ? Number.parseInt(mask, 8) : Number(mask)) & 0o777;
    return umask;
  });
  replace(process, 'cwd', (original) => state.cwd ?? original());
  replace(process, 'chdir', (_, [path]) => {
    const target = resolve(path as string);
    const type = fs.statSync(target, { throwIfNoEntry: false });
    if (!type?.isDirectory()) throw systemError(type ? 'ENOTDIR' : 'ENOENT', 'chdir', process.cwd(), path as string);
    state.cwd = fs.realpathSync(target);
  });
}

const FIRST_UMASK = process.umask();

/** Starts over as a new process would, on another disk. No call may be under way. */
export function attachKernel(kernel: Kernel): void {
  Object.assign(state, { kernel, hasSymlinks: kernel.hasSymlinks, umask: FIRST_UMASK, cwd: undefined, temporaries: 0 });
  state.exactTimes.clear();
}

export function installBridge(): void {
  for (const [name, operation] of Object.entries(OPERATIONS)) {
    replace(fs, `${name}Sync`, syncForm(name, operation));
    replace(fs, name, callbackForm(name, operation));
    replace(fs.promises, name, promiseForm(name, operation));
  }
  replace(fs.realpathSync, 'native', syncForm('realpath', NATIVE_REALPATH));
  replace(fs.realpath, 'native', callbackForm('realpath', NATIVE_REALPATH));
  replace(fs, 'cpSync', copyForm(copyTreeSync));
  replace(fs, 'cp', copyForm(callbackify((from: string, to: string, how: CopyOptions) => copyTree(from, to, how))));
  replace(fs.promises, 'cp', async (original, args) => copyForm(copyTree)(original, args));
  replace(fs, 'createReadStream', streamForm);
  replace(fs, 'createWriteStream', streamForm);
  replace(fs, 'openAsBlob', (original, [path, options]) =>
    touchesDir(path)
      ? Promise.resolve(new Blob([fs.readFileSync(path as string)], options as { type?: string }))
      : original(path, options),
  );
  refuseOthers(fs, 'fs.');
  refuseOthers(fs.promises, 'fs.promises.');
  // The module loader looks for files without node:fs, and would just report these as missing.
  replace(Module, '_resolveFilename', (original, args) => {
    if (String(args[0]).startsWith('/') && touchesDir(args[0])) throw unsupported('require() of a file');
    return original(...args);
  });
  simulateProcessState();
  // A worker's process.env is its own, and Node's function looks only at that of the process.
  replace(os, 'homedir', (original) => process.env.HOME ?? original());
  syncBuiltinESMExports();
}
