/** Makes a real folder hold one state after another. Only what differs is written again. */

import { isUtf8 } from 'node:buffer';
import {
  chmodSync,
  lchownSync,
  linkSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  readdirSync,
  type Stats,
  statfsSync,
  symlinkSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { type Bytes, type Entry, hasSameContent, type State } from '../../../explore/program/states.ts';
import { paced, type Work } from '../../../pacing.ts';
import { isStandIn, PIPE, SOCKET } from '../../../record/traced/folder.ts';
import { realStat } from '../../../record/traced/paths.ts';
import { clearXattrs, giveXattrs, makeSocket } from '../../../record/traced/real-files.ts';
import { IS_ROOT, openUp, removeTree } from '../../../record/traced/removal.ts';
import { makePipe } from '../../../record/traced/strace.ts';
import { isWorthPatching, patchFile, writeFile } from './file-content.ts';

/** ext4, XFS and btrfs give a file a new time at the first store through each mapping. tmpfs, for one, may not. */
const STAMPING_FILE_SYSTEMS = [0xef53, 0x58465342, 0x9123683e];
const OWNER_BITS = 0o700;

/** Every file's times are set to whole seconds, so any write changes its signature. */
function signatureOf({ ino, size, mtimeMs, ctimeMs, mode, nlink, uid, gid }: Stats): string {
  return `${ino} ${size} ${mtimeMs} ${ctimeMs} ${mode} ${nlink} ${uid} ${gid}`;
}

function isSameFile(one: Entry, other: Entry): boolean {
  return (
    hasSameContent(one, other) &&
    (one.inode === other.inode || JSON.stringify(one.inode) === JSON.stringify(other.inode))
  );
}

/** Describes a file as it was left for a check. */
interface KnownFile {
  readonly entry: Entry;
  readonly signature: string;
}

/** Gives a file its times, which has to be the last change to it. */
function stamp(path: string, entry: Entry): KnownFile {
  lutimesSync(path, new Date(1000 * entry.inode.atime), new Date(1000 * entry.inode.mtime));
  return { entry, signature: signatureOf(lstatSync(path)) };
}

/** Says what is to become of the things that the folder holds. */
interface UpdatePlan {
  readonly wanted: ReadonlyMap<string, Entry>;
  /** These files, by path, are already as they should be. */
  readonly kept: Map<string, KnownFile>;
  /** These files get only their differing pages. Each comes with what it is known to hold. */
  readonly patched: Map<string, Entry | undefined>;
  readonly folders: string[];
}

export class RealCopy {
  /** Maps each path to the file that was left there for the last check. */
  private held = new Map<string, KnownFile>();
  /** Maps each path to the signature that it had when the folder was handed to the check. */
  private signatures = new Map<string, string>();
  /** A store through a mapping may have changed a file and left its signature. */
  private mayHaveStores = false;
  /** What stays from one state to the next may have extended attributes, or flags such as chattr sets. */
  private mayHaveAttributes = false;
  private readonly stampsStores: boolean;

  constructor(
    readonly dir: string,
    /** Something else has used the folder, or may between two states. */
    private readonly isShared: boolean,
  ) {
    this.stampsStores = STAMPING_FILE_SYSTEMS.includes(statfsSync(dirname(dir)).type);
  }

  /** Notes what a check may have done. A `survivor` is a process that outlives the check, and so can keep a mapping. */
  distrust({ stores, attributes, survivor }: Record<'stores' | 'attributes' | 'survivor', boolean>): void {
    this.mayHaveStores ||= survivor || (stores && !this.stampsStores);
    this.mayHaveAttributes ||= attributes;
  }

  /**
   * Says whether the folder has changed since `become`. A name that came or went shows in the time of its directory.
   */
  hasChanged(mayHaveStored: boolean): boolean {
    if (mayHaveStored && !this.stampsStores) return true;
    for (const [path, signature] of this.signatures) {
      const stats = realStat(this.dir + path);
      if (stats === undefined || signatureOf(stats) !== signature) return true;
    }
    return false;
  }

  /**
   * Makes the folder hold a state. `arePlain` says whether some paths are free of extended attributes and inode flags.
   */
  async become(
    state: State,
    bytes: Bytes,
    arePlain: (paths: readonly string[]) => Promise<boolean>,
    signal: AbortSignal,
  ): Promise<void> {
    const { dir } = this;
    const wanted = new Map(state.map((entry) => [entry.path, entry]));
    const plan: UpdatePlan = { wanted, kept: new Map(), patched: new Map(), folders: [] };
    const { kept, patched, folders } = plan;
    await paced(this.prune('', plan), signal);
    const staying = [...folders, ...patched.keys()].map((path) => dir + path);
    const isSuspect = (this.mayHaveAttributes || this.isShared) && folders.length > 0 && !(await arePlain(staying));
    if (isSuspect) {
      // Nothing that a check can have marked stays, apart from the folder itself.
      for (const path of [...folders.slice(1), ...patched.keys()]) removeTree(dir + path, []);
      for (const path of kept.keys()) if (dirname(path) !== '/') kept.delete(path);
      patched.clear();
      // This comes first, since a directory's default ACL would pass to the files that are made in it.
      clearXattrs([dir]);
    }
    [this.held, this.mayHaveStores] = [kept, false];
    this.signatures = new Map([...kept].map(([path, { signature }]) => [path, signature]));
    this.mayHaveAttributes = state.some(({ inode }) => inode.xattrs !== undefined);
    const made = state.filter(({ path }) => !kept.has(path));
    await paced(this.make(made, patched, bytes), signal);
    await paced(this.giveAttributes(made), signal);
  }

  private *make(made: readonly Entry[], patched: UpdatePlan['patched'], bytes: Bytes): Work {
    const { dir } = this;
    const firstPaths = new Map<number, string>();
    for (const entry of made) {
      const [path, first] = [dir + entry.path, firstPaths.get(entry.id)];
      firstPaths.set(entry.id, path);
      if (entry.type === 'dir') mkdirSync(path, { recursive: true });
      else if (first !== undefined) linkSync(first, path);
      else if (entry.target === PIPE) makePipe(path, '600');
      else if (entry.target === SOCKET) makeSocket(path);
      else if (entry.type === 'symlink') symlinkSync(entry.target, path);
      else if (patched.has(entry.path)) yield* patchFile(path, entry, patched.get(entry.path), bytes);
      else yield* writeFile(path, entry, bytes);
      yield;
    }
  }

  private *giveAttributes(made: Entry[]): Work {
    // A new owner takes some extended attributes away, and a mode can forbid setting them. So they come between the
    // two.
    for (const { path, inode } of IS_ROOT ? made : []) lchownSync(this.dir + path, inode.uid, inode.gid);
    giveXattrs(made.flatMap(({ path, inode }) => (inode.xattrs ? [[this.dir + path, inode.xattrs] as const] : [])));
    const lastPaths = new Map<number, string>();
    // Modes are set from the inside out, since a directory may forbid its owner to go in.
    for (const entry of made.reverse()) {
      const [path, { mode, links }] = [this.dir + entry.path, entry.inode];
      if (entry.type !== 'symlink' || isStandIn(entry.target)) chmodSync(path, mode);
      const held = stamp(path, entry);
      // The other name of a hard link is stamped later, and then stands for both.
      if (entry.type !== 'dir' && links > 1) this.signatures.delete(lastPaths.get(entry.id) ?? entry.path);
      if (entry.type !== 'dir') lastPaths.set(entry.id, entry.path);
      this.signatures.set(entry.path, held.signature);
      if (entry.type === 'file' && links === 1) this.held.set(entry.path, held);
      yield;
    }
  }

  /** Removes all but directories that are wanted, and files that can be kept or patched. */
  private *prune(path: string, plan: UpdatePlan): Work {
    const [real, entry, held] = [this.dir + path, plan.wanted.get(path), this.held.get(path)];
    const stats = lstatSync(real, { throwIfNoEntry: false });
    if (stats?.isDirectory() && (entry?.type === 'dir' || path === '')) {
      openUp(real);
      plan.folders.push(path);
      for (const name of readdirSync(real, 'buffer')) {
        if (isUtf8(name)) yield* this.prune(`${path}/${name}`, plan);
        else removeTree(Buffer.concat([Buffer.from(`${real}/`), name]), []);
      }
      return;
    }
    yield;
    const isOwn = stats?.isFile() === true && stats.nlink === 1 && entry?.type === 'file' && entry.inode.links === 1;
    if (!isOwn || held === undefined) return void removeTree(real, []);
    const known = !this.mayHaveStores && held.signature === signatureOf(stats) ? held.entry : undefined;
    const isWritable = (stats.mode & OWNER_BITS) >= 0o600;
    if (known !== undefined && isSameFile(known, entry))
      plan.kept.set(path, stats.atimeMs === 1000 * entry.inode.atime ? { ...held, entry } : stamp(real, entry));
    else if (isWritable && isWorthPatching(entry)) plan.patched.set(path, known);
    else removeTree(real, []);
  }
}
