/**
 * Modes, owners and times in the model. A call stamps the second in which it takes effect, and the model knows only
 * when it began and returned. So a time is a span, and any second in it is right. Reads leave atime alone, as with noatime.
 */
import type { Attributes, CallRecord, NodeType, Seconds, Stat } from '../../engine/fs/calls.ts';

export interface ModelAttributes {
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly atime: Seconds;
  readonly mtime: Seconds;
  readonly ctime: Seconds;
}

/** As stat or fsck finds them. */
export type SeenAttributes = Pick<Stat, keyof ModelAttributes>;

const [SET_UID, SET_GID, GROUP_EXECUTE, ALL_BITS] = [0o4000, 0o2000, 0o010, 0o7777];
const ANY_TIME: Seconds = { low: Number.NEGATIVE_INFINITY, high: Number.POSITIVE_INFINITY };

const exactly = (second: number): Seconds => ({ low: second, high: second });
const during = (record: CallRecord): Seconds => record.seconds ?? ANY_TIME;
const within = (second: number, { low, high }: Seconds): boolean => low <= second && second <= high;

export function exactAttributes({ mode, uid, gid, atime, mtime, ctime }: SeenAttributes): ModelAttributes {
  return { mode, uid, gid, atime: exactly(atime), mtime: exactly(mtime), ctime: exactly(ctime) };
}

/** Calls run as root, with no umask. A set-group-ID directory hands its group on, and to a directory that bit too. */
export function created(type: NodeType, asked: number, parent: ModelAttributes, record: CallRecord): ModelAttributes {
  const handsOn = (parent.mode & SET_GID) !== 0;
  const mode = type === 'dir' ? (asked & 0o1777) | (parent.mode & SET_GID) : asked & ALL_BITS;
  const now = during(record);
  return { mode, uid: 0, gid: handsOn ? parent.gid : 0, atime: now, mtime: now, ctime: now };
}

/** After a change to a file's bytes or size, or to a directory's entries. */
export function modified({ mode, uid, gid, atime }: ModelAttributes, record: CallRecord): ModelAttributes {
  return { mode, uid, gid, atime, mtime: during(record), ctime: during(record) };
}

/** After a call that some kernels count as a change, and others do not. */
export function perhapsModified(old: ModelAttributes, record: CallRecord): ModelAttributes {
  const now = during(record);
  const orNow = ({ low, high }: Seconds): Seconds => ({ low: Math.min(low, now.low), high: Math.max(high, now.high) });
  return { ...old, mtime: orNow(old.mtime), ctime: orNow(old.ctime) };
}

/** After it gained, lost or changed a name. */
export function relinked({ mode, uid, gid, atime, mtime }: ModelAttributes, record: CallRecord): ModelAttributes {
  return { mode, uid, gid, atime, mtime, ctime: during(record) };
}

/** Whether `modified` is certain to change something. */
export function mustMoveTimes({ mtime, ctime }: ModelAttributes, record: CallRecord): boolean {
  const { low, high } = during(record);
  return mtime.high < low || mtime.low > high || ctime.high < low;
}

/** After chmod, chown or utimes. */
export function assigned(
  type: NodeType,
  old: ModelAttributes,
  set: Partial<Attributes>,
  record: CallRecord,
): ModelAttributes {
  const changesOwner = type !== 'dir' && (set.uid !== undefined || set.gid !== undefined);
  const dropped = !changesOwner ? 0 : old.mode & GROUP_EXECUTE ? SET_UID | SET_GID : SET_UID;
  return {
    mode: set.mode === undefined ? old.mode & ~dropped : set.mode & ALL_BITS,
    uid: set.uid ?? old.uid,
    gid: set.gid ?? old.gid,
    atime: set.atime === undefined ? old.atime : exactly(set.atime),
    mtime: set.mtime === undefined ? old.mtime : exactly(set.mtime),
    ctime: during(record),
  };
}

/** The first attribute that is not as the model has it. */
export function wrongAttribute(seen: SeenAttributes, model: ModelAttributes): keyof ModelAttributes | undefined {
  if (seen.mode !== model.mode) return 'mode';
  if (seen.uid !== model.uid) return 'uid';
  if (seen.gid !== model.gid) return 'gid';
  if (!within(seen.mtime, model.mtime)) return 'mtime';
  if (!within(seen.atime, model.atime)) return 'atime';
  return within(seen.ctime, model.ctime) ? undefined : 'ctime';
}

/** Such as "mode 0644, not 0600". Undefined if they agree. */
export function describeWrongAttribute(seen: SeenAttributes, model: ModelAttributes): string | undefined {
  const name = wrongAttribute(seen, model);
  if (name === undefined) return undefined;
  const spell = (value: number | Seconds): string => {
    if (typeof value === 'number') return name === 'mode' ? value.toString(8).padStart(4, '0') : String(value);
    return value.low === value.high ? String(value.low) : `${value.low} to ${value.high}`;
  };
  return `${name} ${spell(seen[name])}, not ${spell(model[name])}`;
}

export function spellAttributes({ mode, uid, gid, atime, mtime, ctime }: ModelAttributes): string {
  return [mode, uid, gid, atime.low, atime.high, mtime.low, mtime.high, ctime.low, ctime.high].join();
}

export function withAnyTimes({ mode, uid, gid }: ModelAttributes): ModelAttributes {
  return { mode, uid, gid, atime: ANY_TIME, mtime: ANY_TIME, ctime: ANY_TIME };
}
