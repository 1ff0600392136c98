/** Tells from a check's system calls whether it can run beside others. */
import { basename, normalize } from 'node:path';
import { isNoFile } from '../../../record/program/program.ts';
import { isWithin } from '../../../record/traced/paths.ts';
import type { Syscall } from '../../../record/traced/strace-log.ts';
import { makesItsOwn, opensToWrite } from './accounting.ts';
import { isBelowAny, type Surroundings } from './surroundings.ts';

/** Whether a check named the program's own folder, by any path. */
export function strays(calls: readonly Syscall[], around: Surroundings): boolean {
  return calls.some((call) => around.pathsOf(call).some((path) => isWithin(around.destinationOf(path), around.home)));
}

/** The port or the abstract name that a bind asks for. Undefined if Linux picks one, or if the socket is a file. */
function fixedAddressOf({ name, args }: Syscall): string | undefined {
  const text = name === 'bind' ? args[1].text : '';
  return text.includes('sun_path=@') ? `@${args[1].strings[0]}` : /_port=htons\(([1-9]\d*)\)/.exec(text)?.[1];
}

/** The paths that a call made or changed. */
function changedBy(call: Syscall, around: Surroundings): string[] {
  if (call.errno !== undefined) return [];
  if (call.row?.program === 'open') return opensToWrite(call) ? [call.result.path ?? ''] : [];
  const paths = call.row?.program === 'name' || call.name === 'bind' ? around.pathsOf(call) : [];
  return paths.map((path) => normalize(path));
}

export class Sharing {
  /** The names outside their folders, and the addresses, that checks have taken while they were free. */
  private readonly taken = new Set<string>();

  /** Whether it used a file or a port that another run of it could be using. `isOwn` knows the paths that are its alone. */
  shares(calls: readonly Syscall[], around: Surroundings, isOwn: (path: string) => boolean): boolean {
    const taken = new Set<string>();
    let shares = false;
    for (const call of calls) {
      const address = fixedAddressOf(call);
      shares ||= address !== undefined && (this.taken.has(address) || call.errno === 'EADDRINUSE');
      if (address !== undefined) taken.add(address);
      for (const path of changedBy(call, around)) {
        if (isNoFile(path) || isOwn(path) || isBelowAny(path, taken)) continue;
        // An unnamed file is shown by its inode's number, which is used again.
        shares ||= !makesItsOwn(call) || (this.taken.has(path) && !basename(path).startsWith('#'));
        taken.add(path);
      }
    }
    for (const each of taken) this.taken.add(each);
    return shares;
  }
}
