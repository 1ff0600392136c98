/** Reads from /proc which files a process has mapped as shared. */
import { readFileSync } from 'node:fs';

export interface SharedRegion {
  readonly from: number;
  readonly until: number;
  /** Where in the file it begins. */
  readonly offset: number;
  readonly path: string;
  readonly inode: number;
}

const REGION = /^(\w+)-(\w+) \S+ (\w+) \S+ (\d+) +(\/.*?)(?: \(deleted\))?$/m;

/** Linux treats a shared mapping of a file that was opened only for reading as private, and an msync does nothing for it. */
export function sharedRegionsOf(thread: number): SharedRegion[] {
  const entries = readFileSync(`/proc/${thread}/smaps`, 'utf8').split(/^(?=[0-9a-f]+-[0-9a-f]+ )/m);
  return entries.flatMap((entry) => {
    const match = /^VmFlags:.* sh\b/m.test(entry) ? REGION.exec(entry) : null;
    if (match === null) return [];
    const [from, until, offset] = match.slice(1, 4).map((digits) => Number.parseInt(digits, 16));
    return { from, until, offset, inode: Number(match[4]), path: match[5] };
  });
}
