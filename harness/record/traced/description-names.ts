/**
 * Tells apart the open file descriptions of a traced program, which /proc cannot. Each description has a field for the
 * signal that announces asynchronous I/O (F_SETSIG), and a regular file has no use for it. So a number from 1 to 64 is
 * put there, and follows the description through dup, fork, exec and a socket, with no further call to watch.
 */
import { readdirSync, type Stats, statSync } from 'node:fs';
import { descriptorOf, O_PATH, statFieldsOf, statusField, unlessGone } from './proc.ts';

/** Asks gate.pl for a descriptor's number, having set it to `unused` if it was 0. Gives -1 if the descriptor is gone. */
export type Numberer = (thread: number, fd: number, unused: number) => Promise<number>;

/** This error says why a fault cannot be given as Linux would give it. */
export class CannotInject extends Error {}

export const USES_SETSIG = 'it uses F_SETSIG on a file, which powercut needs for itself';

const MOST_SIGNAL = 64;
const NUMBERS = Array.from({ length: MOST_SIGNAL }, (_, at) => at + 1);

/** The main thread may leave before the others, and /proc then shows no descriptors or mappings for it. */
function liveThreadOf(process: number): number | undefined {
  const isLive = (thread: number): boolean => /^[^ZX]/.test(statFieldsOf(thread)[0]);
  return isLive(process)
    ? process
    : unlessGone(() => readdirSync(`/proc/${process}/task`))
        ?.map(Number)
        .find(isLive);
}

/** Returns one thread of each process that the same strace follows. */
export function threadsBeside(thread: number): number[] {
  const tracer = statusField(thread, 'TracerPid');
  const isBeside = (pid: number): boolean => {
    try {
      return statusField(pid, 'TracerPid') === tracer;
    } catch {
      // The process has ended, or belongs to somebody else.
      return false;
    }
  };
  if (tracer === 0) return [thread];
  const processes = readdirSync('/proc').map(Number).filter(Boolean).filter(isBeside);
  return processes.flatMap((process) => liveThreadOf(process) ?? []);
}

export interface Descriptor {
  readonly thread: number;
  readonly fd: number;
}

/** Returns the descriptors of all the program's processes. `isWanted` gets a descriptor's link in /proc. */
export function descriptorsBeside(caller: number, isWanted: (stats: Stats, link: string) => boolean): Descriptor[] {
  return threadsBeside(caller).flatMap((thread) =>
    (unlessGone(() => readdirSync(`/proc/${thread}/fd`)) ?? []).flatMap((fd) => {
      const link = `/proc/${thread}/fd/${fd}`;
      return unlessGone(() => isWanted(statSync(link), link)) ? { thread, fd: Number(fd) } : [];
    }),
  );
}

/** The key includes the time of birth, because the number of an inode that is gone is soon given to another. */
const keyOf = ({ ino, birthtimeMs }: Stats): string => `${ino} ${birthtimeMs}`;

export class DescriptionNames {
  /** Maps each file to the numbers that its descriptions have been given. */
  private readonly given = new Map<string, Set<number>>();

  constructor(private readonly numberOf: Numberer) {}

  /**
   * Returns the name of a descriptor's description, or undefined if it is gone or was opened with O_PATH. Without
   * `mayAdd`, all descriptions of a file that have no name yet get one and the same, and no number is used up.
   */
  async of({ thread, fd }: Descriptor, mayAdd = true): Promise<string | undefined> {
    const stats = unlessGone(() => statSync(`/proc/${thread}/fd/${fd}`));
    if (stats === undefined) return undefined;
    const file = keyOf(stats);
    const given = this.given.get(file) ?? new Set();
    let number = await this.numberOf(thread, fd, 0);
    if (number > 0 && !given.has(number)) throw new CannotInject(USES_SETSIG);
    if (number === 0 && mayAdd) {
      const unused = NUMBERS.find((each) => !given.has(each));
      if (unused === undefined)
        throw new CannotInject(`one file has more than ${MOST_SIGNAL} open descriptions to tell apart`);
      this.given.set(file, given.add(unused));
      number = await this.numberOf(thread, fd, unused);
    }
    if (number >= 0) return `${file} ${number}`;
    const process = unlessGone(() => !(descriptorOf(thread, fd).flags & O_PATH) && statusField(thread, 'Tgid'));
    if (process && liveThreadOf(process) !== process)
      throw new CannotInject(
        'its main thread has left, and before Linux 6.9 the open files of the others cannot be told apart',
      );
    return undefined;
  }

  async ofAll(descriptors: readonly Descriptor[], mayAdd = true): Promise<string[]> {
    const names: (string | undefined)[] = [];
    for (const descriptor of descriptors) names.push(await this.of(descriptor, mayAdd));
    return names.filter((name) => name !== undefined);
  }

  isRunningLow(stats: Stats): boolean {
    return (this.given.get(keyOf(stats))?.size ?? 0) >= MOST_SIGNAL / 2;
  }

  /** Frees the numbers of all descriptions of a file but these. */
  keepOnly(stats: Stats, names: readonly (string | undefined)[]): void {
    const file = keyOf(stats);
    this.given.set(file, new Set(NUMBERS.filter((number) => names.includes(`${file} ${number}`))));
  }
}
