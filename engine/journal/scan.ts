/** Recovery's first pass: follows the log from its tail to the last transaction that really committed. */
import type { BlockNumber } from '../disk/block.ts';
import { holdsSummed, type Image } from '../disk/image.ts';
import { transactionCrc } from './crc.ts';
import type { LogBlocks } from './journal.ts';
import type { LogPosition, TransactionId } from './layout.ts';
import type { ControlBlock, Tag } from './log-format.ts';
import type { Rules } from './rules.ts';
import type { JournalSuperblock } from './superblock.ts';
import { readTornControl } from './torn-control.ts';

export interface LogCopy {
  readonly tag: Tag;
  readonly position: LogPosition;
}

export interface ScannedTransaction {
  readonly id: TransactionId;
  readonly start: LogPosition;
  readonly descriptors: LogPosition[];
  readonly copies: LogCopy[];
  readonly revokeBlocks: LogPosition[];
  readonly revoked: BlockNumber[];
  commit: LogPosition | undefined;
}

export interface Scan {
  /** To be replayed, in order. */
  readonly committed: ScannedTransaction[];
  /** What follows them: blocks with no commit block, or a transaction that failed a checksum. */
  unfinished: ScannedTransaction | undefined;
  /** `unfinished` has a commit block, but failed a checksum. */
  rejected: boolean;
  /** Damage for which Linux refuses to load the journal. */
  problem: string | undefined;
}

export function emptyScan(): Scan {
  return { committed: [], unfinished: undefined, rejected: false, problem: undefined };
}

export function scanLog(image: Image, log: LogBlocks, superblock: JournalSuperblock, rules: Rules): Scan {
  const scan = emptyScan();
  const reader = new LogReader(image, log, superblock, rules);
  let previousSeconds = 0;
  for (let id = superblock.sequence; ; id = (id + 1) >>> 0) {
    const transaction = reader.readTransaction(id);
    if (transaction.commit === undefined) {
      if (transaction.descriptors.length + transaction.revokeBlocks.length > 0) scan.unfinished = transaction;
      return scan;
    }
    const { seconds, damage } = reader;
    if (damage === undefined) {
      scan.committed.push(transaction);
      previousSeconds = seconds;
      continue;
    }
    scan.unfinished = transaction;
    scan.rejected = true;
    // A commit block older than the one before it is left over from another use of the device.
    if (seconds < previousSeconds) return scan;
    if (damage === 'control block') {
      scan.committed.length = 0;
      scan.problem = `a descriptor or revoke block of T${id} is damaged, so nothing was replayed`;
    } else if (!superblock.asyncCommit || (!superblock.format.perBlock && reader.commits((id + 1) >>> 0))) {
      // A bad asynchronous commit ends the log. Only with v1 does Linux look further, for one that proves it was durable.
      scan.problem = `T${id} has a commit block but fails its checksum, so the replay stopped before it`;
    }
    return scan;
  }
}

class LogReader {
  /** Of the transaction read last. */
  seconds = 0;
  damage: 'control block' | 'checksum' | undefined = undefined;
  private position: LogPosition;
  /** One lap at most, whatever the log holds. */
  private blocksLeft: number;
  private readonly checksSequence: boolean;

  constructor(
    private readonly image: Image,
    private readonly log: LogBlocks,
    private readonly superblock: JournalSuperblock,
    rules: Rules,
  ) {
    this.position = superblock.start;
    this.blocksLeft = superblock.length - superblock.first;
    // Past the end of the log lie the well-formed blocks of its last lap. Only their numbers give them away.
    this.checksSequence = rules.holds('sequence-check');
  }

  readTransaction(id: TransactionId): ScannedTransaction {
    const transaction: ScannedTransaction = {
      id,
      start: this.position,
      descriptors: [],
      copies: [],
      revokeBlocks: [],
      revoked: [],
      commit: undefined,
    };
    const { format } = this.superblock;
    const summed: BlockNumber[] | undefined = format.checksum === 'v1' ? [] : undefined;
    this.damage = undefined;
    while (this.blocksLeft > 0) {
      const block = this.controlBlockOf(id);
      if (block === undefined) break;
      const position = this.take();
      if (block.type === 'commit') {
        transaction.commit = position;
        this.seconds = block.seconds;
        if (this.damage === undefined && !(block.intact && this.matches(position, summed, block.crc))) {
          this.damage = 'checksum';
        }
        break;
      }
      if (!block.intact) this.damage = 'control block';
      if (block.type === 'revoke') {
        transaction.revokeBlocks.push(position);
        if (block.homes === undefined) this.damage = 'control block';
        else for (const home of block.homes) transaction.revoked.push(home);
        continue;
      }
      transaction.descriptors.push(position);
      summed?.push(this.log[position]);
      for (const tag of block.tags) {
        summed?.push(this.log[this.position]);
        transaction.copies.push({ tag, position: this.take() });
      }
    }
    return transaction;
  }

  commits(id: TransactionId): boolean {
    return this.readTransaction(id).commit !== undefined;
  }

  /** The next block, if it is a control block of this transaction. */
  private controlBlockOf(id: TransactionId): ControlBlock | undefined {
    const { image, checksSequence } = this;
    const { format } = this.superblock;
    const home = this.log[this.position];
    if (image.bySector !== undefined)
      return readTornControl(image.bySector, home, format, checksSequence ? id : undefined);
    const block = image.read(home).parse(format.parse);
    return block?.sequence === id || !checksSequence ? block : undefined;
  }

  /** Checksum v1. A commit block that carries none is accepted. */
  private matches(commit: LogPosition, summed: BlockNumber[] | undefined, crc: number | undefined): boolean {
    if (summed === undefined || crc === undefined) return true;
    return holdsSummed(this.image, this.log[commit], summed, (versions) => transactionCrc(versions) === crc);
  }

  private take(): LogPosition {
    const taken = this.position;
    this.position = taken + 1 === this.superblock.length ? this.superblock.first : taken + 1;
    this.blocksLeft--;
    return taken;
  }
}
