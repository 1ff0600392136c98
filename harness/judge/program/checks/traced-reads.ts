/**
 * Works out what a check may have seen of a state, from a trace that accounts for all that it did. A file is known by the last
 * name of a path alone, which holds however the path was spelt. Wherever something is unclear, the check saw more.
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

/** What was done with one file. */
class Use {
  /** No descriptor's offset is past this. */
  private reach = 0;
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
    const moved = Math.max(0, value);
    const at = numberIn(args[name === 'mmap' ? 5 : 3]);
    switch (name) {
      case 'pread64':
      case 'preadv':
      case 'mmap':
        // mremap can lengthen a mapping.
        if (at >= 0) this.bytes.read(at, name === 'mmap' ? EVERY_BYTE : at + moved);
        return at >= 0;
      case 'read':
      case 'readv':
        this.reach += moved;
        this.bytes.read(0, this.reach);
        return true;
      case 'write':
      case 'writev':
        this.reach += this.isUnsure ? EVERY_BYTE : moved;
        return true;
      case 'pwrite64':
      case 'pwritev':
        if (!this.isUnsure) this.bytes.overwrite(at, at + moved);
        return true;
      case 'lseek':
        this.reach = Math.max(this.reach, moved);
        return /^SEEK_(SET|CUR|END)$/.test(args[2].text);
      default:
        return name === 'fcntl' || (name === 'ioctl' && HARMLESS_REQUESTS.test(args[1].text));
    }
  }
}

/** Whether, after a call on this entry, files can be reached by names that say nothing of them. */
function losesTrack({ name }: Syscall, { type }: Entry): boolean {
  return PASSES_ON.test(name) && (type !== 'file' || name.startsWith('execve'));
}

/** `dir` is where the state lay, and `marks` the file that held them. Undefined if it may have seen anything. */
export function seenBy(calls: readonly Syscall[], state: State, dir: string, marks: string): Seen | undefined {
  // An old strace shows a removed file so too.
  if (state.some(({ path }) => path.endsWith(REMOVED))) return undefined;
  const byName = new Map<string, Entry[]>();
  for (const entry of state) {
    const name = basename(entry.path);
    if (byName.get(name)?.push(entry) === undefined) byName.set(name, [entry]);
  }
  const uses = new Map<number, Use>();
  const pages: Seen = [];
  let sawMarks = false;
  // A write counts only once it has returned, and a read as soon as it has begun.
  const placeOf = ({ name, began, returned }: Syscall): number => (name.startsWith('pwrite') ? returned : began);
  const marksName = basename(marks);
  for (const call of calls.toSorted((left, right) => placeOf(left) - placeOf(right))) {
    const [names, inside] = [new Set<string>(), [] as string[]];
    for (const { path } of [call.result, ...call.args]) {
      if (path === undefined) continue;
      sawMarks ||= basename(path) === marksName;
      if (isWithin(path, dir)) inside.push(path);
    }
    for (const path of inside) names.add(basename(path));
    for (const at of call.row?.paths ?? [])
      for (const bytes of call.args[at].strings) names.add(basename(textOf(bytes)));
    sawMarks ||= names.has(marksName);
    for (const entry of [...names].flatMap((name) => byName.get(name) ?? [])) {
      if (losesTrack(call, entry)) return undefined;
      const use = uses.get(entry.id) ?? new Use(new BytesSeen(pages, entry.path, entry.size));
      uses.set(entry.id, use);
      // A write to a namesake overwrites nothing here.
      if (!call.name.startsWith('pwrite') || inside.includes(dir + entry.path)) use.follow(call);
    }
  }
  const hasLinks = state.some(({ type, target }) => type === 'symlink' && !isStandIn(target));
  const seen: Seen = [];
  for (const { path, type, id } of state) {
    seen.push(['node', path]);
    if (type === 'dir') seen.push(['names', path]);
    if (hasLinks || type === 'dir' || uses.has(id)) seen.push(['stat', path], ['size', path]);
  }
  return seen.concat(pages, sawMarks ? [['marks', '']] : []);
}
