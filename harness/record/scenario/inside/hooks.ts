/** Loads a scenario and calls its functions, in a thread or in a process. */
import buffer from 'node:buffer';
import Module from 'node:module';
import { inspect, types } from 'node:util';
import type { Judge } from '../../../../reports/app-report.generated.ts';
import type { Source } from '../../../../workloads/bridge/kernel.ts';
import { currentSource } from '../../../../workloads/bridge/source-line.ts';
import type { Phase, ThreadRequest, Thrown } from '../protocol.ts';
import { describeThrown } from './thrown.ts';

export type Hooks = Partial<Record<Exclude<Phase, 'import'> | 'dump', (context: object) => unknown>>;

/** The loader's own doings are not the scenario's. */
export const LOADER_FILES = /\/node_modules\/(tsx|esbuild)\//;

export function isLoading(source: Source | undefined = currentSource()): boolean {
  return LOADER_FILES.test(source?.library ?? '');
}

/** Once, before any module of the scenario. */
export async function prepareLoader({ isTyped }: ThreadRequest): Promise<void> {
  if (!isTyped) return;
  if (Module.register === undefined) throw 'TypeScript needs Node.js 20.6 or later';

  process.setSourceMapsEnabled(true);
  (await import('tsx/cjs/api')).register();
  (await import('tsx/esm/api')).register();
}

export async function load(url: string): Promise<Hooks> {
  return hooksIn(await import(url));
}

function lackOf(name: string): string {
  return `it exports no function named ${name}. "powercut app --help" shows what a scenario looks like.`;
}

export function hooksIn(exported: Hooks & { default?: Hooks & { default?: Hooks } }): Hooks {
  // A default export that was compiled to CommonJS lies one level deeper.
  const hooks = { ...exported.default?.default, ...exported.default, ...exported };
  for (const name of ['run', 'check', 'setup'] as const) {
    if (typeof hooks[name] !== 'function' && (name === 'run' || hooks[name] !== undefined)) throw lackOf(name);
  }
  return hooks;
}

/** A check comes first, since a scenario that has one may use the name dump for anything. */
export function judgeIn({ check, dump }: Hooks): Judge | undefined {
  if (check !== undefined) return undefined;
  if (dump !== undefined && typeof dump !== 'function') throw lackOf('dump');
  return dump === undefined ? 'files' : 'dump';
}

/** For a replay or a saved recording, the scenario may have changed since. */
export function demandHook(hooks: Hooks, { isDump }: ThreadRequest): Hooks {
  const name = isDump ? 'dump' : 'check';
  if (typeof hooks[name] !== 'function') throw lackOf(name);
  return hooks;
}

/** Printing a promise or an iterator would not show its data. */
function demandPlain(data: unknown, seen = new Set<unknown>()): void {
  if (typeof data !== 'object' || data === null || ArrayBuffer.isView(data) || seen.has(data)) return;
  if (types.isPromise(data) || isIterator(data))
    throw new Error('dump returned a promise or an iterator inside its result. Await it, or make an array of it.');
  seen.add(data);
  for (const part of types.isMap(data) || types.isSet(data) ? data.values() : Object.values(data))
    demandPlain(part, seen);
}

function isIterator(data: unknown): data is AsyncIterable<unknown> {
  const object = Object(data);
  return Symbol.asyncIterator in object || (Symbol.iterator in object && typeof object.next === 'function');
}

async function drained(data: unknown): Promise<unknown> {
  if (!isIterator(data)) return data;
  const items: unknown[] = [];
  for await (const item of data) items.push(item);
  return items;
}

/** Any value can be data. It is printed one part a line, with keys in order, so that two can be compared. */
function bytesOf(data: unknown): Uint8Array {
  if (data instanceof Uint8Array) return Buffer.from(data);
  if (typeof data === 'string' || data === undefined) return Buffer.from(data ?? '');
  demandPlain(data);
  const limits = { depth: null, maxArrayLength: null, maxStringLength: null };
  const { INSPECT_MAX_BYTES } = buffer;
  Object.assign(buffer, { INSPECT_MAX_BYTES: Number.POSITIVE_INFINITY });
  try {
    return Buffer.from(`${inspect(data, { ...limits, sorted: true, compact: false, getters: true })}\n`);
  } finally {
    Object.assign(buffer, { INSPECT_MAX_BYTES });
  }
}

/** Gives what a dump returned. `marks` is asked for only if the check looks at them. */
export async function callCheck(
  hooks: Hooks,
  { dir, isDump }: ThreadRequest,
  marks: () => readonly string[],
): Promise<Uint8Array | undefined> {
  if (isDump) return bytesOf(await drained(await hooks.dump?.({ dir })));
  let given: readonly string[] | undefined;
  const context = {
    dir,
    get marks() {
      given ??= marks();
      return given;
    },
  };
  // Whoever writes a check as a predicate would otherwise get a pass for anything.
  if ((await hooks.check?.(context)) === false) throw 'it returned false';
  return undefined;
}

export function nameOfMark(name: unknown): string {
  if (typeof name !== 'string' && typeof name !== 'number')
    throw new TypeError(`mark takes a string, not ${typeof name}`);
  return String(name);
}

/** Hears of the ways in which a scenario can end without a throw that reaches its caller. `exit` is set for process.exit. */
export function onSuddenEnd(end: (thrown: Thrown, exit?: { code: unknown }) => void): void {
  const { exit } = process;
  process.exit = (code) => {
    end({ message: `called process.exit(${code ?? ''})`, source: currentSource() }, { code: code ?? process.exitCode });
    return exit(code);
  };
  process.on('uncaughtException', (error, origin) => {
    // A program with a handler of its own survives these.
    if (process.listenerCount('uncaughtException') > 1) return;
    end(describeThrown(error, origin === 'unhandledRejection' ? 'unhandled rejection: ' : 'uncaught exception: '));
  });
}
