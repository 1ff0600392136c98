/** Adds to a held call what the injector must know to report a failed writeback: above all, which descriptions are open. */
import { closeSync, constants, fsyncSync, openSync, type Stats, statfsSync, statSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { type Attempt, awaitsWriteback, type Scope } from '../faults/attempts.ts';
import { DescriptionNames, type Numberer, Unknowable } from './description-names.ts';
import type { Waiting } from './gate-calls.ts';
import { isWithin, realTarget } from './paths.ts';
import { descriptorOf, statusField, syncableRegionsOf } from './proc.ts';

const MAP_SHARED = 1;
/** ext4, XFS, btrfs, f2fs and overlayfs change a file's times when a clean page gets a store. tmpfs does not. */
const NOTICE_STORES = [0xef53, 0x58465342, 0x9123683e, 0xf2f52010, 0x794c7630];
/** File times may move in steps of up to 10 ms. */
const CLOCK_STEP_MILLIS = 12;

/** The descriptions through which one file was mapped so that an msync applies. Undefined stands for one with no name. */
interface Mapped {
  readonly all: Set<string | undefined>;
  /** By process: those since it last had no mapping of the file. One that inherited a mapping is not here. */
  readonly latest: Map<number, Set<string | undefined>>;
}

export class GateDescriptions {
  private readonly names: DescriptionNames;
  /** By inode. */
  private readonly mapped = new Map<number, Mapped>();
  private hasFailed = false;
  /** The mapped file whose writeback failed, and the time of its last change before that. */
  private failed: { readonly file: number; readonly changedAt: bigint } | undefined = undefined;

  constructor(
    private readonly dir: string,
    numberOf: Numberer,
  ) {
    this.names = new DescriptionNames(numberOf);
  }

  /** For an mmap. A mapping outlives its descriptor, so its description has to be named now. */
  async noteMapping({ thread, args }: Waiting): Promise<void> {
    const [flags, fd] = [args[3], args[4] | 0];
    if (!(flags & MAP_SHARED) || fd < 0) return;
    const stats = statSync(`/proc/${thread}/fd/${fd}`);
    const access = descriptorOf(thread, fd).flags & 3;
    if (!stats.isFile() || stats.dev !== statSync(this.dir).dev || access !== constants.O_RDWR) return;
    const process = statusField(thread, 'Tgid');
    const name = await this.names.of(process, fd).catch((error) => {
      // That matters only if this mapping comes to meet an error.
      if (error instanceof Unknowable) return undefined;
      throw error;
    });
    const mapped: Mapped = this.mapped.get(stats.ino) ?? { all: new Set(), latest: new Map() };
    this.mapped.set(stats.ino, mapped);
    mapped.all.add(name);
    if (!syncableRegionsOf(thread).some(({ inode }) => inode === stats.ino)) mapped.latest.set(process, new Set());
    mapped.latest.get(process)?.add(name);
  }

  /** `scope` is what `Injector.needs` said of the attempt. It throws Unknowable where a description cannot be told. */
  async complete(call: Waiting, attempt: Attempt, scope: Scope | undefined): Promise<Attempt> {
    if (!awaitsWriteback(attempt)) return attempt;
    const link = attempt.op === 'msync' ? this.dir + attempt.path : `/proc/${call.thread}/fd/${call.args[0] | 0}`;
    const isUntouched = this.isUntouched(attempt, link);
    if (scope === undefined) return { ...attempt, isUntouched };
    const own = await this.ownOf(call, attempt, scope);
    const open = scope === 'own' ? [] : await this.openIn(scope, call, attempt);
    // The first call that needs any description is the one that meets the fault.
    if (!this.hasFailed && scope === 'file') await this.watch(attempt, link);
    this.hasFailed = true;
    return { ...attempt, isUntouched, descriptions: { own, open }, mapped: [...this.mapped.keys()] };
  }

  private async ownOf({ thread, args }: Waiting, { op, file = 0, path }: Attempt, scope: Scope): Promise<string> {
    const process = statusField(thread, 'Tgid');
    const mapped = this.mapped.get(file);
    const [name, ...others] =
      op === 'msync'
        ? (mapped?.latest.get(process) ?? mapped?.all ?? [])
        : [await this.names.of(process, args[0] | 0, scope !== 'own')];
    if (name === undefined || others.length > 0)
      throw new Unknowable(
        `powercut cannot tell which open of ${path.slice(1) || 'the folder'} its ${op} goes through`,
      );
    return name;
  }

  /** The description of a mapping that is gone does no harm here, since no call can come through it. */
  private async openIn(scope: 'file' | 'disk', { thread }: Waiting, { file = 0 }: Attempt): Promise<string[]> {
    const { dev } = statSync(this.dir);
    // A file outside may be one that powercut's own caller has open too, so it is left alone.
    const isOnDisk = (stats: Stats, link: string): boolean =>
      stats.isDirectory() || (stats.isFile() && isWithin(realTarget(link) ?? '', this.dir));
    const withDescriptor = await this.names.allBeside(
      thread,
      (stats, link) => stats.dev === dev && (scope === 'file' ? stats.ino === file : isOnDisk(stats, link)),
    );
    return [...withDescriptor, ...[...(this.mapped.get(file)?.all ?? [])].filter((name) => name !== undefined)];
  }

  /**
   * A store that changes no byte is not recorded, yet on Linux it makes a lost page dirty again. Once the real file has been
   * synced, any store changes its times. So if they stay the same, there was none.
   */
  private async watch({ file = 0 }: Attempt, link: string): Promise<void> {
    if (!this.mapped.has(file) || changedAtOf(link, file) === undefined) return;
    if (!NOTICE_STORES.includes(statfsSync(link).type >>> 0)) return;
    const fd = openSync(link, 'r');
    try {
      fsyncSync(fd);
    } finally {
      closeSync(fd);
    }
    this.failed = { file, changedAt: changedAtOf(link, file) ?? -1n };
    await setTimeout(CLOCK_STEP_MILLIS);
  }

  private isUntouched({ op, file }: Attempt, link: string): boolean | undefined {
    const { failed } = this;
    if (op === 'syncfs') return false;
    if (failed === undefined || failed.file !== file || op === 'sync_file_range') return undefined;
    return changedAtOf(link, file) === failed.changedAt;
  }
}

/** Undefined if the path no longer leads to that inode. */
function changedAtOf(path: string, file: number): bigint | undefined {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats !== undefined && Number(stats.ino) === file ? stats.ctimeNs : undefined;
}
