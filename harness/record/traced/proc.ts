/** Reads what /proc tells of a process. */
import { readFileSync } from 'node:fs';

/** A region is a shared mapping of a file. */
export interface Region {
  readonly from: number;
  readonly until: number;
  /** The mapping begins at this offset in the file. */
  readonly offset: number;
  readonly inode: number;
  readonly path: string;
}

type Pid = number | 'self';

const SHARED_REGION = /^(\w+)-(\w+) ...s (\w+) \S+ (\d+) +(\/.*?)(?: \(deleted\))?$/gm;

/** Unlike `procFile`, this throws if the process is gone or cannot be read. */
function demandProcFile(pid: Pid, name: string): string {
  return readFileSync(`/proc/${pid}/${name}`, 'utf8');
}

export function procFile(pid: Pid, name: string): string {
  try {
    return demandProcFile(pid, name);
  } catch {
    return '';
  }
}

/** Returns undefined if `look` finds its process or descriptor gone, which can happen at any time. */
export function unlessGone<Result>(look: () => Result): Result | undefined {
  try {
    return look();
  } catch (error) {
    if (/^(ENOENT|ESRCH)$/.test((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw error;
  }
}

/** Returns the fields of /proc/PID/stat that follow the name, from the state on. */
export function statFieldsOf(pid: number): string[] {
  const text = procFile(pid, 'stat');
  return text.slice(text.lastIndexOf(')') + 2).split(' ');
}

/** Returns the first number on a line such as "PPid: 1". */
export function numberAfter(label: string, text: string, base = 10): number {
  return Number.parseInt(new RegExp(`^${label}:\\s*(\\d+)`, 'm').exec(text)?.[1] ?? '', base);
}

export function statusField(thread: number, field: 'Tgid' | 'TracerPid'): number {
  return numberAfter(field, demandProcFile(thread, 'status'));
}

/** Node.js has no name for this flag of a descriptor. */
export const O_PATH = 0o10000000;

export function descriptorOf(pid: Pid, fd: number): { position: number; flags: number } {
  const info = demandProcFile(pid, `fdinfo/${fd}`);
  return { position: numberAfter('pos', info), flags: numberAfter('flags', info, 8) };
}

function regionsIn(text: string): Region[] {
  return Array.from(text.matchAll(SHARED_REGION), (match) => {
    const [from, until, offset] = match.slice(1, 4).map((digits) => Number.parseInt(digits, 16));
    return { from, until, offset, inode: Number(match[4]), path: match[5] };
  });
}

export function sharedRegionsOf(pid: number): Region[] {
  return regionsIn(procFile(pid, 'maps'));
}

/** Linux treats a shared mapping of a file that was opened only for reading as private, and an msync does nothing for it. */
export function syncableRegionsOf(thread: number): Region[] {
  const entries = demandProcFile(thread, 'smaps').split(/^(?=[0-9a-f]+-[0-9a-f]+ )/m);
  return entries.filter((entry) => /^VmFlags:.* sh\b/m.test(entry)).flatMap(regionsIn);
}
