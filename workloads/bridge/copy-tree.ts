/** cp. It is written on the public functions, so each side may be simulated or real. */
import fs, { type Stats } from 'node:fs';
import { dirname, isAbsolute, join, resolve } from 'node:path';
import { codeOf, refusal } from './errors.ts';

export interface CopyOptions {
  readonly dereference?: boolean;
  readonly errorOnExist?: boolean;
  readonly filter?: (from: string, to: string) => unknown;
  readonly force?: boolean;
  readonly mode?: number;
  readonly preserveTimestamps?: boolean;
  readonly recursive?: boolean;
  readonly verbatimSymlinks?: boolean;
}

type Copying = CopyOptions & { readonly isSync: boolean };

/** A function of node:fs by its promise form's name, or the program's filter, with its arguments. */
type Job = readonly [name: string | ((from: string, to: string) => unknown), ...args: unknown[]];
type Jobs<Value = void> = Generator<Job, Value, unknown>;
type Functions = Record<string, (...args: unknown[]) => unknown>;

const REFUSALS = {
  ERR_FS_CP_EINVAL: ['EINVAL', 'Invalid src or dest'],
  ERR_FS_CP_DIR_TO_NON_DIR: ['EISDIR', 'Cannot overwrite non-directory with directory'],
  ERR_FS_CP_NON_DIR_TO_DIR: ['ENOTDIR', 'Cannot overwrite directory with non-directory'],
  ERR_FS_CP_EEXIST: ['EEXIST', 'Target already exists'],
  ERR_FS_CP_SYMLINK_TO_SUBDIRECTORY: ['EINVAL', 'Cannot overwrite symlink in subdirectory of self'],
  ERR_FS_EISDIR: ['EISDIR', 'Path is a directory'],
} as const;

function refuse(name: keyof typeof REFUSALS, message: string, path: string): Error {
  const [code, title] = REFUSALS[name];
  return refusal(name, title, { code, message, path, syscall: 'cp' });
}

function isWithin(path: string, folder: string): boolean {
  return `${resolve(path)}/`.startsWith(join(resolve(folder), '/'));
}

function* unless<Value>(code: string, job: Job): Jobs<Value | undefined> {
  try {
    return (yield job) as Value;
  } catch (error) {
    if (codeOf(error) !== code) throw error;
    return undefined;
  }
}

function* copy(from: string, to: string, options: Copying, isTop: boolean): Jobs {
  if (options.filter !== undefined && !(yield [options.filter, from, to])) return;
  const look = options.dereference ? 'stat' : 'lstat';
  const source = (yield [look, from]) as Stats;
  const existing = yield* unless<Stats>('ENOENT', [look, to]);
  if (existing?.ino === source.ino && existing.dev === source.dev)
    throw refuse('ERR_FS_CP_EINVAL', 'src and dest cannot be the same', to);
  if (existing !== undefined && existing.isDirectory() !== source.isDirectory()) {
    throw source.isDirectory()
      ? refuse('ERR_FS_CP_DIR_TO_NON_DIR', `cannot overwrite non-directory ${to} with directory ${from}`, to)
      : refuse('ERR_FS_CP_NON_DIR_TO_DIR', `cannot overwrite directory ${to} with non-directory ${from}`, to);
  }
  if (source.isDirectory() && isWithin(to, from))
    throw refuse('ERR_FS_CP_EINVAL', `cannot copy ${from} to a subdirectory of self ${to}`, to);
  if (isTop && !(yield* unless('ENOENT', ['stat', dirname(to)]))) yield ['mkdir', dirname(to), { recursive: true }];

  if (source.isSymbolicLink()) return yield* copyLink(from, to, existing !== undefined, options);
  if (source.isDirectory()) {
    if (!options.recursive) throw refuse('ERR_FS_EISDIR', `${from} is a directory (not copied)`, from);
    if (existing === undefined) yield ['mkdir', to];
    for (const name of (yield ['readdir', from]) as string[])
      yield* copy(join(from, name), join(to, name), options, false);
    if (existing === undefined) yield ['chmod', to, source.mode];
    return;
  }
  if (existing !== undefined) {
    if (options.force === false && options.errorOnExist) throw refuse('ERR_FS_CP_EEXIST', `${to} already exists`, to);
    if (options.force === false) return;
    yield ['unlink', to];
  }
  yield ['copyFile', from, to, options.mode];
  if (options.preserveTimestamps) yield ['utimes', to, source.atime, source.mtime];
  yield ['chmod', to, source.mode];
}

function* copyLink(from: string, to: string, exists: boolean, { verbatimSymlinks, isSync }: Copying): Jobs {
  const text = (yield ['readlink', from]) as string;
  const target = verbatimSymlinks || isAbsolute(text) ? text : resolve(dirname(from), text);
  const old = exists ? yield* unless<string>('EINVAL', ['readlink', to]) : undefined;
  if (old !== undefined) {
    const oldTarget = resolve(dirname(to), old);
    if (isWithin(oldTarget, target))
      throw refuse('ERR_FS_CP_EINVAL', `cannot copy ${target} to a subdirectory of self ${oldTarget}`, to);
    // Node's forms differ in which of the two links they follow.
    if (((yield ['stat', isSync ? to : from]) as Stats).isDirectory() && isWithin(target, oldTarget))
      throw refuse('ERR_FS_CP_SYMLINK_TO_SUBDIRECTORY', `cannot overwrite ${oldTarget} with ${target}`, to);
    yield ['unlink', to];
  }
  yield ['symlink', target, to];
}

export function copyTreeSync(from: string, to: string, options: CopyOptions = {}): void {
  const jobs = copy(from, to, { ...options, isSync: true }, true);
  for (let next = jobs.next(); !next.done; ) {
    const [name, ...args] = next.value;
    let value: unknown;
    try {
      value = Reflect.apply(typeof name === 'string' ? (fs as unknown as Functions)[`${name}Sync`] : name, fs, args);
    } catch (error) {
      next = jobs.throw(error);
      continue;
    }
    next = jobs.next(value);
  }
}

export async function copyTree(from: string, to: string, options: CopyOptions = {}): Promise<void> {
  const jobs = copy(from, to, { ...options, isSync: false }, true);
  for (let next = jobs.next(); !next.done; ) {
    const [name, ...args] = next.value;
    const job = async (): Promise<unknown> =>
      Reflect.apply(typeof name === 'string' ? (fs.promises as unknown as Functions)[name] : name, fs, args);
    next = await job().then(
      (value) => jobs.next(value),
      (error) => jobs.throw(error),
    );
  }
}
