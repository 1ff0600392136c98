/**
 * Node's `fs` binding: the native functions that the JavaScript of node:fs calls, most of which are one system call
 * each. This file knows how they are called, and operations.ts what they do.
 */
import type { Source, Steps } from './kernel.ts';
import { runAsync, runPromise, runSync } from './queue.ts';

export type AnyFunction = (...args: unknown[]) => unknown;

/** What a call in the callback form is given. */
interface Request {
  oncomplete: AnyFunction;
}

interface Binding {
  readonly FSReqCallback: new () => Request;
  /** Given in place of a request, it asks for a promise. */
  readonly kUsePromises: symbol;
  /** The latest result of a stat, which Node's realpath looks at. */
  readonly statValues: Float64Array;
  readonly writeBuffers: AnyFunction;
}

/** Undefined where Node keeps it to itself, as under its permission model. */
export function bindingOf(name: string): object | undefined {
  const { noDeprecation } = process as { noDeprecation?: boolean };
  Reflect.set(process, 'noDeprecation', true);
  try {
    return Reflect.get(process, 'binding')(name);
  } catch {
    return undefined;
  } finally {
    Reflect.set(process, 'noDeprecation', noDeprecation);
  }
}

export const binding = (bindingOf('fs') ?? {}) as Binding;
const { writeBuffers } = binding;

/**
 * Takes a request's callback, and frees the request. One that was never used would count as work under way until it is
 * collected. A write of no buffers fails at once, before any system call, which uses it up.
 */
function takeCallback(request: Request): AnyFunction {
  const callback = request.oncomplete.bind(request);
  request.oncomplete = (): void => {};
  writeBuffers.call(binding, 0, [], null, request);
  return callback;
}

/** Some synchronous calls end in `undefined` and an object, and expect their error in that object. */
function errorHolderIn(args: readonly unknown[]): object | undefined {
  const last = args.at(-1);
  return args.length > 2 && args.at(-2) === undefined && typeof last === 'object' ? (last ?? undefined) : undefined;
}

/** Runs the steps of a call with these arguments, and answers in the form that the arguments ask for. */
export function answer(args: readonly unknown[], steps: Steps<unknown>, source: Source | undefined): unknown {
  if (args.includes(binding.kUsePromises)) return runPromise(steps, source);
  const request = args.find((given) => given instanceof binding.FSReqCallback);
  if (request !== undefined) {
    const callback = takeCallback(request as Request);
    return runAsync(steps, source, (outcome) => {
      if ('error' in outcome) callback(outcome.error);
      else if (outcome.value === undefined) callback(null);
      else callback(null, outcome.value);
    });
  }
  try {
    return runSync(steps, source);
  } catch (error) {
    const holder = errorHolderIn(args);
    const { errno, code, syscall } = error as NodeJS.ErrnoException;
    if (holder !== undefined && syscall !== undefined) return void Object.assign(holder, { errno, code, syscall });
    // The bridge's own frames would crowd the program's line out of the stack.
    Error.captureStackTrace(error as Error, answer);
    throw error;
  }
}
