/** Sends one call of node:fs to the simulated disk or to the real one. */
import { FIRST_DESCRIPTOR, isSimulatedDescriptor, type Source, type Steps, state } from './kernel.ts';
import { locate, type Place, textOf } from './places.ts';
import { real } from './real.ts';
import { currentSource } from './source-line.ts';

/**
 * What a leading argument is. A `path` follows a symlink at its end and a `name` does not; a `file` is a path or a
 * descriptor; a `template` is mkdtemp's prefix; `text` is no place at all.
 */
export type Parameter = 'path' | 'name' | 'file' | 'descriptor' | 'template' | 'text';

export type Form = 'sync' | 'callback' | 'promise';

export interface Operation {
  readonly takes: readonly Parameter[];
  readonly steps: (...args: never[]) => Steps<unknown>;
  /** Where one form of Node's own function does not behave as the others do. */
  readonly forms?: Partial<Record<Form, Operation['steps']>>;
  /** Whether these arguments keep a `path` from following a symlink. */
  readonly staysAtLink?: (args: readonly unknown[]) => boolean;
}

export type AnyFunction = (...args: unknown[]) => unknown;

/** Nothing can be found or made under a file. */
export const NOWHERE = '/dev/null/powercut';
const CLOSED_DESCRIPTOR = FIRST_DESCRIPTOR - 1;

export interface Route {
  readonly isSimulated: boolean;
  /** For the operation's steps if it is simulated, and otherwise for Node's own function. */
  readonly args: unknown[];
}

export function route({ takes, staysAtLink }: Operation, args: readonly unknown[]): Route {
  const targets = takes.map((parameter, at): Place | number | undefined => {
    const given = args[at];
    if (typeof given === 'number')
      return (parameter === 'file' || parameter === 'descriptor') && isSimulatedDescriptor(given) ? given : undefined;
    if (parameter === 'descriptor' || parameter === 'text') return undefined;
    if (parameter !== 'template') return locate(given, parameter !== 'name' && !staysAtLink?.(args));
    return textOf(given) === undefined ? undefined : locate(`${textOf(given)}XXXXXX`, false);
  });
  const isSimulated =
    targets.some((target) => typeof target === 'number' || target?.isSimulated) &&
    // An invalid or empty path fails in Node's own function, which must then not see the valid one.
    targets.every((target, at) => target !== undefined || takes[at] === 'text');
  if (isSimulated) return { isSimulated, args: args.map((given, at) => targets[at] ?? given) };
  const realArgs = args.map((given, at) => {
    const place = targets[at] as Place | undefined;
    if (place?.isSimulated) return NOWHERE;
    if (!place?.isRedirected) return given;
    return takes[at] === 'template' ? place.path.slice(0, -'XXXXXX'.length) : place.path;
  });
  // Standard output is for the report.
  if (realArgs[0] === 1 && (takes[0] === 'descriptor' || takes[0] === 'file')) realArgs[0] = 2;
  return { isSimulated, args: realArgs };
}

const LONGEST_WORD = 'base64url'.length;
const validated = new Set<string>();

/** Has Node judge the arguments: its own function is called on a path or descriptor that cannot exist. */
export function validate(name: string, { takes }: Pick<Operation, 'takes'>, args: readonly unknown[]): void {
  // It has nothing else to judge, and a worker thread warns when a strange descriptor is closed.
  if (name === 'close') return;
  // Node's error takes longer than the call. Where the other arguments are a few short words, once is enough.
  const others = args.slice(takes.length);
  const isPlain =
    !takes.includes('text') &&
    others.every((given) => given === undefined || (typeof given === 'string' && given.length <= LONGEST_WORD));
  const key = isPlain && JSON.stringify([name, typeof args[0], others]);
  if (key && validated.has(key)) return;
  const harmless = args.map((given, at) => {
    if (takes[at] === undefined || takes[at] === 'text') return given;
    return typeof given === 'number' ? CLOSED_DESCRIPTOR : NOWHERE;
  });
  try {
    (real as unknown as Record<string, AnyFunction>)[`${name}Sync`](...harmless);
  } catch (error) {
    if (error instanceof TypeError || error instanceof RangeError) throw error;
  }
  if (key) validated.add(key);
}

export function stepsOf(operation: Operation, form: Form, args: readonly unknown[]): Steps<unknown> {
  return Reflect.apply(operation.forms?.[form] ?? operation.steps, undefined, args);
}

/** Streams make their calls from Node's own code, so those are put down to the line that made the stream. */
const streamSources = new Map<string | number, Source | undefined>();

export function rememberSource(key: string | number, source: Source | undefined): void {
  if (source !== undefined) streamSources.set(key, source);
}

export function sourceOf([target]: readonly unknown[]): Source | undefined {
  if (!state.kernel.wantsSources) return undefined;
  return currentSource() ?? streamSources.get(typeof target === 'number' ? target : (target as Place)?.shown);
}
