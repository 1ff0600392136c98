/** The kernels of a campaign. Each is booted once work has had to wait for it, and all are stopped at the end. */
import { availableParallelism } from 'node:os';
import type { BlockReader } from '../../../engine/disk/block.ts';
import type { Settings } from '../../input/settings.ts';
import { onOwnCore } from '../../record/linux/cores.ts';
import type { KernelFileSystem } from '../../record/linux/file-systems.ts';
import type { Installation } from '../../record/linux/installation.ts';
import { Kernel } from '../../record/linux/kernel.ts';
import { type KnownBug, knownBugsOf } from '../../record/linux/known-bugs.ts';
import { KernelLost } from '../../record/linux/machine.ts';
import type { Mounting } from '../../record/linux/mounting.ts';
import { prepareDisk } from '../../record/linux/preparation.ts';
import { formatDisk } from '../../record/linux/tools.ts';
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
  /** Each has a number of its own, below `most`. */
  private readonly all = new Map<Kernel, number>();
  private readonly idle: Kernel[] = [];
  private readonly waiting: { resolve(kernel: Kernel): void; reject(error: unknown): void }[] = [];
  private readonly disks = new Map<string, Promise<BlockReader>>();
  private uses = 0;
  private stopping: Promise<unknown> | undefined = undefined;

  constructor(
    readonly options: KernelOptions,
    private readonly most: number,
  ) {}

  /** A kernel is not used again after an error, since its disk may still be mounted. */
  async use<Result>(work: (kernel: Kernel) => Promise<Result>): Promise<Result> {
    const kernel = await new Promise<Kernel>((resolve, reject) => {
      this.waiting.push({ resolve, reject });
      this.uses++;
      this.dispatch();
    });
    try {
      const result = await work(kernel);
      this.idle.push(kernel);
      return result;
    } catch (error) {
      if (this.stopping !== undefined) throw new Abandoned();
      if (error instanceof KernelLost) this.losses++;
      await this.retire(kernel);
      throw error;
    } finally {
      this.dispatch();
    }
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
    for (const { reject } of this.waiting.splice(0)) reject(error);
  }

  async stop(): Promise<void> {
    this.stopping ??= Promise.all([...this.all.keys()].map((kernel) => kernel.stop()));
    this.abandon();
    await this.stopping;
  }

  private diskFor(key: string, make: () => Promise<BlockReader>): Promise<BlockReader> {
    const disk = this.disks.get(key) ?? make();
    this.disks.set(key, disk);
    return disk;
  }

  private dispatch(): void {
    if (this.stopping !== undefined) this.abandon();
    while (this.waiting.length > 0 && this.idle.length > 0) this.waiting.shift()?.resolve(this.idle.pop() as Kernel);
    const wanted = Math.min(this.most, Math.ceil(this.uses / (this.options.areUsesLong ? 1 : USES_PER_BOOT)));
    if (this.waiting.length > 0 && this.all.size < wanted) this.boot().catch((error: unknown) => this.abandon(error));
  }

  private async boot(): Promise<void> {
    const taken = new Set(this.all.values());
    const nth = Array.from({ length: this.most }).findIndex((_, each) => !taken.has(each));
    const kernel = new Kernel(this.options.installation, this.options.timeoutMillis, onOwnCore(nth, this.most));
    this.all.set(kernel, nth);
    try {
      await kernel.boot();
    } catch (error) {
      await this.retire(kernel);
      throw error;
    }
    this.release = kernel.release;
    this.idle.push(kernel);
    this.dispatch();
  }

  private async retire(kernel: Kernel): Promise<void> {
    await kernel.stop();
    this.all.delete(kernel);
  }
}
