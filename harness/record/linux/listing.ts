/** Has a kernel mount a crashed disk, and lists what it shows. The disk may be damaged in any way. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import { MAX_PATH_BYTES, type Stat } from '../../../engine/fs/calls.ts';
import type { Stretch } from '../../../oracles/tree.ts';
import { errnoName, OPEN_FLAG, parseNames, parseStat, SEEK, STAT_BYTES } from './abi.ts';
import { closing, LISTING_BYTES, SLOT } from './calls.ts';
import type { Kernel } from './kernel.ts';
import { withMountableLog } from './mountable-log.ts';
import { CLEAR_MESSAGES, ENTER, fileSystemMessages, mounting, READ_MESSAGES } from './mounting.ts';
import type { Step } from './protocol.ts';

export interface Listed {
  readonly path: string;
  /** Undefined if there is none, or it is of a type that no workload makes. */
  stat?: Stat;
  target?: string;
  stretches?: Stretch[];
  /** Why it could not be read, or not all of it. */
  problem?: string;
}

export interface Listing {
  /** The error of a mount that failed. */
  readonly refusal?: string;
  readonly entries: Listed[];
  /** What the file system logged. */
  readonly messages: string[];
}

/** Only damage leads past these. */
const LIMITS = { paths: 100_000, fileBytes: 2 ** 28 };

class Unreadable extends Error {}

/** The disk stays mounted, so the kernel is of no further use. */
export async function listOnLinux(kernel: Kernel, crashed: BlockReader, options: string): Promise<Listing> {
  await kernel.exchange([{ verb: 'insert', image: withMountableLog(crashed), latenciesMicros: [0] }]);
  const [, mounted] = await kernel.perform([CLEAR_MESSAGES, mounting(`${options},errors=continue`)]);
  const refusal = mounted?.result === 0 ? undefined : errnoName(mounted?.result ?? 0);
  const entries = refusal === undefined ? await new Walk(kernel).all() : [];
  const [messages] = await kernel.perform([READ_MESSAGES]);
  return { refusal, entries, messages: fileSystemMessages(messages?.bytes ?? Buffer.alloc(0)) };
}

const SCRATCH = { slot: SLOT.scratch };

class Walk {
  /** Names need not be UTF-8. */
  private readonly paths: Buffer[] = [Buffer.from('/')];
  private readonly directories = new Set<number>();

  constructor(private readonly kernel: Kernel) {}

  async all(): Promise<Listed[]> {
    const entered = await this.kernel.perform(ENTER);
    const failed = entered.find((end) => end !== undefined && end.result < 0);
    if (failed !== undefined) return [{ path: '/', problem: errnoName(failed.result) }];
    const entries: Listed[] = [];
    for (const path of this.paths) {
      const entry: Listed = { path: path.toString() };
      entries.push(entry);
      await this.read(path, entry).catch((error: unknown) => {
        if (!(error instanceof Unreadable)) throw error;
        entry.problem = error.message;
      });
    }
    return entries;
  }

  private async read(path: Buffer, entry: Listed): Promise<void> {
    const name = Buffer.concat([path, Buffer.of(0)]);
    const stat = parseStat(await this.bytesOf({ syscall: 'lstat', args: [name, { exactly: STAT_BYTES }] }));
    if (stat === undefined) throw new Unreadable('a device, a pipe or a socket');
    entry.stat = stat;
    if (stat.type === 'symlink') {
      const args = [name, { upTo: MAX_PATH_BYTES }, MAX_PATH_BYTES];
      entry.target = String(await this.bytesOf({ syscall: 'readlink', args }));
      return;
    }
    await this.bytesOf(closing(SLOT.scratch), {
      syscall: 'open',
      args: [name, OPEN_FLAG.O_RDONLY],
      into: SLOT.scratch,
    });
    if (stat.type === 'file') entry.stretches = await this.stretches(stat.size);
    else await this.addNames(path, stat.inode);
  }

  private async addNames(path: Buffer, inode: number): Promise<void> {
    if (this.directories.has(inode)) throw new Unreadable('it has another name too');
    this.directories.add(inode);
    const prefix = path.length > 1 ? Buffer.concat([path, Buffer.from('/')]) : path;
    for (;;) {
      const bytes = await this.bytesOf({
        syscall: 'getdents',
        args: [SCRATCH, { upTo: LISTING_BYTES }, LISTING_BYTES],
      });
      if (bytes.length === 0) return;
      for (const name of parseNames(bytes)) this.paths.push(Buffer.concat([prefix, name]));
      if (this.paths.length > LIMITS.paths) throw new Unreadable('too many names');
    }
  }

  private async stretches(size: number): Promise<Stretch[]> {
    const stretches: Stretch[] = [];
    for (let end = 0, stored = 0; end < size; ) {
      const offset = await this.seek(end, SEEK.data, size);
      if (offset === size) break;
      end = await this.seek(offset, SEEK.hole, size);
      const length = end - offset;
      stored += length;
      if (length <= 0 || stored > LIMITS.fileBytes) throw new Unreadable('too large to read');
      stretches.push({
        offset,
        bytes: await this.bytesOf({ syscall: 'pread', args: [SCRATCH, { upTo: length }, length, offset] }),
      });
    }
    return stretches;
  }

  private async seek(from: number, whence: number, size: number): Promise<number> {
    const [{ result } = { result: size }] = await this.kernel.perform([
      { syscall: 'lseek', args: [SCRATCH, from, whence] },
    ]);
    if (result >= 0) return result;
    if (errnoName(result) === 'ENXIO') return size;
    throw new Unreadable(errnoName(result));
  }

  /** Those of the last step. */
  private async bytesOf(...steps: Step[]): Promise<Buffer> {
    const last = (await this.kernel.perform(steps)).at(-1);
    if (last !== undefined && last.result < 0) throw new Unreadable(errnoName(last.result));
    return last?.bytes ?? Buffer.alloc(0);
  }
}
