/** The log ring as recovery read it: what it took each block for, and what was really there. */
import { type BlockNumber, isZero, sameBytes } from '../../engine/disk/block.ts';
import type { DiskWrite, WriteRole } from '../../engine/disk/trace.ts';
import type { Binding, Replay } from '../../engine/journal/replay.ts';
import type { ScannedTransaction } from '../../engine/journal/scan.ts';
import { shorten } from '../../oracles/describe-call.ts';
import type { LogPicture, TransactionFate } from '../../reports/report.generated.ts';
import type { Crash, CrashSpace } from '../explore/crash-space.ts';
import { roleOf, survivingWrite } from './story.ts';

export interface Crashed {
  readonly space: CrashSpace;
  readonly crash: Crash;
}

type LogSlot = LogPicture['slots'][number];

const MOST_SLOTS = 40;
const MOST_TRANSACTIONS = 24;

/** What a transaction wrote to a log block, if it wrote a block of this kind there. */
export function loggedWrite(
  space: CrashSpace,
  block: BlockNumber,
  kind: WriteRole['kind'],
  transaction: number,
): DiskWrite | undefined {
  return space.timelines
    .get(block)
    ?.writes.find(({ role }) => role.kind === kind && 'transaction' in role && role.transaction === transaction);
}

/** Every copy that recovery means to put home, those that a later one overwrites included. */
export function* everyBinding(replay: Replay): Generator<Binding> {
  for (const last of replay.bindings.values()) {
    for (let binding: Binding | undefined = last; binding !== undefined; binding = binding.earlier) yield binding;
  }
}

/** `crashes` are those that made the disk what it is, the latest first. */
export function pictureLog(replay: Replay, crashes: readonly Crashed[]): LogPicture | undefined {
  const { superblock, scan, log, crashed } = replay;
  if (superblock === undefined || log === undefined) return undefined;
  const { first, length, start, sequence, format } = superblock;
  const bound = new Set([...everyBinding(replay)].map(({ position }) => position));
  const holder = (position: number): string => {
    const write = crashes.map(({ space, crash }) => survivingWrite(space, crash, log[position])).find(Boolean);
    const { bytes } = crashed.read(log[position]);
    if (write === undefined) return isZero(bytes) ? 'zeros' : 'a block from before this mount';
    return sameBytes(write.data.bytes, bytes) ? roleOf(write) : `part of ${roleOf(write)}`;
  };

  const slotsOf = (transaction: ScannedTransaction, isReplayed: boolean): LogSlot[] => {
    const { id, descriptors, revokeBlocks, copies, commit } = transaction;
    const check = (position: number, kind: WriteRole['kind']): { role?: WriteRole; holds?: string } => {
      const logged = crashes.map(({ space }) => loggedWrite(space, log[position], kind, id)).find(Boolean);
      const isRight = logged !== undefined && sameBytes(logged.data.bytes, crashed.read(log[position]).bytes);
      return { role: logged?.role, holds: isRight ? undefined : holder(position) };
    };
    const control = (kind: 'descriptor' | 'revoke' | 'commit', positions: readonly number[]): LogSlot[] =>
      positions.map((position) => ({
        position,
        readAs: `${kind} block of T${id}`,
        holds: check(position, kind).holds,
        use: isReplayed ? 'accepted' : 'dropped',
      }));
    const logged = copies.map(({ position, tag }): LogSlot => {
      const { role, holds } = check(position, 'copy');
      let use: LogSlot['use'] = holds === undefined ? 'replayed' : 'garbage';
      if (!isReplayed) use = 'dropped';
      else if (!bound.has(position)) use = tag.home < replay.blockCount ? 'revoked' : 'skipped';
      else if (format.perBlock && format.copyChecksum(id, crashed.read(log[position])) !== tag.checksum)
        use = 'skipped';
      const of = role?.kind === 'copy' ? shorten(role.of) : `block ${tag.home}`;
      return { position, readAs: `T${id}'s copy of ${of}`, holds, use };
    });
    const distance = ({ position }: LogSlot): number =>
      (position - transaction.start + length - first) % (length - first);
    return [
      ...control('revoke', revokeBlocks),
      ...control('descriptor', descriptors),
      ...logged,
      ...control('commit', commit === undefined ? [] : [commit]),
    ].sort((left, right) => distance(left) - distance(right));
  };

  const scanned = scan.committed.map((transaction): [ScannedTransaction, TransactionFate] => [transaction, 'replayed']);
  if (scan.unfinished !== undefined) scanned.push([scan.unfinished, scan.rejected ? 'rejected' : 'unfinished']);
  const slots: LogSlot[] = [];
  const transactions = scanned.map(([transaction, fate]) => {
    const own = slotsOf(transaction, fate === 'replayed');
    for (const slot of own) slots.push(slot);
    return { id: transaction.id, start: transaction.start, blocks: own.length, fate };
  });
  if (start !== 0 && !scan.rejected && slots.length < length - first) {
    const position = first + ((start - first + slots.length) % (length - first));
    slots.push({ position, readAs: 'the end of the log', holds: holder(position), use: 'end' });
  }
  // The wrong blocks matter most, and then the latest.
  const kept = new Set(
    slots
      .toSorted((left, right) => Number(left.holds !== undefined) - Number(right.holds !== undefined))
      .slice(-MOST_SLOTS),
  );
  return {
    first,
    length,
    start,
    sequence,
    transactions: transactions.slice(-MOST_TRANSACTIONS),
    slots: slots.filter((slot) => kept.has(slot)),
    slotsLeftOut: slots.length - kept.size,
  };
}
