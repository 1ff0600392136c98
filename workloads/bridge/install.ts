/**
 * Puts the bridge under node:fs, for this thread and for good. It replaces the native functions of Node's `fs` binding,
 * and leaves the JavaScript above them alone. So the running Node.js itself decides when `flush` syncs, how data is cut
 * into writes, and what a stream, a FileHandle or `rm` does. A native function that the bridge does not know is refused.
 */
import fs from 'node:fs';
import Module, { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import { resolve } from 'node:path';
import type { Target } from './attributes.ts';
import { answer, binding } from './binding.ts';
import { noteOpened, sourceOf } from './call-sources.ts';
import { type Operation, route } from './dispatch.ts';
import { systemError, unsupported } from './errors.ts';
import { installJobs, JOBS } from './jobs.ts';
import { isSimulatedDescriptor, type Kernel, type Steps, state } from './kernel.ts';
import { kindOf } from './names.ts';
import { OPERATIONS } from './operations.ts';
import { noteOutside } from './outside.ts';
import { type BridgePath, locate, touchesDir } from './places.ts';
import { installPublicFunctions } from './public-functions.ts';
import { replace, type Wrapper } from './replace.ts';
import { currentStack } from './source-line.ts';

/** The classes that make no call by themselves, and the functions of the module loader, which sees only the real disk. */
const LEFT_ALONE = /^(FSReqCallback|FileHandle|StatWatcher|internalModuleReadJSON|legacyMainResolve|getFormatOf\w+)$/;

function simulating(name: string, operation: Operation): Wrapper {
  return (original, given) => {
    const routed = route(operation, given);
    noteOutside(operation, routed);
    if (!routed.isSimulated) return original(...routed.args);
    const target = routed.targets[0] as Target | undefined;
    const source = sourceOf(target);
    // The descriptor that is about to be taken.
    if (name.startsWith('open')) noteOpened(state.nextDescriptor, target as BridgePath, source);
    return answer(given, Reflect.apply(operation.steps, undefined, routed.args) as Steps<unknown>, source);
  };
}

function refusing(name: string): Wrapper {
  return (original, args) => {
    if (touchesDir(...args) || args.some(isSimulatedDescriptor))
      throw unsupported(`a native function of Node.js ${process.versions.node} (${name})`);
    return original(...args);
  };
}

/** A recursive readdir and cp use it, and so does the module loader, which would keep what it loaded from one state. */
const moduleStat: Wrapper = (original, args) => {
  const at = args.findIndex((given) => typeof given === 'string');
  const place = locate(args[at], true);
  if (!place?.isSimulated) return original(...(place?.isRedirected ? Object.assign(args, { [at]: place.path }) : args));
  const isLoader = /[( ]node:([\w/]+)/.exec(currentStack())?.[1].startsWith('internal/modules/');
  return isLoader ? original(...args) : kindOf(place);
};

function installBinding(): void {
  if (binding.FSReqCallback === undefined) throw unsupported('node:fs in a Node.js that hides process.binding');
  for (const name of Object.getOwnPropertyNames(binding)) {
    const operation = OPERATIONS[name];
    if (operation !== undefined) replace(binding, name, simulating(name, operation));
    else if (name === 'internalModuleStat') replace(binding, name, moduleStat);
    else if (!LEFT_ALONE.test(name) && !(name in JOBS)) replace(binding, name, refusing(name));
  }
  installJobs();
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
  installBinding();
  installPublicFunctions();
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
