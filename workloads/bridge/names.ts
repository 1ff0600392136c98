/** The operations that make, move, remove, list and resolve names. */
import { constants } from 'node:fs';
import { dirname, join } from 'node:path';
import { type Encoding, encodeName } from './arguments.ts';
import { statOf } from './attributes.ts';
import { attempt, codeOf, libraryError, systemError } from './errors.ts';
import { type Steps, state } from './kernel.ts';
import { type BridgePath, childOf, isUnderDir, placeOf, textOf } from './places.ts';
import { rmSyncFollowsLinks } from './probes.ts';
import { real } from './real.ts';

export function* move(op: 'rename' | 'link', from: BridgePath, to: BridgePath): Steps {
  if (from.isSimulated !== to.isSimulated) throw systemError('EXDEV', op, from.shown, to.shown);
  yield* attempt({ op, from: from.path, to: to.path }, op, from.shown, to.shown);
}

export function* symlink(given: unknown, { path, shown }: BridgePath): Steps {
  const target = textOf(given) as string;
  state.hasSymlinks = true;
  yield* attempt({ op: 'symlink', target, path }, 'symlink', target, shown);
}

export function* readlink({ path, shown }: BridgePath, encoding?: Encoding): Steps<string | Buffer> {
  const { target } = yield* attempt<'target'>({ op: 'readlink', path }, 'readlink', shown);
  return encodeName(target, encoding);
}

export function* unlink({ path, shown }: BridgePath): Steps {
  yield* attempt({ op: 'unlink', path }, 'unlink', shown);
}

/** With `recursive`, returns the first directory that it made. */
export function* mkdir(place: BridgePath, given: number, recursive: boolean): Steps<string | undefined> {
  const mode = given & ~state.umask & 0o1777;
  if (!recursive) return void (yield* attempt({ op: 'mkdir', path: place.path, mode }, 'mkdir', place.shown));
  let first: string | undefined;
  for (const pending = [place]; pending.length > 0; ) {
    const next = pending.pop() as BridgePath;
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
export function* mkdtemp(template: BridgePath, encoding?: Encoding): Steps<string | Buffer> {
  for (;;) {
    const suffix = (state.temporaries++).toString(36).padStart(6, 'a');
    const [path, shown] = [template.path, template.shown].map((text) => text.slice(0, -suffix.length) + suffix);
    const result = yield { op: 'mkdir', path, mode: 0o700 & ~state.umask };
    if (result.kind !== 'error') return encodeName(shown, encoding);
    if (result.errno !== 'EEXIST') throw systemError(result.errno, 'mkdtemp', template.shown);
  }
}

export function* rmdir({ path, shown }: BridgePath): Steps {
  yield* attempt({ op: 'rmdir', path }, 'rmdir', shown);
}

/** The rmSync that Node.js 23 and later have in C++. */
export function* removeNatively(place: BridgePath, recursive: boolean): Steps {
  const own = yield { op: 'lstat', path: place.path };
  const isLink = own.kind === 'stat' && own.stat.type === 'symlink';
  const followed = isLink && rmSyncFollowsLinks() ? placeOf(place.shown, true) : undefined;
  if (followed?.isSimulated === false && !real.existsSync(followed.path)) return;
  const found = followed?.isSimulated ? yield { op: 'stat', path: place.path } : own;
  if (found.kind === 'error' && (found.errno === 'ENOENT' || found.errno === 'ENOTDIR')) return;
  if (found.kind === 'stat' && found.stat.type === 'dir' && !recursive)
    throw Object.assign(new Error(`Path is a directory: ${place.shown}`), { code: 'ERR_FS_EISDIR' });
  try {
    yield* removeTree(place);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw libraryError(codeOf(error) as string, 'rm', place.shown);
  }
}

function* removeTree(place: BridgePath): Steps {
  if ((yield* statOf(place, false, 'lstat')).type !== 'dir') return yield* unlink(place);
  for (const name of inDiskOrder(yield* namesIn(place, 'opendir'))) yield* removeTree(childOf(place, name));
  yield* rmdir(place);
}

/** A real directory gives its entries in an order of its own, which libuv's scandir alone sorts. The seed picks one. */
export function inDiskOrder(names: readonly string[]): string[] {
  const order = [...names];
  for (let at = 0; at < order.length - 1; at++) {
    const other = at + state.kernel.pick(order.length - at);
    [order[at], order[other]] = [order[other], order[at]];
  }
  return order;
}

/** Sorted by their bytes, as libuv sorts them. */
export function* namesIn({ path, shown }: BridgePath, syscall: string): Steps<string[]> {
  const { names } = yield* attempt<'names'>({ op: 'readdir', path }, syscall, shown);
  return names
    .map((name) => Buffer.from(name))
    .sort(Buffer.compare)
    .map(String);
}

const ENTRY_TYPES = constants as unknown as Record<string, number>;
const ENTRY_TYPE_NAMES = { file: 'UV_DIRENT_FILE', dir: 'UV_DIRENT_DIR', symlink: 'UV_DIRENT_LINK' };

/** A listing brings the types with it, so this is no step of its own. */
export function entryTypeOf({ path }: BridgePath, name: string): number {
  const found = state.kernel.call({ op: 'lstat', path: `${path}/${name}` });
  return ENTRY_TYPES[found.kind === 'stat' ? ENTRY_TYPE_NAMES[found.stat.type] : 'UV_DIRENT_UNKNOWN'];
}

export function isDirectoryEntry(type: number): boolean {
  return type === ENTRY_TYPES.UV_DIRENT_DIR;
}

export function* readdir(place: BridgePath, encoding: Encoding, withTypes: boolean): Steps<unknown[]> {
  const names = yield* namesIn(place, 'scandir');
  const encoded = names.map((name) => encodeName(name, encoding));
  return withTypes ? [encoded, names.map((name) => entryTypeOf(place, name))] : encoded;
}

/** Node.js 26's. With types, it gives the names, their types, how many each directory has, and the directories. */
export function* readdirRecursive(top: BridgePath, encoding: Encoding, withTypes: boolean): Steps<unknown[]> {
  const [names, types, counts, directories]: [unknown[], number[], number[], string[]] = [[], [], [], ['']];
  for (const directory of directories) {
    const place = directory === '' ? top : childOf(top, directory, true);
    if (!place.isSimulated) {
      for (const name of real.readdirSync(place.path, { recursive: true, encoding: 'utf8' }))
        names.push(encodeName(join(directory, name), encoding));
      continue;
    }
    const entries = yield* namesIn(place, 'scandir');
    counts.push(entries.length);
    for (const name of entries) {
      const type = entryTypeOf(place, name);
      names.push(encodeName(withTypes ? name : join(directory, name), encoding));
      types.push(type);
      // Without types, Node descends into symlinks too.
      if (withTypes ? isDirectoryEntry(type) : kindOf(childOf(place, name, true)) === 1)
        directories.push(join(directory, name));
    }
  }
  return withTypes ? [names, types, counts, directories] : names;
}

/** What the binding's internalModuleStat gives: 1 for a directory, 0 for a file, and a negative number for neither. */
export function kindOf({ path, isSimulated }: BridgePath): number {
  if (!isSimulated) return real.existsSync(path) ? Number(real.statSync(path).isDirectory()) : -1;
  const found = state.kernel.call({ op: 'stat', path });
  return found.kind === 'stat' ? Number(found.stat.type === 'dir') : -1;
}

export function* realpath(place: BridgePath, encoding?: Encoding): Steps<string | Buffer> {
  yield* statOf(place, true, 'realpath');
  let rest = place.path.split('/');
  let at = '/';
  while (rest.length > 0) {
    at = join(at, rest.shift() as string);
    if (!isUnderDir(at) || (yield* statOf(placeOf(at, false), false, 'lstat')).type !== 'symlink') continue;
    const target = (yield* readlink(placeOf(at, false))) as string;
    rest = [target.startsWith('/') ? '' : dirname(at), target, ...rest].join('/').split('/');
    at = '/';
  }
  return encodeName(at, encoding);
}
