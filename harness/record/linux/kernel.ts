/** A booted kernel, which runs one workload after another. */
import { existsSync, readFileSync } from 'node:fs';
import { type Block, type BlockNumber, type BlockReader, splitIntoBlocks } from '../../../engine/disk/block.ts';
import { LayeredImage, storedBlocks } from '../../../engine/disk/image.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { withFile } from '../../input/file-error.ts';
import { errnoName, IOCTL, OPEN_FLAG, textAt, UTSNAME } from './abi.ts';
import { closing, SLOT } from './calls.ts';
import type { KernelFileSystem } from './file-systems.ts';
import { type Installation, modulePaths } from './installation.ts';
import { KernelLost, Machine } from './machine.ts';
import { COPY, DISK, MOUNT_POINT, opening, PROC, SYS } from './mounting.ts';
import { adviceOnLibraries } from './own-libc.ts';
import type { Command, Ended, GuestCall, Insertion, LogEntry } from './protocol.ts';

/** A boot takes about two seconds. */
const BOOT_MILLIS = 60_000;
export const DEFAULT_TIMEOUT_MILLIS = 60_000;
const DISK_BYTES = 2 ** 40;
const FILE_SYSTEM_LIST_BYTES = 4096;

/** The guest's processes. */
export const PROCESS = { mounter: 0, firstInBackground: 1, firstOfWorkload: 3 } as const;

/** Makes calls one after another, for `endsIn` to give their ends. */
export function inTurn(steps: readonly GuestCall[]): Command {
  const tagged = steps.map((step, at) => ({ ...step, tag: at + 1 }));
  return { verb: 'run', programs: [{ process: PROCESS.mounter, steps: tagged }] };
}

/** A call that was left out has none. */
export function endsIn(log: readonly LogEntry[]): (Ended | undefined)[] {
  const ends: (Ended | undefined)[] = [];
  for (const entry of log) if (entry.kind === 'end') ends[entry.tag - 1] = entry;
  return ends;
}

/** For the log of `inTurn`. */
export function demandSuccess(steps: readonly GuestCall[], log: readonly LogEntry[]): Ended[] {
  const ends = endsIn(log) as Ended[];
  const failed = ends.findIndex((end) => end?.result < 0);
  if (failed >= 0) throw new KernelLost(`failed in ${steps[failed].syscall} with ${errnoName(ends[failed].result)}`);
  return ends;
}

/** A disk with all the writes of a log. */
export function imageAfter(before: BlockReader, log: readonly LogEntry[]): LayeredImage {
  const image = new LayeredImage(before);
  for (const entry of log) {
    if (entry.kind !== 'write') continue;
    for (const [at, block] of splitIntoBlocks(entry.bytes, before.blockSize).entries())
      image.write(entry.block + at, block);
  }
  return image;
}

export class Kernel {
  /** Such as 6.1.176. Known once it has booted. */
  release = '';
  private readonly machine: Machine;
  private inserted: BlockReader | undefined = undefined;
  private readonly loaded = new Set<string>();

  /** `timeoutMillis` is for each request. Whoever makes a kernel must stop it. */
  constructor(
    private readonly installation: Installation,
    private readonly timeoutMillis = DEFAULT_TIMEOUT_MILLIS,
    wrapper: readonly string[] = [],
  ) {
    this.machine = new Machine(installation, wrapper);
  }

  /** A scratch folder on the host, which goes when the kernel does. */
  get folder(): string {
    return this.machine.folder;
  }

  async boot(): Promise<void> {
    try {
      await this.machine.ready(Math.min(BOOT_MILLIS, Math.max(this.timeoutMillis, 10_000)));
      const [name] = await this.must([
        { syscall: 'uname', args: [{ exactly: UTSNAME.bytes }] },
        ...[MOUNT_POINT, PROC, SYS].map((path): GuestCall => ({ syscall: 'mkdir', args: [path, 0o755] })),
        { syscall: 'mount', args: ['sysfs', SYS, 'sysfs', 0, 0] },
        { syscall: 'mount', args: ['proc', PROC, 'proc', 0, 0] },
      ]);
      this.release = textAt(name.bytes, UTSNAME.release).toString();
      await this.loadDevice(DISK, 'nbd', 'nbds_max=1 max_part=0');
    } catch (error) {
      if (!(error instanceof KernelLost)) throw error;
      const lack = adviceOnLibraries(this.installation.kernel, error.message);
      if (lack !== undefined) throw new InputError(`The kernel ${this.installation.kernel} ${lack}`);
      const advice = /ptrace.*(not permitted|denied|failed)/i.test(error.message)
        ? '\nUser Mode Linux needs ptrace, which some containers forbid.'
        : '';
      throw new InputError(`The kernel ${this.installation.kernel} did not boot: it ${error.message}${advice}`);
    }
  }

  /** Loads a file system's driver, unless it is there. */
  async load({ type, modules }: Pick<KernelFileSystem, 'type' | 'modules'>): Promise<void> {
    if (this.loaded.has(type)) return;
    const [, known] = await this.must([
      opening(`${PROC}/filesystems`, OPEN_FLAG.O_RDONLY, SLOT.scratch),
      { syscall: 'read', args: [{ slot: SLOT.scratch }, { upTo: FILE_SYSTEM_LIST_BYTES }, FILE_SYSTEM_LIST_BYTES] },
      closing(SLOT.scratch),
    ]);
    if (!String(known.bytes).split(/\s+/).includes(type)) await this.loadModules(`${type} driver`, modules);
    this.loaded.add(type);
  }

  /** Makes COPY, unless it is there. */
  async loadCopy(): Promise<void> {
    if (this.loaded.has(COPY.device)) return;
    await this.loadDevice(COPY.device, 'loop', 'max_loop=1');
    const [file, loop] = [{ slot: SLOT.root }, { slot: SLOT.scratch }];
    await this.must([
      { syscall: 'open', args: [COPY.file, OPEN_FLAG.O_RDWR | OPEN_FLAG.O_CREAT, 0o600], into: file.slot },
      { syscall: 'ftruncate', args: [file, DISK_BYTES] },
      opening(COPY.device, OPEN_FLAG.O_RDWR, loop.slot),
      { syscall: 'ioctl', args: [loop, IOCTL.attachLoop, file] },
      closing(file.slot),
      closing(loop.slot),
    ]);
    this.loaded.add(COPY.device);
  }

  /** The command that makes an image /dev/nbd0. Of a layer over the same disk as the last, it sends only what differs. */
  inserting(
    image: BlockReader,
    { logsWrites = true, latenciesMicros = [] }: Partial<Pick<Insertion, 'logsWrites' | 'latenciesMicros'>> = {},
  ): Insertion {
    const last = this.inserted;
    this.inserted = image;
    const common = { verb: 'insert', blockSize: image.blockSize, logsWrites, latenciesMicros } as const;
    if (!(last instanceof LayeredImage && image instanceof LayeredImage && last.parent === image.parent))
      return { ...common, isBlank: true, changes: storedBlocks(image) };
    const changes = new Map<BlockNumber, Block>();
    for (const layer of [last, image])
      for (const block of layer.changes.keys())
        if (image.read(block) !== last.read(block)) changes.set(block, image.read(block));
    return { ...common, isBlank: false, changes };
  }

  /** `moreMillis` is for a request that is known to take long. */
  exchange(commands: readonly Command[], moreMillis = 0): Promise<LogEntry[]> {
    return this.machine.exchange(commands, this.timeoutMillis + moreMillis);
  }

  async perform(steps: readonly GuestCall[]): Promise<(Ended | undefined)[]> {
    return endsIn(await this.exchange([inTurn(steps)]));
  }

  /** For calls that have to succeed. */
  async must(steps: readonly GuestCall[]): Promise<Ended[]> {
    return demandSuccess(steps, await this.exchange([inTurn(steps)]));
  }

  stop(): Promise<void> {
    return this.machine.stop();
  }

  private async loadDevice(path: string, driver: string, parameters: string): Promise<void> {
    const [found] = await this.perform([{ syscall: 'readlink', args: [path, { upTo: 1 }, 1] }]);
    if (errnoName(found?.result ?? 0) === 'ENOENT')
      await this.loadModules(`${driver} driver`, [`drivers/block/${driver}`], parameters);
  }

  /** Only the last of them is needed on every kernel. */
  private async loadModules(what: string, names: readonly string[], parameters = ''): Promise<void> {
    for (const name of names) {
      const paths = modulePaths(this.installation, this.release, name);
      const path = paths.find((each) => existsSync(each));
      if (path === undefined && name !== names.at(-1)) continue;
      if (path === undefined)
        throw new InputError(
          `The kernel ${this.installation.kernel} has no ${what}, neither built in nor at ${paths.join(' or ')}.`,
        );
      const module = withFile('read', path, () => readFileSync(path));
      await this.must([{ syscall: 'init_module', args: [module, module.length, parameters] }]);
    }
  }
}
