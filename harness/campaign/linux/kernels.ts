/** The kernels of a campaign. Each has a slot, and is booted when that slot is first used. All are stopped at the end. */
import { availableParallelism } from 'node:os';
import type { BlockReader } from '../../../engine/disk/block.ts';
import { onOwnCore } from '../../cores.ts';
import type { Settings } from '../../input/settings.ts';
import type { KernelFileSystem } from '../../record/linux/file-systems.ts';
import type { Installation } from '../../record/linux/installation.ts';
import { Kernel } from '../../record/linux/kernel.ts';
import { type KnownBug, knownBugsOf } from '../../record/linux/known-bugs.ts';
import { KernelLost } from '../../record/linux/machine.ts';
import type { Mounting } from '../../record/linux/mounting.ts';
import { prepareDisk } from '../../record/linux/preparation.ts';
import { formatDisk } from '../../record/linux/tools.ts';
import { Slots } from '../../slots.ts';
import { type Campaign, conduct, type Host } from '../campaign.ts';
import { Abandoned } from '../pool.ts';

export interface KernelOptions {
  readonly installation: Installation;
  readonly jobs?: number | undefined;
  readonly timeoutMillis?: number | undefined;
  /** Each use takes longer than a boot, as where the kernel recovers the states. */
  readonly areUsesLong?: boolean;
  /** Provokes them and fails on them, where by default they are avoided or excused. */
  readonly knownBugs?: boolean | undefined;
}

const MOST_KERNELS_BY_DEFAULT = 8;
/** A boot costs as much as ten seeds, so a short campaign is quicker with one kernel. */
const USES_PER_BOOT = 4;

/** `work` begins once a kernel is up. Undefined if the campaign is interrupted before that. */
export function conductOnKernels<Result>(
  host: Host,
  options: KernelOptions,
  work: (campaign: Campaign, kernels: Kernels) => Promise<Result>,
): Promise<Result | undefined> {
  const jobs = options.jobs ?? Math.min(MOST_KERNELS_BY_DEFAULT, availableParallelism());
  return conduct(host, { jobs }, (campaign) =>
    withKernels(options, jobs, host.signal, async (kernels) => {
      if (campaign.isInterrupted) return undefined;
      await kernels.use(async () => {});
      return work(campaign, kernels);
    }).catch((error: unknown) => (campaign.isInterrupted ? undefined : Promise.reject(error))),
  );
}

/** They are stopped when the work ends, and at an interrupt. */
export async function withKernels<Result>(
  options: KernelOptions,
  most: number,
  signal: AbortSignal | undefined,
  work: (kernels: Kernels) => Promise<Result>,
): Promise<Result> {
  const kernels = new Kernels(options, most);
  const stop = (): Promise<void> => kernels.stop();
  signal?.addEventListener('abort', stop);
  try {
    return await work(kernels);
  } finally {
    signal?.removeEventListener('abort', stop);
    await stop();
  }
}

export class Kernels {
  release = '';
  /** How many have died or hung. */
  losses = 0;
  private readonly slots = new Slots(1);
  private readonly bySlot = new Map<number, Kernel>();
  private readonly disks = new Map<string, Promise<BlockReader>>();
  private uses = 0;
  private stopping: Promise<unknown> | undefined = undefined;

  constructor(
    readonly options: KernelOptions,
    private readonly most: number,
  ) {}

  /** A kernel is not used again after an error, since its disk may still be mounted. */
  use<Result>(work: (kernel: Kernel) => Promise<Result>): Promise<Result> {
    const wanted = Math.ceil(++this.uses / (this.options.areUsesLong ? 1 : USES_PER_BOOT));
    this.slots.growTo(Math.min(this.most, wanted));
    return this.slots.run(async (slot) => {
      if (this.stopping !== undefined) throw new Abandoned();
      try {
        return await work(this.bySlot.get(slot) ?? (await this.boot(slot)));
      } catch (error) {
        if (this.stopping !== undefined) throw new Abandoned();
        if (error instanceof KernelLost) this.losses++;
        await this.bySlot.get(slot)?.stop();
        this.bySlot.delete(slot);
        throw error;
      }
    });
  }

  /** What the real mkfs makes. It runs once. */
  formatted(kernel: Kernel, fs: KernelFileSystem, mebibytes = fs.mebibytes): Promise<BlockReader> {
    return this.diskFor(`${fs.title} ${mebibytes}`, () => formatDisk(kernel.folder, fs, mebibytes));
  }

  /** The same, with the folder for a workload. */
  emptyDisk(kernel: Kernel, how: Mounting): Promise<BlockReader> {
    const make = async (): Promise<BlockReader> =>
      prepareDisk(kernel, await this.formatted(kernel, how.fs), how, [{ syscall: 'mkdir', args: [how.top, 0o755] }]);
    return this.diskFor(`${how.fs.title} with ${how.options}`, make);
  }

  avoidedUnder(settings: Settings): KnownBug[] {
    return this.options.knownBugs ? [] : knownBugsOf(settings);
  }

  /** Rejects the work that waits for a kernel. */
  abandon(error: unknown = new Abandoned()): void {
    this.slots.rejectWaiting(error);
  }

  async stop(): Promise<void> {
    this.stopping ??= Promise.all([...this.bySlot.values()].map((kernel) => kernel.stop()));
    this.abandon();
    await this.stopping;
  }

  private diskFor(key: string, make: () => Promise<BlockReader>): Promise<BlockReader> {
    const disk = this.disks.get(key) ?? make();
    this.disks.set(key, disk);
    return disk;
  }

  /** If one kernel cannot boot, no other will, so the waiting work gets the same error. */
  private async boot(slot: number): Promise<Kernel> {
    const kernel = new Kernel(this.options.installation, this.options.timeoutMillis, onOwnCore(slot, this.most));
    this.bySlot.set(slot, kernel);
    await kernel.boot().catch((error: unknown) => {
      this.abandon(error);
      throw error;
    });
    this.release = kernel.release;
    return kernel;
  }
}
