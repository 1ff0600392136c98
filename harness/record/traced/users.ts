/** Who owns what a traced thread makes. Its calls speak in the ids of its user namespace, and the disk in powercut's. */
import { existsSync, readFileSync } from 'node:fs';
import type { Owner } from '../program/calls.ts';
import { OWNER } from '../program/memory-tree.ts';
import { numberIn, type Syscall } from './strace-log.ts';

type Kind = keyof Owner;

/** As an argument, it leaves an id as it is. */
const UNCHANGED = 2 ** 32 - 1;

export class UserNamespace {
  /** For each range of ids: its first here, its first in the parent, and its length. */
  private readonly ranges: Record<Kind, number[][]> = { uid: [], gid: [] };

  /** Without `parent`, it is powercut's own. */
  constructor(readonly parent?: UserNamespace) {}

  /** For what is written to uid_map or gid_map. */
  map(kind: Kind, text: string): void {
    const lines = text.trim().split('\n');
    this.ranges[kind] = lines.map((line) => line.trim().split(/\s+/).map(Number));
  }

  /** As powercut knows an id. Undefined for "unchanged", and NaN if its range was not seen. */
  outer(kind: Kind, id: number): number | undefined {
    if (id >>> 0 === UNCHANGED) return undefined;
    if (this.parent === undefined) return id;
    const range = this.ranges[kind].find(([first, , length]) => first <= id && id < first + length);
    return range === undefined ? Number.NaN : this.parent.outer(kind, id - range[0] + range[1]);
  }
}

export interface User {
  readonly namespace: UserNamespace;
  readonly effective: Owner;
  /** The ids for the file system, which new files get. They follow the effective ones, unless they are set apart. */
  readonly owner: Owner;
  /** Set if CAP_FSETID may no longer follow from the ids: after a capset, after an exec since then, or for good. */
  readonly capabilities?: 'set' | 'set before exec' | 'unknown';
}

const CAP_FSETID = 1n << 4n;
/** The prctl calls that change which capabilities an exec or a new id gives. */
const CAPABILITY_RULES = /PR_CAPBSET_DROP CAP_FSETID|PR_CAP_AMBIENT_RAISE CAP_FSETID|PR_SET_SECUREBITS/;

let ownFsetid: boolean | undefined;

/** Whether powercut has CAP_FSETID in the first user namespace, which is the only one where it keeps a file's bits. */
function hasOwnFsetid(): boolean {
  const effective = /^CapEff:\s*(\w+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? '0';
  const isFirst =
    !existsSync('/proc/self/uid_map') || readFileSync('/proc/self/uid_map', 'utf8').includes(`${UNCHANGED}`);
  return isFirst && (BigInt(`0x${effective}`) & CAP_FSETID) !== 0n;
}

/** Whether a user's writes leave a file's set-ID bits alone. Undefined if that is not known. */
export function keepsSetIdBits({ namespace, owner, capabilities }: User): boolean | undefined {
  ownFsetid ??= hasOwnFsetid();
  if (!ownFsetid || namespace.parent !== undefined) return false;
  if (OWNER.uid !== 0) return undefined;
  if (capabilities === undefined) return owner.uid === 0;
  return capabilities === 'set before exec' && owner.uid !== 0 ? false : undefined;
}

export function userAfterExec(user: User): User {
  return { ...user, owner: user.effective, ...(user.capabilities === 'set' && { capabilities: 'set before exec' }) };
}

/** For a call of the setuid family, a capset or a prctl that returned. */
export function changedUser(user: User, { name, args }: Syscall): User {
  if (name === 'capset') return user.capabilities === 'unknown' ? user : { ...user, capabilities: 'set' };
  if (name === 'prctl')
    return CAPABILITY_RULES.test(args.map(({ text }) => text.trim()).join(' '))
      ? { ...user, capabilities: 'unknown' }
      : user;
  const kind = name.endsWith('uid') ? 'uid' : 'gid';
  // Those that set several ids take the effective one second.
  const id = user.namespace.outer(kind, numberIn(args[name.startsWith('setre') ? 1 : 0]));
  if (name.startsWith('setfs')) {
    // It reports no failure. Any other user may choose only among its own ids, which the real folder will show.
    const isAllowed = id === user.effective[kind] || user.effective.uid === user.namespace.outer('uid', 0);
    return id !== undefined && isAllowed ? { ...user, owner: { ...user.owner, [kind]: id } } : user;
  }
  const effective = { ...user.effective, [kind]: id ?? user.effective[kind] };
  return { ...user, effective, owner: { ...user.owner, [kind]: effective[kind] } };
}
