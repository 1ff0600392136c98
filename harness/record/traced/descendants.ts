/** Finds the processes that stem from a command which powercut started, however far they have strayed, and kills them. */
import { readdirSync } from 'node:fs';
import { findProgram } from '../../../oracles/e2fsck/programs.ts';
import { digest } from '../../digest.ts';
import { numberAfter, procFile } from './proc.ts';

/** Each command has a tag in this variable: the test's own folder, a slash, and a name. */
export const TAG_VARIABLE = 'POWERCUT_TAG';

/** A process can fork between being found and being killed, so the search is made again. */
const MOST_ROUNDS = 100;

interface Process {
  readonly pid: number;
  /** Its parent, its tracer, and the leader of its session. */
  readonly kin: readonly number[];
  readonly tracer: number;
}

/**
 * Servers such as Redis and nginx leave their session, and overwrite their environment with a title. So a tag is also put
 * into the limit on file locks, which every child inherits, and which Linux neither enforces nor changes.
 */
function limitFor(tag: string): number {
  return 2 ** 40 + Number.parseInt(digest(tag).slice(0, 10), 16);
}

/** What to put before a command that runs without strace. */
export function tagging(tag: string): string[] {
  const prlimit = findProgram('prlimit');
  const isFree = /^Max file locks +\S+ +unlimited/m.test(procFile('self', 'limits'));
  return prlimit !== undefined && isFree ? [prlimit, `--locks=${limitFor(folderOf(tag))}:`, '--'] : [];
}

function folderOf(tag: string): string {
  return tag.slice(0, tag.lastIndexOf('/') + 1);
}

function livingProcesses(): Process[] {
  const pids = process.platform === 'linux' ? readdirSync('/proc').filter((name) => /^\d+$/.test(name)) : [];
  return pids.map(Number).flatMap((pid) => {
    const status = procFile(pid, 'status');
    const [parent, tracer, session, threads] = ['PPid', 'TracerPid', 'NSsid', 'Threads'].map((field) =>
      numberAfter(field, status),
    );
    const isAlive = /^State:\s*[^ZX\s]/m.test(status) || threads > 1;
    return isAlive && pid !== process.pid ? { pid, kin: [parent, tracer, session], tracer } : [];
  });
}

/** A tag that ends in a slash stands for all of that test. */
function descendantsOf(tag: string): Process[] {
  const isWholeTest = tag === folderOf(tag);
  const limit = ` ${limitFor(folderOf(tag))} `;
  const isTagged = ({ pid }: Process): boolean =>
    procFile(pid, 'environ').includes(`${TAG_VARIABLE}=${tag}${isWholeTest ? '' : '\0'}`) ||
    (isWholeTest && procFile(pid, 'limits').includes(limit));
  const all = livingProcesses();
  const found = new Map(all.filter(isTagged).map((each) => [each.pid, each]));
  for (let count = 0; count < found.size; ) {
    count = found.size;
    for (const each of all) if (each.kin.some((pid) => found.has(pid))) found.set(each.pid, each);
  }
  return [...found.values()];
}

export function descendantPids(tag: string): number[] {
  return descendantsOf(tag).map(({ pid }) => pid);
}

export function kill(pid: number): void {
  try {
    process.kill(pid, 'SIGKILL');
  } catch {
    // It has ended.
  }
}

/** Says whether any of them was being traced. A tracer goes last, since it is what tells whose its processes are. */
export function killDescendants(tag: string): boolean {
  let wasTraced = false;
  const killed = new Set<number>();
  for (let round = 0; round < MOST_ROUNDS; round++) {
    const left = descendantsOf(tag).filter(({ pid }) => !killed.has(pid));
    if (left.length === 0) break;
    const traced = left.filter(({ tracer }) => tracer > 0);
    wasTraced ||= traced.length > 0;
    for (const { pid } of traced.length > 0 ? traced : left) {
      kill(pid);
      killed.add(pid);
    }
  }
  return wasTraced;
}
