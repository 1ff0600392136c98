/** The two native ways to copy a file: libuv's, and the C++ library's. Either side may be on the real disk. */
import { constants } from 'node:fs';
import type { Attributes } from '../../engine/fs/calls.ts';
import { type Found, find, setTimes } from './attributes.ts';
import { close, open, readWhole, truncate, using, writeAll } from './contents.ts';
import { attempt, codeOf, systemError } from './errors.ts';
import type { Steps } from './kernel.ts';
import type { BridgePath } from './places.ts';
import { copyFileKeepsAttributes } from './probes.ts';
import { real } from './real.ts';

const { O_RDONLY, O_WRONLY, O_CREAT, O_EXCL, O_TRUNC, COPYFILE_EXCL, COPYFILE_FICLONE_FORCE } = constants;

function* load(from: BridgePath): Steps<Uint8Array> {
  return from.isSimulated ? ((yield* readWhole(from, O_RDONLY)) as Buffer) : real.readFileSync(from.path);
}

function* set(fd: number, attributes: Partial<Attributes>): Steps {
  yield* attempt({ op: 'fsetattr', fd, set: attributes }, 'fchmod');
}

function* copyOut(from: BridgePath, to: BridgePath, source: Found, isExclusive: boolean): Steps {
  real.writeFileSync(to.path, yield* load(from), { flag: isExclusive ? 'wx' : 'w' });
  real.chmodSync(to.path, source.mode);
}

function* fill(fd: number, from: BridgePath, source: Found, how: number): Steps {
  if ((how & COPYFILE_EXCL) === 0) {
    if ((yield* find(fd, true)).identity === source.identity) return;
    yield* truncate(fd, 0);
  }
  if (copyFileKeepsAttributes()) {
    yield* setTimes(fd, true, source.atime, source.mtime);
    // A user who may not give the file away still gets a copy.
    yield { op: 'fsetattr', fd, set: { uid: source.uid, gid: source.gid } };
  }
  yield* set(fd, { mode: source.mode });
  if ((how & COPYFILE_FICLONE_FORCE) !== 0) throw systemError(source.type === 'dir' ? 'EISDIR' : 'ENOTSUP', 'copyfile');
  yield* writeAll(fd, yield* load(from));
}

/** libuv's. Once it has opened the destination, a failure removes it, even if it was there before. */
export function* copyFile(from: BridgePath, to: BridgePath, how: number): Steps {
  const isExclusive = (how & COPYFILE_EXCL) !== 0;
  try {
    const source = yield* find(from, true);
    // A source that may not be read fails before the destination is touched.
    if (from.isSimulated) yield* close(yield* open(from, O_RDONLY, 0));
    else real.accessSync(from.path, constants.R_OK);
    if (!to.isSimulated) {
      if ((how & COPYFILE_FICLONE_FORCE) !== 0) throw systemError('EXDEV', 'copyfile');
      return yield* copyOut(from, to, source, isExclusive);
    }
    const fd = yield* open(to, O_WRONLY | O_CREAT | (isExclusive ? O_EXCL : 0), source.mode);
    try {
      try {
        yield* fill(fd, from, source, how);
      } finally {
        yield* close(fd);
      }
    } catch (error) {
      yield { op: 'unlink', path: to.path };
      throw error;
    }
  } catch (error) {
    if (!(error instanceof Error && 'syscall' in error)) throw error;
    throw systemError(codeOf(error) as string, 'copyfile', from.shown, to.shown);
  }
}

/** The C++ library's, which the native parts of cpSync use. It truncates as it opens, and removes nothing. */
export function* copyInPlace(from: BridgePath, to: BridgePath, source: Found, isExclusive: boolean): Steps {
  if (!to.isSimulated) return yield* copyOut(from, to, source, isExclusive);
  const data = yield* load(from);
  yield* using(to, O_WRONLY | O_CREAT | (isExclusive ? O_EXCL : O_TRUNC), 0o200, function* (fd) {
    yield* set(fd, { mode: source.mode });
    yield* writeAll(fd, data);
  });
}
