/** The calls of a program: those of the engine, and a few that no workload makes. */
import type { Call, CallOf } from '../../../engine/fs/calls.ts';

export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

/** Sets an extended attribute to `value`, in base64, or removes it. An ACL also sets the permission bits, to `mode`. */
export interface XattrChange {
  readonly name: string;
  readonly value?: string;
  readonly mode?: number;
}

type Creation = CallOf<'open' | 'mkdir' | 'symlink'>;

export type ProgramCall =
  | Exclude<Call, Creation>
  /** `owner` has the creator's ids, where they are not powercut's own. */
  | (Creation & { readonly owner?: Owner })
  /** renameat2 with RENAME_EXCHANGE. */
  | { readonly op: 'exchange'; readonly from: string; readonly to: string }
  /**
   * Bytes that were stored through a shared mapping, within the file's size. The descriptor's flags do not apply. `moment`
   * counts the times that the program was held.
   */
  | {
      readonly op: 'store';
      readonly fd: number;
      readonly offset: number;
      readonly data: Uint8Array;
      readonly moment?: number;
    }
  /** An fdatasync of one range of the file. */
  | { readonly op: 'msync'; readonly fd: number; readonly offset: number; readonly length: number }
  /** It never follows a symlink. */
  | (XattrChange & { readonly op: 'xattr'; readonly path: string })
  | (XattrChange & { readonly op: 'fxattr'; readonly fd: number });

export type ProgramCallOf<Op extends ProgramCall['op']> = ProgramCall & { readonly op: Op };

/** A file's extended attributes, from name to base64, in the order of their names. */
export type Xattrs = Readonly<Record<string, string>>;

/** The result is undefined if none are left. */
export function changeXattrs(old: Xattrs | undefined, { name, value }: XattrChange): Xattrs | undefined {
  const entries = Object.entries(old ?? {}).filter(([other]) => other !== name);
  if (value !== undefined) entries.push([name, value]);
  return entries.length === 0
    ? undefined
    : Object.fromEntries(entries.sort(([left], [right]) => (left < right ? -1 : 1)));
}
