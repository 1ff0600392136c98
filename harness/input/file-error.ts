import { getSystemErrorMap } from 'node:util';
import { InputError } from '../../engine/sim/errors.ts';

/** Runs a file operation, and turns what the system refuses into an error for people. */
export function withFile<T>(verb: 'read' | 'write', path: string, operation: () => T): T {
  try {
    return operation();
  } catch (error) {
    throw fileError(verb, path, error);
  }
}

/** The error for people, or the same one if the system did not give it. */
export function fileError(verb: 'read' | 'write', path: string, error: unknown): unknown {
  const { errno, code } = (error ?? {}) as NodeJS.ErrnoException;
  if (code === 'ERR_INVALID_ARG_VALUE') return new InputError(`Cannot ${verb} ${path}: that is not a valid path.`);
  if (typeof errno !== 'number') return error;
  return new InputError(`Cannot ${verb} ${path}: ${getSystemErrorMap().get(errno)?.[1] ?? code}.`);
}
