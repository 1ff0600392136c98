/** Errors in the shapes that Node gives them. */
import { getSystemErrorMap } from 'node:util';
import type { Call, Result } from '../../engine/fs/calls.ts';
import { type Steps, state } from './kernel.ts';
import { currentSource } from './source-line.ts';

let byName: Map<string, { errno: number; text: string }> | undefined;

function describe(code: string): { errno: number; text: string } {
  byName ??= new Map([...getSystemErrorMap()].map(([errno, [name, text]]) => [name, { errno, text }]));
  return byName.get(code) ?? { errno: -1, text: 'unknown error' };
}

export function systemError(name: string, syscall: string, path?: string, dest?: string): Error {
  const code = name === 'EOPNOTSUPP' ? 'ENOTSUP' : name;
  const { errno, text } = describe(code);
  const paths = `${path === undefined ? '' : ` '${path}'`}${dest === undefined ? '' : ` -> '${dest}'`}`;
  return Object.assign(
    new Error(`${code}: ${text}, ${syscall}${paths}`),
    { errno, code, syscall },
    path === undefined ? {} : { path },
    dest === undefined ? {} : { dest },
  );
}

/** The C library's words, where they are not libuv's with a capital. */
const LIBRARY_TEXTS: Readonly<Record<string, string>> = {
  EEXIST: 'File exists',
  EIO: 'Input/output error',
  EISDIR: 'Is a directory',
  ELOOP: 'Too many levels of symbolic links',
  ENAMETOOLONG: 'File name too long',
};

/** An error from the C++ library, which the native rmSync and cpSync use. Its errno is positive. */
export function libraryError(code: string, syscall: string, path: string): Error {
  const { errno, text } = describe(code);
  const words = LIBRARY_TEXTS[code] ?? text[0].toUpperCase() + text.slice(1);
  return Object.assign(new Error(`${code}, ${words} '${path}'`), { errno: -errno, code, path, syscall });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (!signal?.aborted) return;
  const error = new Error('The operation was aborted', { cause: signal.reason });
  throw Object.assign(error, { code: 'ABORT_ERR', name: 'AbortError' });
}

export function unsupported(name: string): Error {
  state.kernel.unsupported(name, currentSource());
  return Object.assign(new Error(`powercut cannot simulate ${name}`), { code: 'ERR_POWERCUT_UNSUPPORTED' });
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** Makes a call, and throws its errno as Node would. */
export function* attempt<Kind extends Result['kind'] = 'ok'>(
  call: Call,
  syscall: string,
  path?: string,
  dest?: string,
): Steps<Extract<Result, { kind: Kind }>> {
  const result = yield call;
  if (result.kind === 'error') throw systemError(result.errno, syscall, path, dest);
  return result as Extract<Result, { kind: Kind }>;
}
