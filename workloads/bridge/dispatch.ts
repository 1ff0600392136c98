/** Decides whether a call goes to the simulated disk or to the real one. */
import { isSimulatedDescriptor, type Steps } from './kernel.ts';
import { type BridgePath, locate, NOWHERE, textOf } from './places.ts';
import { mkdtempGetsWholeTemplate } from './probes.ts';

/**
 * What a leading argument is. A `path` follows a symlink at its end and a `name` does not; a `file` is a path or a
 * descriptor; a `template` is mkdtemp's prefix; `text` is no place at all.
 */
export type Parameter = 'path' | 'name' | 'file' | 'descriptor' | 'template' | 'text';

export interface Operation {
  readonly takes: readonly Parameter[];
  readonly steps: (...args: never[]) => Steps<unknown>;
  /** The indexes of the arguments whose files it may change. */
  readonly changes?: (args: readonly unknown[]) => readonly number[];
  /** Whether these arguments keep a `path` from following a symlink. */
  readonly staysAtLink?: (args: readonly unknown[]) => boolean;
}

export interface Route {
  readonly isSimulated: boolean;
  /** For the operation's steps if it is simulated, and otherwise for Node's own function. */
  readonly args: unknown[];
  /** What each leading argument leads to. */
  readonly targets: readonly (BridgePath | number | undefined)[];
}

export function route({ takes, staysAtLink }: Omit<Operation, 'steps'>, args: readonly unknown[]): Route {
  const suffix = takes[0] === 'template' && !mkdtempGetsWholeTemplate() ? 'XXXXXX' : '';
  const targets = takes.map((parameter, at): BridgePath | number | undefined => {
    const given = args[at];
    if (typeof given === 'number')
      return (parameter === 'file' || parameter === 'descriptor') && isSimulatedDescriptor(given) ? given : undefined;
    if (parameter === 'descriptor' || parameter === 'text') return undefined;
    if (parameter !== 'template') return locate(given, parameter !== 'name' && !staysAtLink?.(args));
    return locate(`${textOf(given)}${suffix}`, false);
  });
  const isSimulated =
    targets.some((target) => typeof target === 'number' || target?.isSimulated) &&
    // An empty path fails in Node's own function, which must then not see the valid one.
    targets.every((target, at) => target !== undefined || takes[at] === 'text');
  if (isSimulated) return { isSimulated, targets, args: args.map((given, at) => targets[at] ?? given) };
  const realArgs = args.map((given, at) => {
    const place = targets[at] as BridgePath | undefined;
    if (place?.isSimulated) return NOWHERE;
    return place?.isRedirected ? place.path.slice(0, place.path.length - suffix.length) : given;
  });
  // Standard output is for the report.
  if (realArgs[0] === 1 && (takes[0] === 'descriptor' || takes[0] === 'file')) realArgs[0] = 2;
  return { isSimulated, targets, args: realArgs };
}

/** Has Node judge some arguments. `call` gives them to its own function, with a path that cannot exist. */
export function validate(call: (nowhere: string) => unknown): void {
  try {
    call(NOWHERE);
  } catch (error) {
    if (error instanceof TypeError || error instanceof RangeError) throw error;
  }
}
