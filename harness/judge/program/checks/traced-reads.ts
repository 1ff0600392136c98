/**
 * Works out what a check may have seen of a state, from a trace that accounts for all that it did. A file is known by
 * the last name of a path alone, which holds however the path was spelt. Where the trace is unclear, the check counts
 * as having seen more.
 */
import { basename } from 'node:path';
import type { Seen } from '../../../explore/program/facts.ts';
import type { Entry, State } from '../../../explore/program/states.ts';
import { HARMLESS_REQUESTS } from '../../../record/traced/file-calls.ts';
import { isStandIn } from '../../../record/traced/folder.ts';
import { isWithin } from '../../../record/traced/paths.ts';
import { textOf } from '../../../record/traced/spelling.ts';
import { callSet, type TraceOptions } from '../../../record/traced/strace.ts';
import { isFlagged, numberIn, REMOVED, type Syscall } from '../../../record/traced/strace-log.ts';
import { callsWhere } from '../../../record/traced/system-calls.ts';
import { BytesSeen } from './bytes-seen.ts';

/** What a stat returns, and the arguments of a program, are not worth fetching. */
export const READING: TraceOptions = {
  hidden: callsWhere(({ check }, name) => check === 'nothing' && name !== 'getsockname'),
  options: ['-s', '0', '-e', `verbose=!${callSet(['stat', 'lstat', 'newfstatat', 'statx', 'statfs', 'execve'])}`],
  isPatient: true,
};

const EVERY_BYTE = Number.POSITIVE_INFINITY;
/** After one of these, the file's bytes can be read under another name, or by Linux itself. */
const PASSES_ON = /^(rename|link|execve)/;

/** Says what a call on a descriptor does with the bytes of its file. */
type ByteUse = 'readsAt' | 'maps' | 'reads' | 'writes' | 'writesAt' | 'seeks' | 'controls';

/** A call of the kind "bytes" that is not listed here may have shown the whole file. */
const BYTE_USES: Readonly<Record<string, ByteUse>> = {
  pread64: 'readsAt',
  preadv: 'readsAt',
  mmap: 'maps',
  read: 'reads',
  readv: 'reads',
  write: 'writes',
  writev: 'writes',
  pwrite64: 'writesAt',
  pwritev: 'writesAt',
  lseek: 'seeks',
  fcntl: 'controls',
  ioctl: 'controls',
};

/** Follows what a check did with one file. */
class FileUse {
  /** No descriptor's offset is past this. */
  private furthestOffset = 0;
  /** Its writes may not go where they say, or may go to another file that the check put in its place. */
  private isUnsure = false;

  constructor(private readonly bytes: BytesSeen) {}

  follow(call: Syscall): void {
    const { name, row } = call;
    this.isUnsure ||= /^(rename|unlink)/.test(name) || isFlagged(call, 'O_APPEND');
    if (PASSES_ON.test(name) || (row?.check === 'bytes' && !this.followBytes(call))) this.bytes.read(0, EVERY_BYTE);
  }

  /** Says whether it knows which bytes the call can have shown. */
  private followBytes({ name, args, value }: Syscall): boolean {
    const use: ByteUse | undefined = BYTE_USES[name];
    const [moved, at] = [Math.max(0, value), numberIn(args[use === 'maps' ? 5 : 3])];
    switch (use) {
      case 'readsAt':
        return this.readFrom(at, at + moved);
      case 'maps':
        // mremap can lengthen a mapping.
        return this.readFrom(at, EVERY_BYTE);
      case 'reads':
        this.furthestOffset += moved;
        return this.readFrom(0, this.furthestOffset);
      case 'writes':
        this.furthestOffset += this.isUnsure ? EVERY_BYTE : moved;
        return true;
      case 'writesAt':
        if (!this.isUnsure) this.bytes.overwrite(at, at + moved);
        return true;
      case 'seeks':
        this.furthestOffset = Math.max(this.furthestOffset, moved);
        return /^SEEK_(SET|CUR|END)$/.test(args[2].text);
      case 'controls':
        return name === 'fcntl' || HARMLESS_REQUESTS.test(args[1].text);
      default:
        return false;
    }
  }

  /** Says whether `from` is an offset at all. */
  private readFrom(from: number, until: number): boolean {
    if (from >= 0) this.bytes.read(from, until);
    return from >= 0;
  }
}

/** Says whether, after a call on this entry, files can be reached by names that say nothing of them. */
function losesTrack({ name }: Syscall, { type }: Entry): boolean {
  return PASSES_ON.test(name) && (type !== 'file' || name.startsWith('execve'));
}

/** Lists the files that one call refers to. */
interface Mentions {
  /** The call's descriptors lead to these paths. */
  readonly descriptorPaths: readonly string[];
  /** Holds the last name of each such path in the state's folder, and of each path that the call gives itself. */
  readonly names: ReadonlySet<string>;
}

function mentionsIn(call: Syscall, dir: string): Mentions {
  const descriptorPaths = [call.result, ...call.args].flatMap(({ path }) => path ?? []);
  const given = (call.row?.paths ?? []).flatMap((at) => call.args[at].strings.map(textOf));
  const paths = [...descriptorPaths.filter((path) => isWithin(path, dir)), ...given];
  return { descriptorPaths, names: new Set(paths.map((path) => basename(path))) };
}

function byLastName(state: State): Map<string, Entry[]> {
  const byName = new Map<string, Entry[]>();
  for (const entry of state) {
    const name = basename(entry.path);
    if (byName.get(name)?.push(entry) === undefined) byName.set(name, [entry]);
  }
  return byName;
}

/** A write counts only once it has returned, and a read as soon as it has begun. */
function effectiveLineOf({ name, began, returned }: Syscall): number {
  return name.startsWith('pwrite') ? returned : began;
}

/** Every name counts as seen. So do the attributes and the size of each file that `isUsed`, or that a symlink could lead to. */
function metadataSeen(state: State, isUsed: (id: number) => boolean): Seen {
  const hasLinks = state.some(({ type, target }) => type === 'symlink' && !isStandIn(target));
  const seen: Seen = [];
  for (const { path, type, id } of state) {
    seen.push(['node', path]);
    if (type === 'dir') seen.push(['names', path]);
    if (hasLinks || type === 'dir' || isUsed(id)) seen.push(['stat', path], ['size', path]);
  }
  return seen;
}

/** `dir` is where the state lay, and `marks` the file that held them. Returns undefined if the check may have seen anything. */
export function seenBy(calls: readonly Syscall[], state: State, dir: string, marks: string): Seen | undefined {
  // An old strace shows a removed file with that ending too.
  if (state.some(({ path }) => path.endsWith(REMOVED))) return undefined;
  const [byName, marksName] = [byLastName(state), basename(marks)];
  const uses = new Map<number, FileUse>();
  const pages: Seen = [];
  let sawMarks = false;
  for (const call of calls.toSorted((left, right) => effectiveLineOf(left) - effectiveLineOf(right))) {
    const { descriptorPaths, names } = mentionsIn(call, dir);
    sawMarks ||= names.has(marksName) || descriptorPaths.some((path) => basename(path) === marksName);
    for (const entry of [...names].flatMap((name) => byName.get(name) ?? [])) {
      if (losesTrack(call, entry)) return undefined;
      const use = uses.get(entry.id) ?? new FileUse(new BytesSeen(pages, entry.path, entry.size));
      uses.set(entry.id, use);
      // A write to another file of the same name overwrites nothing in this one.
      if (!call.name.startsWith('pwrite') || descriptorPaths.includes(dir + entry.path)) use.follow(call);
    }
  }
  return metadataSeen(state, (id) => uses.has(id)).concat(pages, sawMarks ? [['marks', '']] : []);
}
