/**
 * Tells apart the open file descriptions of a traced program, which /proc cannot. Each description has a field for the
 * signal that announces asynchronous I/O (F_SETSIG), and a regular file has no use for it. So a number from 1 to 64 is
 * put there, and follows the description through dup, fork, exec and a socket, with no further call to watch.
 */
import { readdirSync, type Stats, statSync } from 'node:fs';
import { statusField, unlessGone } from './proc.ts';

/** Asks gate.pl for a descriptor's number, having set it to `unused` if it was 0. Gives -1 if the descriptor is gone. */
export type Numberer = (process: number, fd: number, unused: number) => Promise<number>;

/** A reason why a fault cannot be given as Linux would give it. */
export class Unknowable extends Error {}

const MOST_SIGNAL = 64;

/** The processes that the same strace follows. */
function processesBeside(thread: number): number[] {
  const tracer = statusField(thread, 'TracerPid');
  const isBeside = (pid: number): boolean => {
    try {
      return statusField(pid, 'TracerPid') === tracer;
    } catch {
      // It has ended, or belongs to somebody else.
      return false;
    }
  };
  return tracer === 0
    ? [statusField(thread, 'Tgid')]
    : readdirSync('/proc').map(Number).filter(Boolean).filter(isBeside);
}

export class DescriptionNames {
  /** By file: how many of its descriptions have a number. */
  private readonly counts = new Map<string, number>();

  constructor(private readonly numberOf: Numberer) {}

  /**
   * Undefined for a descriptor that is gone, or that was opened with O_PATH. Without `mayAdd`, all descriptions of a file
   * that have no name yet get one and the same, and no number is used up.
   */
  async of(process: number, fd: number, mayAdd = true): Promise<string | undefined> {
    const stats = unlessGone(() => statSync(`/proc/${process}/fd/${fd}`));
    if (stats === undefined) return undefined;
    // The number of an inode that is gone is soon given to another.
    const file = `${stats.ino} ${stats.birthtimeMs}`;
    const count = this.counts.get(file) ?? 0;
    const number = await this.numberOf(process, fd, mayAdd && count < MOST_SIGNAL ? count + 1 : 0);
    if (number < 0) return undefined;
    if (number === 0 && mayAdd)
      throw new Unknowable(`one file has more than ${MOST_SIGNAL} open descriptions to tell apart`);
    if (number > count + 1) throw new Unknowable('it uses F_SETSIG on a file, which powercut needs for itself');
    this.counts.set(file, Math.max(count, number));
    return `${file} ${number}`;
  }

  /** Those that any process of the program has a descriptor for. `isWanted` gets its link in /proc. */
  async allBeside(thread: number, isWanted: (stats: Stats, link: string) => boolean): Promise<string[]> {
    const names: string[] = [];
    for (const process of processesBeside(thread)) {
      for (const fd of unlessGone(() => readdirSync(`/proc/${process}/fd`)) ?? []) {
        const link = `/proc/${process}/fd/${fd}`;
        const name = unlessGone(() => isWanted(statSync(link), link)) && (await this.of(process, Number(fd)));
        if (name) names.push(name);
      }
    }
    return names;
  }
}
