/**
 * Works out what a check's trace proves. The check is *accounted for* if the trace shows everything that it could have
 * learnt of its state, so that the verdict may be reused. It *keeps to itself* if no other process can have taken part,
 * so that it may run beside others, in a folder that is not the program's own. Both go by lists of what is known to be
 * safe: its own copy by that path, its own processes, its own temporary files, and plain files elsewhere that nobody
 * changed.
 */
import type { Stats } from 'node:fs';
import { basename, dirname, normalize, resolve } from 'node:path';
import { isFork } from '../../../record/traced/lineage.ts';
import { isWithin, socketIn } from '../../../record/traced/paths.ts';
import { textOf } from '../../../record/traced/spelling.ts';
import { isFlagged, numberIn, type Syscall } from '../../../record/traced/strace-log.ts';
import { type CheckPaths, isBelowAny } from './check-paths.ts';
import { type Reboot, SHARED_MEMORY } from './reboot.ts';

/**
 * A call's reach says whether it is accounted for, only keeps to itself, or neither. A trace has the reach of its worst
 * call.
 */
const [ACCOUNTED, PRIVATE, UNKNOWN] = [0, 1, 2];

/** `name` means that the call only gave the path: it failed, or its result shows which file it opened. */
type PathUse = 'name' | 'look' | 'open' | 'change';

const PLAIN_DEVICES = /^\/dev\/(null|zero|full|u?random|tty)$/;
/** The C library asks these for the names of users and hosts. */
const NAME_SERVICES = /^(\/var)?\/run\/(nscd\/socket|systemd\/(userdb|resolve)\/[^/]+)$|^\/var\/lib\/sss\/pipes\/nss$/;
const PROCESS_FOLDER = /^\/proc\/(self|thread-self|\d+)(?:\/task\/\d+)?(\/.*)?$/;
/**
 * These links in a process's folder lead on to another folder. A descriptor's own link shows only what is open already.
 */
const LEADS_ON = /^\/(cwd|root|map_files)(\/|$)|^\/fd\/\d+\//;
const WRITES = ['O_WRONLY', 'O_RDWR', 'O_CREAT', 'O_TRUNC'];

const IPC_CALLS = /^(shm|sem|msg|mq_)/;
const THIS_MACHINE = /^((::ffff:)?127\.|::1?$|0\.0\.0\.0$)/;
const KERNEL = 'netlink';

function opensToWrite(call: Syscall): boolean {
  return call.row?.program === 'open' && (call.name === 'creat' || WRITES.some((flag) => isFlagged(call, flag)));
}

/** Says whether a call made a file, a folder or a socket under a name that was free. */
function makesItsOwn(call: Syscall): boolean {
  const isExclusive = call.row?.program === 'open' && (isFlagged(call, 'O_EXCL') || isFlagged(call, 'O_TMPFILE'));
  return call.errno === undefined && (isExclusive || /^(mkdir|bind)/.test(call.name));
}

/** Describes one run of a check, apart from its calls. */
export interface RunDetails {
  /** This file holds the marks. */
  readonly marks: string;
  /** These files and folders are the check's alone, and tell nothing of the state. */
  readonly others: readonly string[];
  /** The check started at this time, by the clock that stamps files. */
  readonly startMillis: number;
  readonly reboot: Reboot;
}

export class TraceAudit {
  readonly isAccountedFor: boolean;
  readonly keepsToItself: boolean;
  private readonly pids: ReadonlySet<number>;
  private readonly temporary = new Set<string>();
  /** Holds the addresses of the check's own sockets. */
  private readonly bound = new Set<string | undefined>();
  private readonly askedAddresses: string[] = [];
  /** Caches the reach of each use of each path, since every process of a check loads the same libraries. */
  private readonly reaches = new Map<string, number>();

  constructor(
    calls: readonly Syscall[],
    private readonly paths: CheckPaths,
    private readonly own: RunDetails,
  ) {
    this.pids = new Set([...calls.map(({ pid }) => pid), ...calls.filter(isFork).map(({ value }) => value)]);
    for (const call of calls.filter(makesItsOwn)) {
      const path = paths.destinationOf(call.result.path ?? paths.pathsOf(call)[0] ?? '');
      if (paths.isTemporary(path)) this.temporary.add(path);
    }
    // Only getsockname tells the port that Linux picked.
    for (const call of calls.filter(({ name, value }) => /^(bind|getsockname)$/.test(name) && value === 0)) {
      const address = this.addressIn(call);
      if (address !== undefined) this.bound.add(address);
      if (call.name === 'bind' && /^[@:]/.test(address ?? '')) this.askedAddresses.push(address as string);
    }
    const reach = calls.reduce((furthest, call) => Math.max(furthest, this.reachOf(call)), ACCOUNTED);
    this.isAccountedFor = reach === ACCOUNTED && !calls.some(({ value }) => Number.isNaN(value));
    this.keepsToItself = reach <= PRIVATE;
  }

  get hasTemporaryFiles(): boolean {
    return this.temporaryNames.length > 0;
  }

  /**
   * Returns the temporary names and the addresses that the check took. Another run that wants one of them would collide
   * with it.
   */
  get takenNames(): string[] {
    return [...this.askedAddresses, ...this.temporaryNames];
  }

  /** An unnamed file is left out, because Linux shows it by its inode's number, which is used again. */
  private get temporaryNames(): string[] {
    return [...this.temporary].filter((path) => !basename(path).startsWith('#'));
  }

  private reachOf(call: Syscall): number {
    const { name, row, args } = call;
    switch (row?.check) {
      case undefined:
        return UNKNOWN;
      case 'anything':
        return row.program === 'refused' ? ACCOUNTED : Math.max(PRIVATE, this.reachOfUnaccounted(call));
      case 'message':
        if (isPrivateMessage(call)) return ACCOUNTED;
        return name !== 'sendmmsg' && this.bound.has(this.addressIn(call)) ? PRIVATE : UNKNOWN;
      case 'process':
        if (name.endsWith('kill'))
          return this.pids.has(Math.abs(numberIn(args[0]))) || args.at(-1)?.text === '0' ? ACCOUNTED : UNKNOWN;
        return args.some(({ text }) => /CLONE_(UNTRACED|NEW)/.test(text)) ? UNKNOWN : ACCOUNTED;
      case 'path':
      case 'change':
        return Math.max(this.reachOfPaths(call), this.hidesName(call) ? PRIVATE : ACCOUNTED);
      default:
        return ACCOUNTED;
    }
  }

  private reachOfUnaccounted(call: Syscall): number {
    const { name, args, errno } = call;
    if (/^(listen|accept4?)$/.test(name)) return PRIVATE;
    if (IPC_CALLS.test(name)) return this.own.reboot.bootId !== undefined ? PRIVATE : UNKNOWN;
    if (!/^(bind|symlink(at)?)$/.test(name) || errno === 'EADDRINUSE') return UNKNOWN;
    const [path] = this.paths.pathsOf(call);
    if (path === undefined) return name === 'bind' ? PRIVATE : UNKNOWN;
    const targets = name === 'bind' ? [] : args[0].strings.map((target) => resolve(dirname(path), textOf(target)));
    return Math.max(...[path, ...targets].map((each) => this.reachOfPath(each, 'change')));
  }

  /** Says whether, after this call, a file of the copy can be read under a name that no call connects with its own. */
  private hidesName(call: Syscall): boolean {
    if (!/^(rename|link|execve)/.test(call.name)) return false;
    const destinations = this.paths.pathsOf(call).map((path) => this.paths.destinationOf(path));
    return (
      isFlagged(call, 'AT_SYMLINK_FOLLOW') ||
      destinations.some((path) => path === this.paths.copy || /^\/proc\/.*\/fd\/\d+$/.test(path))
    );
  }

  private reachOfPaths(call: Syscall): number {
    const { row, args, errno, result } = call;
    const given = this.paths.pathsOf(call);
    const shown = given.length === 0 ? args[0].path : result.path;
    const isOpen = row?.program === 'open' && errno === undefined;
    if (isOpen && shown === undefined) return UNKNOWN;
    const changes = row?.check === 'change' || opensToWrite(call);
    const use = errno !== undefined ? 'name' : changes ? 'change' : isOpen ? 'open' : 'look';
    return Math.max(
      shown?.startsWith('/') ? this.reachOfPath(shown, use) : ACCOUNTED,
      ...given.map((path) => this.reachOfPath(path, isOpen ? 'name' : use)),
    );
  }

  private reachOfPath(path: string, use: PathUse): number {
    const reach = this.reaches.get(use + path) ?? this.workOutReach(path, use);
    this.reaches.set(use + path, reach);
    return reach;
  }

  private workOutReach(path: string, use: PathUse): number {
    const { paths, own } = this;
    const destination = paths.destinationOf(path);
    // A file in the copy is known by the last name of its path, so a path that leads there from outside is not
    // accounted for.
    if (isWithin(destination, paths.copy)) return isWithin(normalize(path), paths.copy) ? ACCOUNTED : UNKNOWN;
    if (destination === own.marks) return path === own.marks ? ACCOUNTED : PRIVATE;
    if (own.others.some((each) => isWithin(destination, each)) || isBelowAny(destination, this.temporary))
      return ACCOUNTED;
    const [, name, rest = ''] = PROCESS_FOLDER.exec(destination) ?? [];
    if (name !== undefined) return this.isOwnProcess(name) && !LEADS_ON.test(rest) ? ACCOUNTED : UNKNOWN;
    return PLAIN_DEVICES.test(destination) ? ACCOUNTED : this.reachElsewhere(path, destination, use);
  }

  /** `name` is that of a folder in /proc. */
  private isOwnProcess(name: string): boolean {
    return name.endsWith('self') || this.pids.has(Number(name));
  }

  /** Returns the reach of a path that leads to nothing of the check's own. */
  private reachElsewhere(path: string, destination: string, use: PathUse): number {
    const { paths, own } = this;
    const stats = paths.statOf(destination);
    const isOwnMemory = own.reboot.hidesMemoryFiles && dirname(destination) === SHARED_MEMORY;
    if (isOwnMemory && stats?.isFile() !== false) return use === 'name' ? ACCOUNTED : PRIVATE;
    const opensSpecialFile = use === 'open' && !stats?.isFile() && !stats?.isDirectory();
    if (use === 'change' || opensSpecialFile || paths.mayMirror(destination)) return UNKNOWN;
    if (/^\/(proc|sys)\//.test(destination) || isWithin(paths.copy, destination)) return ACCOUNTED;
    return this.mayBeAnswer(path, destination, use) ? UNKNOWN : ACCOUNTED;
  }

  /** A file that came, changed or went while the check ran may be another process's answer to it. */
  private mayBeAnswer(path: string, destination: string, use: PathUse): boolean {
    const found = [...new Set([destination, path])].flatMap((each) => this.paths.statOf(each) ?? []);
    return (use === 'look' && found.length === 0) || found.some((each) => this.isNew(each));
  }

  /** A directory changes whenever anybody makes a file in it, as in /tmp, so only its birth counts. */
  private isNew(stats: Stats): boolean {
    if (stats.isDirectory()) return stats.birthtimeMs >= this.own.startMillis;
    return (stats.isFile() || stats.isSymbolicLink()) && stats.ctimeMs >= this.own.startMillis;
  }

  /**
   * Returns a path, "@name" or ":port". Returns undefined for another machine, and for a port that Linux is yet to
   * pick.
   */
  private addressIn(call: Syscall): string | undefined {
    const { text, strings } = call.args.find((each) => each.text.includes('sa_family=')) ?? { text: '', strings: [] };
    if (text.includes('AF_NETLINK')) return KERNEL;
    if (text.includes('sun_path=@')) return `@${strings[0]}`;
    const [port, [path]] = [/_port=htons\(([1-9]\d*)\)/.exec(text)?.[1], this.paths.pathsOf(call)];
    if (port === undefined) return path && this.paths.destinationOf(path);
    return call.name === 'bind' || THIS_MACHINE.test(String(strings[0])) ? `:${port}` : undefined;
  }
}

/** A socket with no address is one of a pair that the check made, or was connected by a call that is accounted for. */
function isPrivateMessage(call: Syscall): boolean {
  const { name, args, errno } = call;
  if (name === 'connect')
    return /^(ENOENT|ECONNREFUSED)$/.test(errno ?? '') || NAME_SERVICES.test(socketIn(call) ?? '');
  return name === 'sendto' ? args[4].text === 'NULL' : name === 'sendmsg' && args[1].text.includes('msg_name=NULL');
}
