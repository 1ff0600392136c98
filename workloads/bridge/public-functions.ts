/** The few public functions of node:fs that the bridge replaces or watches. None of the replaced ones writes. */
import fs from 'node:fs';
import { type Options, optionsOf } from './arguments.ts';
import type { Target } from './attributes.ts';
import type { AnyFunction } from './binding.ts';
import { noteStream, sourceOf } from './call-sources.ts';
import { readWhole } from './contents.ts';
import { opendir } from './directory.ts';
import { type Parameter, route, validate } from './dispatch.ts';
import { throwIfAborted, unsupported } from './errors.ts';
import { isSimulatedDescriptor, type Steps } from './kernel.ts';
import { type BridgePath, textOf, touchesDir } from './places.ts';
import { runAsync, runPromise, runSync } from './queue.ts';
import { real } from './real.ts';
import { replace } from './replace.ts';

/** Those that reach the disk only through the `fs` binding, or are replaced here. Each may end in "Sync". */
const KNOWN = new Set(
  `access appendFile chmod chown close copyFile cp createReadStream createWriteStream exists fchmod fchown fdatasync
  fstat fsync ftruncate futimes glob lchmod lchown link lstat lutimes mkdir mkdtemp mkdtempDisposable open openAsBlob
  opendir read readFile readdir readlink readv realpath rename rm rmdir stat statfs symlink truncate unlink unwatchFile
  utimes write writeFile writev`.split(/\s+/),
);

/** Replaces all three forms of a function that takes one place and its options. */
function replaceForms(
  name: 'readFile' | 'opendir',
  parameter: Parameter,
  steps: (target: never, options: Options) => Steps<unknown>,
): void {
  /** Undefined if the call is Node's to make, with the path that `args` holds by then. */
  const begin = (args: unknown[], takes: Parameter): [Steps<unknown>, ReturnType<typeof sourceOf>] | undefined => {
    const routed = route({ takes: [takes] }, args);
    if (!routed.isSimulated) return void args.splice(0, 1, ...routed.args.slice(0, 1));
    const given = typeof args[1] === 'function' ? undefined : args[1];
    // Node's error takes longer than the call, so the usual cases go without.
    if (given !== undefined && given !== 'utf8') validate((nowhere) => real[`${name}Sync`](nowhere, given as never));
    return [steps(routed.args[0] as never, optionsOf(given)), sourceOf(routed.args[0] as Target)];
  };
  replace(fs, `${name}Sync`, (original, args) => {
    const begun = begin(args, parameter);
    try {
      return begun === undefined ? original(...args) : runSync(...begun);
    } catch (error) {
      if (begun !== undefined) Error.captureStackTrace(error as Error);
      throw error;
    }
  });
  replace(fs, name, (original, args) => {
    const callback = args.findLast((given) => typeof given === 'function') as AnyFunction | undefined;
    const begun = callback && begin(args, parameter);
    if (begun === undefined) return original(...args);
    return runAsync(...begun, (outcome) =>
      'error' in outcome ? callback?.(outcome.error) : callback?.(null, outcome.value),
    );
  });
  replace(fs.promises, name, async (original, args) => {
    const begun = begin(args, 'path');
    return await (begun === undefined ? original(...args) : runPromise(...begun));
  });
}

/** Node's own begins with an fstat, which would make a check depend on the file's times, and so run on more states. */
function* readFile(target: Target, options: Options): Steps<unknown> {
  const { flag, encoding, signal, buffer } = options as Options & { buffer?: unknown };
  if (buffer !== undefined) throw unsupported('fs.readFile with a buffer');
  throwIfAborted(signal);
  const data = yield* readWhole(target, flag ?? 'r', encoding as BufferEncoding);
  throwIfAborted(signal);
  return data;
}

function watchStream(original: AnyFunction, args: unknown[]): unknown {
  const given = (args[1] as { fd?: number | { fd?: number } } | undefined)?.fd;
  const key = (typeof given === 'object' ? given?.fd : given) ?? textOf(args[0]);
  if (key !== undefined) noteStream(key);
  return original(...args);
}

/** For whatever else node:fs has, or gains, such as watch. */
function refuseOthers(owner: object, prefix: string): void {
  for (const key of Object.keys(owner)) {
    if (KNOWN.has(key.replace(/Sync$/, '')) || !/^[a-z]/.test(key)) continue;
    replace(owner, key, (original, args) => {
      const paths = [args[0], (args[1] as { cwd?: unknown } | undefined)?.cwd].flat();
      if (touchesDir(...paths) || isSimulatedDescriptor(args[0])) throw unsupported(prefix + key);
      return original(...args);
    });
  }
}

export function installPublicFunctions(): void {
  replaceForms('readFile', 'file', readFile);
  replaceForms('opendir', 'path', (place: BridgePath, options) => opendir(place, options));
  replace(fs, 'createReadStream', watchStream);
  replace(fs, 'createWriteStream', watchStream);
  replace(fs, 'openAsBlob', (original, [path, options]) =>
    touchesDir(path)
      ? Promise.resolve(new Blob([fs.readFileSync(path as string)], options as { type?: string }))
      : original(path, options),
  );
  replace(process, 'loadEnvFile', (original, args) => {
    if (touchesDir(args[0] ?? '.env')) throw unsupported('process.loadEnvFile');
    return original(...args);
  });
  refuseOthers(fs, 'fs.');
  refuseOthers(fs.promises, 'fs.promises.');
}
