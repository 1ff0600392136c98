/** Tells from a check's system calls whether it can run beside others. */
import { basename } from 'node:path';
import { isNoFile } from '../../../record/program/program.ts';
import { isWithin } from '../../../record/traced/paths.ts';
import type { Syscall } from '../../../record/traced/strace-log.ts';
import { makesItsOwn, opensToWrite } from './accounting.ts';
import { isBelowAny, type Surroundings } from './surroundings.ts';

/** Whether a check named the program's own folder, by any path. */
export function strays(calls: readonly Syscall[], around: Surroundings): boolean {
  return calls.some((call) => around.pathsOf(call).some((path) => isWithin(around.destinationOf(path), around.home)));
}

export class Sharing {
  /** What checks have made outside their folders, under names that were free. */
  private readonly made = new Set<string>();

  /** Whether it wrote to a file that another run of it could be using. `isOwn` knows its folder and powercut's files. */
  shares(calls: readonly Syscall[], around: Surroundings, isOwn: (path: string) => boolean): boolean {
    const made = new Set<string>();
    let shares = false;
    for (const call of calls.filter((each) => makesItsOwn(each) || opensToWrite(each))) {
      const path = call.row?.program === 'open' ? (call.result.path ?? '') : (around.pathsOf(call).at(-1) ?? '');
      if (isNoFile(path) || isOwn(path) || isBelowAny(path, made)) continue;
      // An unnamed file is shown by its inode's number, which is used again.
      shares ||= !makesItsOwn(call) || (this.made.has(path) && !basename(path).startsWith('#'));
      made.add(path);
    }
    for (const path of made) this.made.add(path);
    return shares;
  }
}
