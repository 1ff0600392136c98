/** Adds to a held call what the injector must know to report a failed writeback: above all, which descriptions are open. */
import { closeSync, constants, fsyncSync, openSync, type Stats, statfsSync, statSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { type Attempt, awaitsWriteback, type Descriptions, type Scope } from '../faults/attempts.ts';
import {
  CannotInject,
  DescriptionNames,
  descriptorsBeside,
  type Numberer,
  threadsBeside,
} from './description-names.ts';
import type { HeldCall } from './gate-calls.ts';
import { isWithin, realTarget } from './paths.ts';
import { descriptorOf, type Region, sharedRegionsOf, statusField, syncableRegionsOf } from './proc.ts';

const [MAP_SHARED, PROT_WRITE] = [1, 2];
/** ext4, XFS, btrfs, f2fs and overlayfs change a file's times when a clean page gets a store. tmpfs does not. */
const NOTICE_STORES = [0xef53, 0x58465342, 0x9123683e, 0xf2f52010, 0x794c7630];
/** File times may move in steps of up to 10 ms. */
const CLOCK_STEP_MILLIS = 12;

/**
 * Holds the descriptions through which one file was mapped so that an msync applies. Undefined stands for one with no
 * name.
 */
interface Mapped {
  readonly all: Set<string | undefined>;
  /**
   * Maps each process to the descriptions it has used since it last had no mapping of the file. A process that
   * inherited a mapping is not here.
   */
  readonly latest: Map<number, Set<string | undefined>>;
  /** Maps each process to its newest mapping of the file. */
  readonly newest: Map<number, NewMapping>;
}

/** An mmap is held before it has an address, so its region is known by its shape, and by not having been there before. */
interface NewMapping {
  readonly name: string | undefined;
  readonly offset: number;
  readonly length: number;
  readonly before: readonly Region[];
}

function regionsOf(thread: number, file: number): Region[] {
  return syncableRegionsOf(thread).filter(({ inode }) => inode === file);
}

function isAt(address: number, { offset, length, before }: NewMapping, now: readonly Region[]): boolean {
  const [added, ...others] = now.filter(
    ({ from, until }) => !before.some((old) => old.from < until && from < old.until),
  );
  if (added === undefined || others.length > 0) return false;
  return (
    added.offset === offset && added.until - added.from === length && added.from <= address && address < added.until
  );
}

export class GateDescriptions {
  private readonly names: DescriptionNames;
  /** Maps each inode to the descriptions that it was mapped through. */
  private readonly mapped = new Map<number, Mapped>();
  private hasFailed = false;
  /** A syncfs first got the error through this description. */
  private firstSyncfs: string | undefined = undefined;
  /** This mapped file's writeback failed, and it had last changed at this time. */
  private failed: { readonly file: number; readonly changedAt: bigint } | undefined = undefined;

  constructor(
    private readonly dir: string,
    numberOf: Numberer,
  ) {
    this.names = new DescriptionNames(numberOf);
  }

  /**
   * Names the description of an mmap now, since a mapping outlives its descriptor. Returns the inode if the mapping
   * takes stores.
   */
  async noteMapping({ thread, args }: HeldCall): Promise<number | undefined> {
    const [, length, protection, flags, , offset] = args;
    const fd = args[4] | 0;
    if (!(flags & MAP_SHARED) || fd < 0) return undefined;
    const stats = statSync(`/proc/${thread}/fd/${fd}`);
    const access = descriptorOf(thread, fd).flags & 3;
    if (!stats.isFile() || stats.dev !== statSync(this.dir).dev || access !== constants.O_RDWR) return undefined;
    const process = statusField(thread, 'Tgid');
    const name = await this.freeNames(thread, stats)
      .then(() => this.names.of({ thread, fd }))
      .catch((error) => {
        // A description with no name matters only if this mapping comes to meet an error.
        if (error instanceof CannotInject) return undefined;
        throw error;
      });
    const mapped: Mapped = this.mapped.get(stats.ino) ?? { all: new Set(), latest: new Map(), newest: new Map() };
    this.mapped.set(stats.ino, mapped);
    mapped.all.add(name);
    const before = regionsOf(thread, stats.ino);
    if (before.length === 0) mapped.latest.set(process, new Set());
    mapped.latest.get(process)?.add(name);
    mapped.newest.set(process, { name, offset, length: Math.ceil(length / PAGE_BYTES) * PAGE_BYTES, before });
    return protection & PROT_WRITE ? stats.ino : undefined;
  }

  /** Until an error waits for some of them, the names of descriptions that are gone can be given again. */
  private async freeNames(thread: number, stats: Stats): Promise<void> {
    if (this.hasFailed || !this.names.isRunningLow(stats)) return;
    const isMapped = threadsBeside(thread).some((each) =>
      sharedRegionsOf(each).some(({ inode }) => inode === stats.ino),
    );
    if (isMapped) return;
    const open = descriptorsBeside(thread, ({ dev, ino }) => dev === stats.dev && ino === stats.ino);
    this.names.keepOnly(stats, await this.names.ofAll(open, false));
    this.mapped.delete(stats.ino);
  }

  /**
   * `scope` is what `Injector.needs` said of the attempt. This throws CannotInject where a description cannot be told.
   */
  async complete(call: HeldCall, attempt: Attempt, scope: Scope | undefined): Promise<Attempt> {
    if (!awaitsWriteback(attempt)) return attempt;
    const link = attempt.op === 'msync' ? this.dir + attempt.path : `/proc/${call.thread}/fd/${call.args[0] | 0}`;
    const isUntouched = this.isUntouched(attempt, link);
    if (attempt.op === 'syncfs' && this.firstSyncfs !== undefined && !this.isListed(statSync(link), link))
      if ((await this.ownOf(call, attempt, 'own')) !== this.firstSyncfs)
        throw new CannotInject('it repeats a failed syncfs through another file, outside the folder');
    if (scope === undefined) return { ...attempt, isUntouched };
    const descriptions = await this.descriptionsOf(call, attempt, scope);
    if (scope === 'disk') this.firstSyncfs = descriptions.own;
    // The first call that needs any description is the one that meets the fault.
    if (!this.hasFailed && scope === 'file') await this.watch(attempt, link);
    this.hasFailed = true;
    return { ...attempt, isUntouched, descriptions, mapped: [...this.mapped.keys()] };
  }

  /** The description of a mapping that is gone does no harm among the open ones, since no call can come through it. */
  private async descriptionsOf(call: HeldCall, attempt: Attempt, scope: Scope): Promise<Descriptions> {
    if (scope === 'own') return { own: await this.ownOf(call, attempt, scope), open: [] };
    const { file = 0, op, isDirectory } = attempt;
    const { dev } = statSync(this.dir);
    const descriptors = descriptorsBeside(
      call.thread,
      (stats, link) => stats.dev === dev && (scope === 'file' ? stats.ino === file : this.isListed(stats, link)),
    );
    // With one descriptor, no other description is owed the error. But the retry after an abort still has to be
    // recognised.
    const isSole = scope === 'file' && op !== 'msync' && descriptors.length === 1 && !this.mapped.has(file);
    if (isSole && !isDirectory) return { own: 'sole', open: [] };
    const own = await this.ownOf(call, attempt, scope);
    const mapped = [...(this.mapped.get(file)?.all ?? [])].filter((name) => name !== undefined);
    return { own, open: [...(await this.names.ofAll(descriptors)), ...mapped] };
  }

  /** A file outside may be one that powercut's own caller has open too, so it is left alone. */
  private isListed(stats: Stats, link: string): boolean {
    return stats.isDirectory() || (stats.isFile() && isWithin(realTarget(link) ?? '', this.dir));
  }

  private async ownOf(call: HeldCall, { op, file = 0, path }: Attempt, scope: Scope): Promise<string> {
    const { thread, args } = call;
    const [name, ...others] =
      op === 'msync'
        ? this.behindMsync(call, file)
        : [await this.names.of({ thread, fd: args[0] | 0 }, scope !== 'own')];
    if (name === undefined || others.length > 0)
      throw new CannotInject(
        `powercut cannot tell which open of ${path.slice(1) || 'the folder'} its ${op} goes through`,
      );
    return name;
  }

  /** Returns the descriptions that an msync may go through. */
  private behindMsync({ thread, args: [address] }: HeldCall, file: number): Iterable<string | undefined> {
    const process = statusField(thread, 'Tgid');
    const mapped = this.mapped.get(file);
    const newest = mapped?.newest.get(process);
    if (newest !== undefined && isAt(address, newest, regionsOf(thread, file))) return [newest.name];
    return mapped?.latest.get(process) ?? mapped?.all ?? [];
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

/** Returns undefined if the path no longer leads to that inode. */
function changedAtOf(path: string, file: number): bigint | undefined {
  const stats = statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats !== undefined && Number(stats.ino) === file ? stats.ctimeNs : undefined;
}
