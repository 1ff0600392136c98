/** Finds the processes that stem from a command which powercut started, however far they have strayed, and kills them. */
import { readdirSync } from 'node:fs';
import { findProgram } from '../../../oracles/e2fsck/programs.ts';
import { digest } from '../../digest.ts';
import { numberAfter, procFile } from './proc.ts';

/** Each command has a tag in this variable: the test's own folder, a slash, and a name. */
export const TAG_VARIABLE = 'POWERCUT_TAG';

/** A process can fork between being found and being killed, so the search is made again. */
const MOST_ROUNDS = 100;
/** A process that was killed holds its locks until it has given back its memory. One that is stuck may never end. */
const MOST_DYING_MILLIS = 5000;

interface Process {
  readonly pid: number;
  /** These are the process's parent, its tracer, and the leader of its session. */
  readonly relatives: readonly number[];
  readonly tracer: number;
}

/**
 * Servers such as Redis and nginx leave their session, and overwrite their environment with a title. So a tag is also put
 * into the limit on file locks, which every child inherits, and which Linux neither enforces nor changes.
 * Eleven digits stand for the test and seven for the name, so the limit of a whole test is a prefix.
 */
function limitFor(tag: string): string {
  const digitsOf = (text: string, count: number): string =>
    String(Number.parseInt(digest(text).slice(0, 12), 16) % 10 ** count).padStart(count, '0');
  return `1${digitsOf(folderOf(tag), 10)}${tag === folderOf(tag) ? '' : digitsOf(tag, 7)}`;
}

let mayLimitLocks: boolean | undefined;
let prlimit: { readonly path: string | undefined } | undefined;

/** Returns the soft limit on file locks that stands for a tag, or undefined if the hard limit does not allow it. */
export function lockLimitOf(tag: string): string | undefined {
  mayLimitLocks ??= /^Max file locks +\S+ +unlimited/m.test(procFile('self', 'limits'));
  return mayLimitLocks ? limitFor(tag) : undefined;
}

/** Returns the words to put before a command, so that it gets the tag. */
export function tagging(tag: string): string[] {
  const limit = lockLimitOf(tag);
  prlimit ??= { path: findProgram('prlimit') };
  return prlimit.path === undefined || limit === undefined ? [] : [prlimit.path, `--locks=${limit}:`, '--'];
}

function folderOf(tag: string): string {
  return tag.slice(0, tag.lastIndexOf('/') + 1);
}

/**
 * Takes the text of /proc/PID/status. A process is alive even if its first thread is a zombie while the others go on.
 */
function isAlive(status: string): boolean {
  return /^State:\s*[^ZX\s]/m.test(status) || numberAfter('Threads', status) > 1;
}

function livingProcesses(): Process[] {
  const pids = process.platform === 'linux' ? readdirSync('/proc').filter((name) => /^\d+$/.test(name)) : [];
  return pids.map(Number).flatMap((pid) => {
    const status = procFile(pid, 'status');
    const [parent, tracer, session] = ['PPid', 'TracerPid', 'NSsid'].map((field) => numberAfter(field, status));
    return isAlive(status) && pid !== process.pid ? { pid, relatives: [parent, tracer, session], tracer } : [];
  });
}

/** A tag that ends in a slash stands for all the commands of that test. */
function descendantsOf(tag: string): Process[] {
  const isWholeTest = tag === folderOf(tag);
  const limit = ` ${limitFor(tag)}`;
  const isTagged = ({ pid }: Process): boolean =>
    procFile(pid, 'environ').includes(`${TAG_VARIABLE}=${tag}${isWholeTest ? '' : '\0'}`) ||
    procFile(pid, 'limits').includes(limit);
  const all = livingProcesses();
  const found = new Map(all.filter(isTagged).map((each) => [each.pid, each]));
  for (let count = 0; count < found.size; ) {
    count = found.size;
    for (const each of all) if (each.relatives.some((pid) => found.has(pid))) found.set(each.pid, each);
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
    // The process has ended.
  }
}

/**
 * Kills the tagged processes, waits until they are gone, and says whether any was being traced. A tracer is killed
 * last, since its tracees are recognised by it.
 */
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
  const deadline = performance.now() + MOST_DYING_MILLIS;
  for (const pid of killed) {
    while (isAlive(procFile(pid, 'status')) && performance.now() < deadline)
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
  }
  return wasTraced;
}
