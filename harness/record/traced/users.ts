/** Who owns what a traced thread makes. Its calls speak in the ids of its user namespace, and the disk in powercut's. */
import type { Owner } from '../program/calls.ts';
import { numberIn, type Syscall } from './strace-log.ts';

type Kind = keyof Owner;

/** As an argument, it leaves an id as it is. */
const UNCHANGED = 2 ** 32 - 1;

export class UserNamespace {
  /** For each range of ids: its first here, its first in the parent, and its length. */
  private readonly ranges: Record<Kind, number[][]> = { uid: [], gid: [] };

  /** Without `parent`, it is powercut's own. */
  constructor(private readonly parent?: UserNamespace) {}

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
}

/** For a call of the setuid family that returned. */
export function changedUser(user: User, { name, args }: Syscall): User {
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
