/** Writes and reads the log's control blocks: descriptor, revoke and commit. */
import { Block, type BlockNumber, getBe16, getBe32, joinHalves, setBe32 } from '../disk/block.ts';
import { crc32c, transactionCrc } from './crc.ts';
import {
  BLOCK_TYPE,
  CHECKSUM_BYTES,
  CHECKSUM_TYPE,
  type ChecksumKind,
  COMMIT,
  HEADER,
  JOURNAL_MAGIC,
  REVOKE,
  TAG,
  TAG_FLAG,
  type TransactionId,
  tagBytes,
  UUID_BYTES,
} from './layout.ts';

export interface Tag {
  readonly home: BlockNumber;
  readonly escaped: boolean;
  /** Of the log copy; v2 and v3 only. */
  readonly checksum: number;
}

/** `intact` is false when the block fails its own v2 or v3 checksum. */
export type ControlBlock = { readonly sequence: TransactionId; readonly intact: boolean } & (
  | { readonly type: 'descriptor'; readonly tags: readonly Tag[] }
  /** `homes` is undefined when the block claims more records than fit. */
  | { readonly type: 'revoke'; readonly homes: readonly BlockNumber[] | undefined }
  /** `crc` is the v1 checksum: undefined if the block carries none, NaN if it is of an unknown type. */
  | { readonly type: 'commit'; readonly seconds: number; readonly crc: number | undefined }
);

const ZERO_CHECKSUM = new Uint8Array(CHECKSUM_BYTES);
const formats = new Map<string, LogFormat>();

export class LogFormat {
  /** Checksums v2 and v3, which cover each block by itself. */
  readonly perBlock: boolean;
  readonly tagsPerDescriptor: number;
  readonly recordsPerRevoke: number;
  private readonly tagBytes: number;
  private readonly recordBytes: number;
  /** Where tags and revoke records must end. */
  private readonly limit: number;

  /** Equal formats are one object, so that blocks can remember how it parsed them. */
  static of(blockSize: number, checksum: ChecksumKind, wide: boolean, seed: number): LogFormat {
    const key = `${blockSize} ${checksum} ${wide} ${seed}`;
    let format = formats.get(key);
    if (format === undefined) {
      format = new LogFormat(blockSize, checksum, wide, seed);
      formats.set(key, format);
    }
    return format;
  }

  private constructor(
    private readonly blockSize: number,
    readonly checksum: ChecksumKind,
    private readonly wide: boolean,
    private readonly seed: number,
  ) {
    this.perBlock = checksum === 'v2' || checksum === 'v3';
    this.tagBytes = tagBytes(checksum, wide);
    this.recordBytes = wide ? 8 : 4;
    this.limit = blockSize - (this.perBlock ? CHECKSUM_BYTES : 0);
    this.tagsPerDescriptor = Math.floor((this.limit - HEADER.bytes - UUID_BYTES) / this.tagBytes);
    this.recordsPerRevoke = Math.floor((this.limit - REVOKE.records) / this.recordBytes);
  }

  /** The log blocks that a transaction of this size takes, its commit block included. */
  footprint(copies: number, revokes: number): number {
    return Math.ceil(revokes / this.recordsPerRevoke) + Math.ceil(copies / this.tagsPerDescriptor) + copies + 1;
  }

  descriptorBlock(id: TransactionId, copies: readonly { home: BlockNumber; escaped: boolean; data: Block }[]): Block {
    const block = this.header(BLOCK_TYPE.descriptor, id);
    let at: number = HEADER.bytes;
    copies.forEach(({ home, escaped, data }, index) => {
      setBe32(block.bytes, at + TAG.block, home);
      block.bytes[at + TAG.flags] =
        (escaped ? TAG_FLAG.escaped : 0) |
        (index > 0 ? TAG_FLAG.sameUuid : 0) |
        (index === copies.length - 1 ? TAG_FLAG.last : 0);
      if (this.checksum === 'v3') setBe32(block.bytes, at + TAG.checksumV3, this.copyChecksum(id, data));
      at += this.tagBytes + (index === 0 ? UUID_BYTES : 0);
    });
    return this.sealed(block, this.limit);
  }

  revokeBlock(id: TransactionId, homes: readonly BlockNumber[]): Block {
    const block = this.header(BLOCK_TYPE.revoke, id);
    setBe32(block.bytes, REVOKE.bytesUsed, REVOKE.records + this.recordBytes * homes.length);
    // A wide record ends with its low word.
    for (const [index, home] of homes.entries())
      setBe32(block.bytes, REVOKE.records + this.recordBytes * (index + 1) - 4, home);
    return this.sealed(block, this.limit);
  }

  /** `summed` is each descriptor and its copies, in log order. */
  commitBlock(id: TransactionId, summed: readonly Block[], seconds: number, nanoseconds: number): Block {
    const block = this.header(BLOCK_TYPE.commit, id);
    setBe32(block.bytes, COMMIT.seconds, seconds);
    setBe32(block.bytes, COMMIT.nanoseconds, nanoseconds);
    if (this.checksum === 'v1') {
      block.bytes[COMMIT.checksumType] = CHECKSUM_TYPE.crc32;
      block.bytes[COMMIT.checksumSize] = CHECKSUM_BYTES;
      setBe32(block.bytes, COMMIT.checksum, transactionCrc(summed));
    }
    return this.sealed(block, COMMIT.checksum);
  }

  /** What a tag holds for this log copy. */
  copyChecksum(id: TransactionId, copy: Block): number {
    const known = copy.parse(this.newChecksumTable);
    let crc = known.get(id);
    if (crc === undefined) {
      const sequence = new Uint8Array(4);
      setBe32(sequence, 0, id);
      crc = crc32c(crc32c(this.seed, sequence), copy.bytes);
      known.set(id, crc);
    }
    return this.checksum === 'v2' ? crc & 0xffff : crc;
  }

  /** Kept with each log copy, since many crash states test the same one. */
  private readonly newChecksumTable = (): Map<TransactionId, number> => new Map();

  /** Undefined for anything that is not a control block. */
  readonly parse = (bytes: Uint8Array): ControlBlock | undefined => {
    if (getBe32(bytes, HEADER.magic) !== JOURNAL_MAGIC) return undefined;
    const sequence = getBe32(bytes, HEADER.sequence);
    switch (getBe32(bytes, HEADER.type)) {
      case BLOCK_TYPE.descriptor:
        return { type: 'descriptor', sequence, intact: this.isSealed(bytes, this.limit), tags: this.parseTags(bytes) };
      case BLOCK_TYPE.revoke:
        return { type: 'revoke', sequence, intact: this.isSealed(bytes, this.limit), homes: this.parseRevoked(bytes) };
      case BLOCK_TYPE.commit: {
        const seconds = joinHalves(getBe32(bytes, COMMIT.seconds), getBe32(bytes, COMMIT.secondsHigh));
        return { type: 'commit', sequence, intact: this.isCommitSealed(bytes), seconds, crc: parseCommitCrc(bytes) };
      }
      default:
        return undefined;
    }
  };

  private parseTags(bytes: Uint8Array): Tag[] {
    const tags: Tag[] = [];
    for (let at: number = HEADER.bytes; at + this.tagBytes <= this.limit; ) {
      const flags = bytes[at + TAG.flags];
      tags.push({
        home: joinHalves(getBe32(bytes, at + TAG.block), this.wide ? getBe32(bytes, at + TAG.blockHigh) : 0),
        escaped: (flags & TAG_FLAG.escaped) !== 0,
        checksum: this.checksum === 'v3' ? getBe32(bytes, at + TAG.checksumV3) : getBe16(bytes, at + TAG.checksumV2),
      });
      if (flags & TAG_FLAG.last) break;
      at += this.tagBytes + (flags & TAG_FLAG.sameUuid ? 0 : UUID_BYTES);
    }
    return tags;
  }

  private parseRevoked(bytes: Uint8Array): BlockNumber[] | undefined {
    const used = getBe32(bytes, REVOKE.bytesUsed);
    if (used > this.limit) return undefined;
    const width = this.recordBytes;
    const homes: BlockNumber[] = [];
    for (let at: number = REVOKE.records; at + width <= used; at += width) {
      homes.push(this.wide ? joinHalves(getBe32(bytes, at + 4), getBe32(bytes, at)) : getBe32(bytes, at));
    }
    return homes;
  }

  private header(type: number, id: TransactionId): Block {
    const block = Block.zeroed(this.blockSize);
    setBe32(block.bytes, HEADER.magic, JOURNAL_MAGIC);
    setBe32(block.bytes, HEADER.type, type);
    setBe32(block.bytes, HEADER.sequence, id);
    return block;
  }

  private sealed(block: Block, field: number): Block {
    if (this.perBlock) setBe32(block.bytes, field, crc32c(this.seed, block.bytes));
    return block;
  }

  private isSealed(bytes: Uint8Array, field: number): boolean {
    if (!this.perBlock) return true;
    const head = crc32c(crc32c(this.seed, bytes.subarray(0, field)), ZERO_CHECKSUM);
    return crc32c(head, bytes.subarray(field + CHECKSUM_BYTES)) === getBe32(bytes, field);
  }

  /** Like recent Linux, accepts a torn commit block whose first sector is right: the rest was written as zeros. */
  private isCommitSealed(bytes: Uint8Array): boolean {
    if (this.isSealed(bytes, COMMIT.checksum)) return true;
    const header = new Uint8Array(bytes.length);
    header.set(bytes.subarray(0, COMMIT.bytes));
    return this.isSealed(header, COMMIT.checksum);
  }
}

function parseCommitCrc(bytes: Uint8Array): number | undefined {
  const type = bytes[COMMIT.checksumType];
  const size = bytes[COMMIT.checksumSize];
  const value = getBe32(bytes, COMMIT.checksum);
  if (type === 0 && size === 0 && value === 0) return undefined;
  return type === CHECKSUM_TYPE.crc32 && size === CHECKSUM_BYTES ? value : Number.NaN;
}

export function beginsWithMagic(block: Block): boolean {
  return getBe32(block.bytes, HEADER.magic) === JOURNAL_MAGIC;
}

function withFirstWord(bytes: Uint8Array, word: number): Block {
  const block = new Block(bytes).copy();
  setBe32(block.bytes, HEADER.magic, word);
  return block;
}

const withoutMagic = (bytes: Uint8Array): Block => withFirstWord(bytes, 0);
const withMagic = (bytes: Uint8Array): Block => withFirstWord(bytes, JOURNAL_MAGIC);

export const escapeCopy = (block: Block): Block => block.parse(withoutMagic);
export const unescapeCopy = (block: Block): Block => block.parse(withMagic);
