/**
 * Works out who owns what a traced thread makes. Its calls use the ids of its user namespace, and the disk uses
 * powercut's.
 */
import { existsSync, readFileSync } from 'node:fs';
import type { Owner } from '../program/calls.ts';
import { OWNER } from '../program/memory-tree.ts';
import { numberIn, type Syscall } from './strace-log.ts';

type IdKind = keyof Owner;

/** As an argument, this value leaves an id as it is. */
const UNCHANGED = 2 ** 32 - 1;

export class UserNamespace {
  /** Each range of ids has three numbers: its first id here, its first in the parent, and its length. */
  private readonly ranges: Record<IdKind, number[][]> = { uid: [], gid: [] };

  /** Without `parent`, this is powercut's own namespace. */
  constructor(readonly parent?: UserNamespace) {}

  /** Takes what is written to uid_map or gid_map. */
  map(kind: IdKind, text: string): void {
    const lines = text.trim().split('\n');
    this.ranges[kind] = lines.map((line) => line.trim().split(/\s+/).map(Number));
  }

  /** Returns an id as powercut knows it. That is undefined for "unchanged", and NaN if its range was not seen. */
  outer(kind: IdKind, id: number): number | undefined {
    if (id >>> 0 === UNCHANGED) return undefined;
    if (this.parent === undefined) return id;
    const range = this.ranges[kind].find(([first, , length]) => first <= id && id < first + length);
    return range === undefined ? Number.NaN : this.parent.outer(kind, id - range[0] + range[1]);
  }
}

export interface User {
  readonly namespace: UserNamespace;
  readonly effective: Owner;
  /** New files get these ids. They follow the effective ones, unless setfsuid or setfsgid has set them apart. */
  readonly owner: Owner;
  /**
   * This is set if CAP_FSETID may no longer follow from the ids: after a capset, after an exec since then, or for good.
   */
  readonly capabilities?: 'set' | 'set before exec' | 'unknown';
}

const CAP_FSETID = 1n << 4n;
/** These prctl calls change which capabilities an exec or a new id gives. */
const CAPABILITY_RULES = /PR_CAPBSET_DROP CAP_FSETID|PR_CAP_AMBIENT_RAISE CAP_FSETID|PR_SET_SECUREBITS/;

let ownFsetid: boolean | undefined;

/**
 * Says whether powercut has CAP_FSETID in the first user namespace, which is the only one where that keeps a file's
 * bits.
 */
function hasOwnFsetid(): boolean {
  const effective = /^CapEff:\s*(\w+)/m.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? '0';
  const isFirst =
    !existsSync('/proc/self/uid_map') || readFileSync('/proc/self/uid_map', 'utf8').includes(`${UNCHANGED}`);
  return isFirst && (BigInt(`0x${effective}`) & CAP_FSETID) !== 0n;
}

/** Says whether a user's writes leave a file's set-ID bits alone. Returns undefined if that is not known. */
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

/** Returns the user after a call of the setuid family, a capset or a prctl. */
export function changedUser(user: User, { name, args }: Syscall): User {
  if (name === 'capset') return user.capabilities === 'unknown' ? user : { ...user, capabilities: 'set' };
  if (name === 'prctl')
    return CAPABILITY_RULES.test(args.map(({ text }) => text.trim()).join(' '))
      ? { ...user, capabilities: 'unknown' }
      : user;
  const kind = name.endsWith('uid') ? 'uid' : 'gid';
  // The calls that set several ids take the effective one second.
  const id = user.namespace.outer(kind, numberIn(args[name.startsWith('setre') ? 1 : 0]));
  if (name.startsWith('setfs')) {
    // setfsuid and setfsgid report no failure. A user other than root may choose only among its own ids, which the real
    // folder will show.
    const isAllowed = id === user.effective[kind] || user.effective.uid === user.namespace.outer('uid', 0);
    return id !== undefined && isAllowed ? { ...user, owner: { ...user.owner, [kind]: id } } : user;
  }
  const effective = { ...user.effective, [kind]: id ?? user.effective[kind] };
  return { ...user, effective, owner: { ...user.owner, [kind]: effective[kind] } };
}
