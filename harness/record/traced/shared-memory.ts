/**
 * Shared memory outlives its processes, so a server that is killed leaves it behind: System V segments, semaphores and
 * queues, and files in /dev/shm. An object is removed only if it is proven to be the test's, in one of two ways:
 *
 * - A traced call made it, with a flag under which the call would have failed had the object been there already. A file
 *   must also have been mapped, since /dev/shm holds ordinary files too.
 * - It is a segment, and Linux names a living process of the test as its creator. This serves the setup, which is not traced.
 *
 * The proven objects are listed in the test's own folder, so that the janitor can remove them too.
 */
import { spawnSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { clearInterval, setInterval } from 'node:timers';
import { descendantPids } from './descendants.ts';
import { namesIn, pathsIn, realStat, realTarget } from './paths.ts';
import { sharedRegionsOf, statFieldsOf } from './proc.ts';
import { hasFlag, isFlagged, type Syscall } from './strace-log.ts';

const FOLDER = '/dev/shm';
const LIST = 'shared-memory.json';
const WATCH_MILLIS = 20;

/** Maps each kind of System V object to the option that ipcrm has for it. */
const OPTIONS = { shm: '-m', sem: '-s', msg: '-q' } as const;
type ObjectKind = keyof typeof OPTIONS;
const KINDS = Object.keys(OPTIONS) as ObjectKind[];

/** These calls make System V objects. A recording has no other use for them. */
export const IPC_CALLS = KINDS.map((kind) => `${kind}get`);

/** Holds a line of a table in /proc/sysvipc, by the names of its columns. */
type Row = Readonly<Record<string, number>>;

function readOrEmpty(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** Returns the objects of one kind, by names such as "shm 5". */
function objectsOf(kind: ObjectKind): Map<string, Row> {
  const [columns, ...lines] = readOrEmpty(`/proc/sysvipc/${kind}`)
    .trim()
    .split('\n')
    .map((line) => line.trim().split(/\s+/));
  const rowOf = (words: string[]): Row => Object.fromEntries(columns.map((name, at) => [name, Number(words[at])]));
  return new Map(lines.map((words) => [`${kind} ${words[1]}`, rowOf(words)]));
}

/** An identity includes the boot and the namespace, since in others the same number means another object. */
function identityOfObject({ key, cuid, cpid }: Row): string {
  return [
    readOrEmpty('/proc/sys/kernel/random/boot_id').trim(),
    realTarget('/proc/self/ns/ipc'),
    key,
    cuid,
    cpid,
  ].join();
}

function identityOfFile(path: string): string | undefined {
  const stats = realStat(path);
  return stats?.isFile() ? [stats.ino, stats.birthtimeMs].join() : undefined;
}

/** Keeps the list of what one test has made. */
export class SharedMemory {
  /**
   * Traced calls have made and mapped these files. They are memory, so a report does not list them as writes outside.
   */
  readonly files = new Set<string>();
  /**
   * Maps each path, or name such as "shm 5", to its identity. A file that was gone before it could be looked at has
   * none.
   */
  private readonly identities = new Map<string, string | undefined>();
  /** Traced calls have made new files at these paths. */
  private readonly made = new Set<string>();
  /** A traced process has asked for a namespace of its own, where the same names mean other objects. */
  private hasNamespace = false;
  private timer: NodeJS.Timeout | undefined = undefined;

  /** `own` is the test's own folder. */
  constructor(private readonly own: string) {}

  /** Takes each call of a traced program, as soon as it has returned. */
  follow(call: Syscall): void {
    const { name, row, value } = call;
    if (!(value >= 0)) return;
    if (/^(clone3?|unshare|setns)$/.test(name))
      this.hasNamespace ||= name === 'setns' || isFlagged(call, 'CLONE_NEWIPC') || isFlagged(call, 'CLONE_NEWNS');
    if (this.hasNamespace) return;
    if (IPC_CALLS.includes(name)) this.followGet(call);
    else if (row?.program === 'open') this.followOpen(call);
    else if (name === 'mmap') this.followMapping(call);
    else if (this.made.size > 0 && /^(link|rename|unlink)/.test(name)) this.followName(call);
  }

  /** Follows shmget, semget or msgget. */
  private followGet(call: Syscall): void {
    const { name, args, value } = call;
    const isNew = hasFlag(args[0], 'IPC_PRIVATE') || (isFlagged(call, 'IPC_CREAT') && isFlagged(call, 'IPC_EXCL'));
    const kind = name.slice(0, -'get'.length) as ObjectKind;
    const object = isNew ? objectsOf(kind).get(`${kind} ${value}`) : undefined;
    if (object !== undefined) this.add(`${kind} ${value}`, identityOfObject(object));
  }

  private followOpen(call: Syscall): void {
    const { path = '' } = call.result;
    if (dirname(path) === FOLDER && isFlagged(call, 'O_CREAT') && isFlagged(call, 'O_EXCL')) this.made.add(path);
  }

  private followMapping({ args }: Syscall): void {
    const { path = '' } = args[4];
    if (!this.made.has(path) || !hasFlag(args[3], 'MAP_SHARED')) return;
    this.files.add(path);
    this.add(path, identityOfFile(path));
  }

  private followName(call: Syscall): void {
    const [from = '', to = ''] = pathsIn(call, '').paths;
    if (call.name.startsWith('link')) {
      // sem_open makes its file under a temporary name, and then links it.
      if (this.identities.has(from) && dirname(to) === FOLDER) this.add(to, identityOfFile(to));
      return;
    }
    // A rename can take the place of somebody else's file, so what it moves is given up.
    for (const path of [from, to]) {
      this.made.delete(path);
      if (this.identities.delete(path)) this.save();
    }
  }

  /** From now on, looks for the segments of the test's processes that are not traced. */
  watch(): void {
    let known = objectsOf('shm');
    this.timer ??= setInterval(() => {
      const present = objectsOf('shm');
      const added = [...present].filter(([name]) => !known.has(name));
      const pids = added.length === 0 ? [] : descendantPids(`${this.own}/`);
      for (const [name, object] of added) if (pids.includes(object.cpid)) this.add(name, identityOfObject(object));
      known = present;
    }, WATCH_MILLIS).unref();
  }

  close(): void {
    clearInterval(this.timer);
  }

  private add(name: string, identity: string | undefined): void {
    this.identities.set(name, identity);
    this.save();
  }

  private save(): void {
    try {
      writeFileSync(join(this.own, LIST), JSON.stringify(Object.fromEntries(this.identities)), { mode: 0o600 });
    } catch {
      // On a full disk the objects stay, as they would have without powercut.
    }
  }
}

function isAlive(pid: number): boolean {
  return pid > 0 && /^[^ZX]/.test(statFieldsOf(pid)[0]);
}

/** Says whether a process has the object attached, waits on it, or was its last user and is still alive. */
function isObjectInUse(kind: ObjectKind, object: Row): boolean {
  if (kind === 'shm') return object.nattch > 0 || isAlive(object.lpid);
  if (kind === 'msg') return isAlive(object.lspid) || isAlive(object.lrpid);
  // Each semaphore has a line: its number, its value, two counts of waiting processes, and its last user.
  const { status, stdout } = spawnSync('ipcs', ['-s', '-i', String(object.semid)], { encoding: 'utf8' });
  if (status !== 0) return true;
  return [...stdout.matchAll(/^\d+ +\d+ +(\d+) +(\d+) +(\d+)/gm)].some(
    ([, waiting, waitingForZero, pid]) => Number(waiting) + Number(waitingForZero) > 0 || isAlive(Number(pid)),
  );
}

/** Returns the inode numbers of the files in /dev/shm that any process has open or mapped. */
function inodesInUse(): Set<number | undefined> {
  const inodesOf = (pid: string): (number | undefined)[] => {
    const opened = namesIn(`/proc/${pid}/fd`).map((fd) => realTarget(`/proc/${pid}/fd/${fd}`) ?? '');
    return [
      ...opened.filter((path) => dirname(path) === FOLDER).map((path) => realStat(path)?.ino),
      ...sharedRegionsOf(Number(pid)).flatMap(({ path, inode }) => (dirname(path) === FOLDER ? inode : [])),
    ];
  };
  return new Set(namesIn('/proc').flatMap((name) => (/^\d+$/.test(name) ? inodesOf(name) : [])));
}

/**
 * Removes what a test made, once its processes are gone. `own` is its own folder. What is in use, or cannot be removed,
 * is left.
 */
export function removeSharedMemory(own: string): void {
  try {
    const identities: Record<string, string> = JSON.parse(readFileSync(join(own, LIST), 'utf8'));
    for (const kind of KINDS)
      for (const [name, object] of objectsOf(kind))
        if (identities[name] === identityOfObject(object) && !isObjectInUse(kind, object))
          spawnSync('ipcrm', [OPTIONS[kind], name.split(' ')[1]]);
    const files = Object.keys(identities).filter(
      (name) => dirname(name) === FOLDER && identities[name] === identityOfFile(name),
    );
    const inUse = files.length === 0 ? new Set() : inodesInUse();
    for (const path of files) if (!inUse.has(realStat(path)?.ino)) rmSync(path, { force: true });
  } catch {
    // Most tests make no shared memory, and so have no list.
  }
}
