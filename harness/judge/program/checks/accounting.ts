/**
 * Whether a check's trace shows all the ways in which it could have learnt of its state. That holds only if each of its calls
 * is of a kind that is known to be safe, and went only to places that are: its own copy by that path, its own processes, its
 * own temporary files, and plain files elsewhere that it did not change. Otherwise another process may have read for it.
 */
import { normalize } from 'node:path';
import { isFork } from '../../../record/traced/lineage.ts';
import { isWithin, realStat, socketIn } from '../../../record/traced/paths.ts';
import { isFlagged, numberIn, type Syscall } from '../../../record/traced/strace-log.ts';
import { isBelowAny, type Surroundings } from './surroundings.ts';

const PLAIN_DEVICES = /^\/dev\/(null|zero|full|u?random|tty)$/;
/** The C library asks these for the names of users and hosts. */
const NAME_SERVICES = /^(\/var)?\/run\/(nscd\/socket|systemd\/(userdb|resolve)\/[^/]+)$|^\/var\/lib\/sss\/pipes\/nss$/;
const PROCESS_FOLDER = /^\/proc\/(self|thread-self|\d+)(?:\/task\/\d+)?(\/.*)?$/;
/** Within a process's folder: the links that lead on to a folder. A descriptor's own link shows what is open already. */
const LEADS_ON = /^\/(cwd|root|map_files)(\/|$)|^\/fd\/\d+\//;
const WRITES = ['O_WRONLY', 'O_RDWR', 'O_CREAT', 'O_TRUNC'];

export function opensToWrite(call: Syscall): boolean {
  return call.row?.program === 'open' && (call.name === 'creat' || WRITES.some((flag) => isFlagged(call, flag)));
}

/** Whether a call made a file or a folder under a name that was free. */
export function makesItsOwn(call: Syscall): boolean {
  const isExclusive = call.row?.program === 'open' && (isFlagged(call, 'O_EXCL') || isFlagged(call, 'O_TMPFILE'));
  return call.errno === undefined && (isExclusive || call.name.startsWith('mkdir'));
}

export interface OwnFiles {
  /** The file that holds the marks. */
  readonly marks: string;
  /** The files and folders that are the check's alone, and tell nothing of the state. */
  readonly others: readonly string[];
}

class Accounts {
  private readonly pids: ReadonlySet<number>;
  private readonly temporary = new Set<string>();

  constructor(
    calls: readonly Syscall[],
    private readonly around: Surroundings,
    private readonly own: OwnFiles,
  ) {
    this.pids = new Set([...calls.map(({ pid }) => pid), ...calls.filter(isFork).map(({ value }) => value)]);
    for (const call of calls.filter(makesItsOwn)) {
      const path = around.destinationOf(call.result.path ?? around.pathsOf(call)[0] ?? '');
      if (around.isTemporary(path)) this.temporary.add(path);
    }
  }

  covers(call: Syscall): boolean {
    const { row, args, errno, value } = call;
    // What a call that failed has looked at is still accounted for below.
    const changes = errno === undefined && (row?.check === 'change' || opensToWrite(call));
    if (row === undefined || Number.isNaN(value)) return false;
    switch (row.check) {
      case 'anything':
        return row.program === 'refused';
      case 'message':
        return isPrivateMessage(call);
      case 'process':
        if (call.name.endsWith('kill')) return this.pids.has(numberIn(args[0])) || args.at(-1)?.text === '0';
        return !args.some(({ text }) => /CLONE_(UNTRACED|NEW)/.test(text));
      case 'path':
      case 'change': {
        const given = this.around.pathsOf(call);
        const shown = given.length === 0 ? args[0].path : call.result.path;
        const isOpen = row.program === 'open' && errno === undefined;
        if (isOpen && shown === undefined) return false;
        const isShownSafe = !shown?.startsWith('/') || this.isSafe(shown, changes, isOpen);
        return isShownSafe && given.every((path) => this.isSafe(path, changes && !isOpen, false));
      }
      default:
        return true;
    }
  }

  private isSafe(path: string, changes: boolean, isOpened: boolean): boolean {
    const { around, own } = this;
    const destination = around.destinationOf(path);
    // What lies in the copy is known by the last name of its path, which has to be its own.
    if (isWithin(destination, around.copy)) return isWithin(normalize(path), around.copy);
    if (destination === own.marks) return path === own.marks;
    if (own.others.some((each) => isWithin(destination, each)) || isBelowAny(destination, this.temporary)) return true;
    const [, name, rest = ''] = PROCESS_FOLDER.exec(destination) ?? [];
    if (name !== undefined) return (name.endsWith('self') || this.pids.has(Number(name))) && !LEADS_ON.test(rest);
    if (PLAIN_DEVICES.test(destination)) return true;
    if (changes || around.mayMirror(destination)) return false;
    const stats = isOpened ? realStat(destination) : undefined;
    return !isOpened || stats?.isFile() === true || stats?.isDirectory() === true;
  }
}

/** A socket with no address is one of a pair that the check made, or was connected by a call that is accounted for. */
function isPrivateMessage(call: Syscall): boolean {
  const { name, args, errno } = call;
  if (name === 'connect')
    return /^(ENOENT|ECONNREFUSED)$/.test(errno ?? '') || NAME_SERVICES.test(socketIn(call) ?? '');
  return name === 'sendto' ? args[4].text === 'NULL' : name === 'sendmsg' && args[1].text.includes('msg_name=NULL');
}

export function isAccountedFor(calls: readonly Syscall[], around: Surroundings, own: OwnFiles): boolean {
  const accounts = new Accounts(calls, around, own);
  return calls.every((call) => accounts.covers(call));
}
