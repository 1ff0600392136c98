/** The operations that make, move, remove, list and resolve names. */
import { constants, type Dirent } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import type { NodeType } from '../../engine/fs/calls.ts';
import { encodeName, type Mode, modeOf, type Options, type OptionsOrEncoding, optionsOf } from './arguments.ts';
import { statOf } from './attributes.ts';
import { attempt, codeOf, refusal, systemError } from './errors.ts';
import { type Steps, state } from './kernel.ts';
import { childOf, isUnderDir, type Place, placeOf, textOf } from './places.ts';
import { real } from './real.ts';

export function* move(op: 'rename' | 'link', from: Place, to: Place): Steps {
  if (from.isSimulated !== to.isSimulated) throw systemError('EXDEV', op, from.shown, to.shown);
  yield* attempt({ op, from: from.path, to: to.path }, op, from.shown, to.shown);
}

export function* symlink(given: unknown, { path, shown }: Place): Steps {
  const target = textOf(given) as string;
  state.hasSymlinks = true;
  yield* attempt({ op: 'symlink', target, path }, 'symlink', target, shown);
}

export function* readlink({ path, shown }: Place, options?: OptionsOrEncoding): Steps<string | Buffer> {
  const { target } = yield* attempt<'target'>({ op: 'readlink', path }, 'readlink', shown);
  return encodeName(target, optionsOf(options));
}

export function* unlink({ path, shown }: Place): Steps {
  yield* attempt({ op: 'unlink', path }, 'unlink', shown);
}

/** With `recursive`, returns the first directory that it made. */
export function* mkdir(place: Place, given?: Options | Mode | null): Steps<string | undefined> {
  const options = typeof given === 'object' ? (given ?? {}) : { mode: given };
  const mode = modeOf(options.mode ?? 0o777) & ~state.umask & 0o1777;
  if (!options.recursive) return void (yield* attempt({ op: 'mkdir', path: place.path, mode }, 'mkdir', place.shown));
  let first: string | undefined;
  for (const pending = [place]; pending.length > 0; ) {
    const next = pending.pop() as Place;
    const made = yield { op: 'mkdir', path: next.path, mode };
    if (made.kind !== 'error') {
      first ??= next.shown;
      continue;
    }
    const parent = placeOf(next.shown.slice(0, next.shown.lastIndexOf('/')) || '.', false);
    if (made.errno === 'ENOENT' && parent.isSimulated && next.shown.includes('/')) {
      pending.push(next, parent);
      continue;
    }
    const found = ['ENOTDIR', 'EACCES'].includes(made.errno) ? made : yield { op: 'stat', path: next.path };
    if (found.kind === 'stat' && found.stat.type === 'dir') continue;
    const errno = found.kind === 'error' ? found.errno : pending.length > 0 ? 'ENOTDIR' : 'EEXIST';
    throw systemError(errno, 'mkdir', place.shown);
  }
  return first;
}

/** The names count up, so that a run repeats itself. */
export function* mkdtemp(template: Place, options?: OptionsOrEncoding): Steps<string | Buffer> {
  for (;;) {
    const suffix = (state.temporaries++).toString(36).padStart(6, 'a');
    const [path, shown] = [template.path, template.shown].map((text) => text.slice(0, -suffix.length) + suffix);
    const result = yield { op: 'mkdir', path, mode: 0o700 & ~state.umask };
    if (result.kind !== 'error') return encodeName(shown, optionsOf(options));
    if (result.errno !== 'EEXIST') throw systemError(result.errno, 'mkdtemp', template.shown);
  }
}

export function* rmdir(place: Place, options?: Options): Steps {
  if (options?.recursive && (yield* statOf(place, false, 'lstat')).type === 'dir') yield* removeTree(place);
  else yield* attempt({ op: 'rmdir', path: place.path }, 'rmdir', place.shown);
}

export function* rm(place: Place, options?: Options): Steps {
  const found = yield { op: 'lstat', path: place.path };
  if (found.kind === 'error' && !(options?.force && found.errno === 'ENOENT'))
    throw systemError(found.errno, 'lstat', place.shown);
  if (found.kind !== 'stat') return;
  if (found.stat.type === 'dir' && !options?.recursive) {
    const about = { code: 'EISDIR', message: 'is a directory', path: place.shown, syscall: 'rm' };
    throw refusal('ERR_FS_EISDIR', 'Path is a directory', about);
  }
  yield* removeTree(place);
}

export function rmSync(place: Place, options?: Options): Steps {
  return options?.force && options.recursive ? removeTree(place) : rm(place, options);
}

/** What someone else removes meanwhile is no error. */
function* removeTree(place: Place): Steps {
  try {
    const found = yield { op: 'lstat', path: place.path };
    if (found.kind !== 'stat' || found.stat.type !== 'dir') return yield* unlink(place);
    const result = yield { op: 'rmdir', path: place.path };
    if (result.kind !== 'error') return;
    if (result.errno !== 'ENOTEMPTY') throw systemError(result.errno, 'rmdir', place.shown);
    for (const name of yield* namesIn(place, 'scandir')) yield* removeTree(childOf(place, name));
    yield* rmdir(place);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}

/** Sorted by their bytes, as libuv sorts them. */
function* namesIn({ path, shown }: Place, syscall: string): Steps<string[]> {
  const { names } = yield* attempt<'names'>({ op: 'readdir', path }, syscall, shown);
  return names
    .map((name) => Buffer.from(name))
    .sort(Buffer.compare)
    .map(String);
}

const ENTRY_TYPES = constants as unknown as Record<string, number>;
const ENTRY_TYPE_NAMES = { file: 'UV_DIRENT_FILE', dir: 'UV_DIRENT_DIR', symlink: 'UV_DIRENT_LINK' };

function direntOf(name: string | Buffer, type: NodeType, parent: string): Dirent {
  return Reflect.construct(real.Dirent, [name, ENTRY_TYPES[ENTRY_TYPE_NAMES[type]], parent]);
}

export function* readdir(
  top: Place,
  given?: OptionsOrEncoding,
  syscall = 'scandir',
  /** Which of the directories found so far is listed next: the first or the last. */
  take: 'shift' | 'pop' = 'shift',
): Steps<(string | Buffer | Dirent)[]> {
  const options = optionsOf(given);
  const entries: (string | Buffer | Dirent)[] = [];
  const pending = [{ place: top, prefix: '' }];
  for (let next = pending[take](); next !== undefined; next = pending[take]()) {
    const { place, prefix } = next;
    if (!place.isSimulated) {
      const names = real.readdirSync(place.path, { recursive: true, encoding: 'utf8' });
      entries.push(...names.map((name) => encodeName(prefix + name, options)));
      continue;
    }
    for (const name of yield* namesIn(place, syscall)) {
      if (!options.withFileTypes) entries.push(encodeName(prefix + name, options));
      if (!options.withFileTypes && !options.recursive) continue;
      // Without file types, Node descends into symlinks too.
      const child = placeOf(join(place.shown, name), !options.withFileTypes);
      const found = state.kernel.call({ op: options.withFileTypes ? 'lstat' : 'stat', path: `${place.path}/${name}` });
      if (found.kind === 'stat' && options.withFileTypes)
        entries.push(direntOf(encodeName(name, options), found.stat.type, place.shown));
      const isDirectory = child.isSimulated
        ? found.kind === 'stat' && found.stat.type === 'dir'
        : real.statSync(child.path, { throwIfNoEntry: false })?.isDirectory();
      if (options.recursive && isDirectory) pending.push({ place: child, prefix: `${prefix}${name}/` });
    }
  }
  return entries;
}

/** The system's realpath, which fs.promises and realpath.native use. */
export function* realpathNative(place: Place, options?: OptionsOrEncoding): Steps<string | Buffer> {
  yield* statOf(place, true, 'realpath');
  return encodeName(yield* resolveLinks(place.path, false), optionsOf(options));
}

/** Node's own realpath. It takes ".." out by the letter first, and fails in lstat or stat. */
export function* realpath(place: Place, options?: OptionsOrEncoding): Steps<string | Buffer> {
  return encodeName(yield* resolveLinks(resolve(place.shown), true), optionsOf(options));
}

function* resolveLinks(path: string, byTheLetter: boolean): Steps<string> {
  let rest = path.split('/');
  let at = '/';
  while (rest.length > 0) {
    at = join(at, rest.shift() as string);
    if (!isUnderDir(at) || (yield* statOf(placeOf(at, false), false, 'lstat')).type !== 'symlink') continue;
    const followed = placeOf(at, true);
    if (followed.isSimulated) yield* statOf(followed, true, 'stat');
    const target = (yield* readlink(placeOf(at, false))) as string;
    const base = target.startsWith('/') ? '' : dirname(at);
    rest = (byTheLetter ? resolve(base, target, ...rest) : [base, target, ...rest].join('/')).split('/');
    at = '/';
  }
  return isUnderDir(at) ? at : real.realpathSync(at);
}
