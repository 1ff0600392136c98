/**
 * Checks the index of a hashed directory.
 *
 * Block 0 is the root: "." and "..", whose slack holds a header and a table of (hash, file block) entries. The table
 * leads to leaves, which are ordinary directory blocks, or to interior nodes: one unused record with such a table in its
 * slack. An entry covers the hashes from its own up to the next one's. The first has no hash, and the table's limit and
 * count lie in its place. An odd hash says that names with that hash, less one, may be in the leaf before it too.
 */
import { type Block, type BlockReader, getLe16, getLe32 } from '../../engine/disk/block.ts';
import {
  DIRENT,
  type FileBlock,
  HTREE_BLOCK_MASK,
  HTREE_ENTRY,
  HTREE_FLAG_INCOMPATIBLE,
  HTREE_NODE,
  HTREE_ROOT,
  HTREE_TAIL,
} from '../../engine/fs/layout.ts';
import type { Extent } from '../tree.ts';
import { type HashSettings, type HashVersion, isHashVersion, nameHash } from './name-hash.ts';
import { parseDirectoryBlock } from './parse.ts';

/** Of interior nodes. Only ext4's large_dir allows more. */
const MAX_LEVELS = 1;

/** The hashes from `from` up to but not including `until`. */
interface HashRange {
  readonly from: number;
  readonly until: number;
}

const ALL_HASHES: HashRange = { from: 0, until: 2 ** 32 };

interface IndexEntry {
  readonly hash: number;
  readonly child: FileBlock;
}

/** A string says what is wrong instead. */
type Table = readonly IndexEntry[] | string;

interface Root {
  readonly version: HashVersion;
  readonly levels: number;
  readonly table: Table;
}

const parsersFor = (tailBytes: number) => ({
  root: (bytes: Uint8Array) => parseRoot(bytes, bytes.length - tailBytes),
  node: (bytes: Uint8Array) => parseNode(bytes, bytes.length - tailBytes),
});
const WITH_TAILS = parsersFor(HTREE_TAIL.bytes);
const WITHOUT_TAILS = parsersFor(0);

/** The first thing wrong with the index, to follow "has". `extents` must have no holes. */
export function indexProblem(
  image: BlockReader,
  extents: readonly Extent[],
  settings: HashSettings,
  hasChecksums: boolean,
): string | undefined {
  const homes = extents.flatMap(({ block, length }) => Array.from({ length }, (_, at) => block + at));
  const parsers = hasChecksums ? WITH_TAILS : WITHOUT_TAILS;
  const root = image.read(homes[0]).parse(parsers.root);
  if (typeof root === 'string') return `an index root with ${root}`;
  const reached = new Set<FileBlock>([0]);

  const checkTable = (block: FileBlock, table: Table, range: HashRange, levels: number): string | undefined => {
    if (typeof table === 'string') return `${table} in its index block ${block}`;
    for (const [at, { hash, child }] of table.entries()) {
      if (child >= homes.length) return `an index that points past its end, at block ${child}`;
      if (reached.has(child)) return `an index that leads to its block ${child} twice`;
      reached.add(child);
      const from = at === 0 ? range.from : withoutCollisionBit(hash);
      if (from < range.from || from > range.until) return `a hash in its index block ${block} that belongs in another`;
      const covered = { from, until: Math.min(table[at + 1]?.hash ?? range.until, range.until) };
      const content = image.read(homes[child]);
      const problem =
        levels > 0
          ? checkTable(child, content.parse(parsers.node), covered, levels - 1)
          : checkLeaf(child, content, covered);
      if (problem !== undefined) return problem;
    }
    return undefined;
  };

  const checkLeaf = (block: FileBlock, content: Block, range: HashRange): string | undefined => {
    if (hasChecksums && !content.parse(parseDirectoryBlock).hasTail) return `no leaf in its block ${block}`;
    const { from, until } = hashesIn(content, root.version, settings);
    if (from >= range.from && until <= range.until) return undefined;
    return `a name in its block ${block} that the index does not lead to`;
  };

  const problem = checkTable(0, root.table, ALL_HASHES, root.levels);
  if (problem !== undefined || reached.size === homes.length) return problem;
  return `an index that leaves out its block ${homes.findIndex((_, block) => !reached.has(block))}`;
}

function withoutCollisionBit(hash: number): number {
  return hash - (hash & 1);
}

function parseRoot(bytes: Uint8Array, tableEnd: number): Root | string {
  const version = bytes[HTREE_ROOT.hashVersion];
  const levels = bytes[HTREE_ROOT.levels];
  if (getLe16(bytes, HTREE_ROOT.parent + DIRENT.recordLength) !== bytes.length - HTREE_ROOT.parent)
    return 'records in the place of its table';
  if (getLe32(bytes, HTREE_ROOT.reserved) !== 0) return 'a reserved word that is not zero';
  if (!isHashVersion(version)) return `the unknown hash version ${version}`;
  if (bytes[HTREE_ROOT.infoLength] !== HTREE_ROOT.table - HTREE_ROOT.reserved) return 'a header of the wrong length';
  if (levels > MAX_LEVELS) return `${levels} levels of interior nodes`;
  if (bytes[HTREE_ROOT.flags] & HTREE_FLAG_INCOMPATIBLE) return 'an incompatible flag';
  return { version, levels, table: parseTable(bytes, HTREE_ROOT.table, tableEnd) };
}

function parseNode(bytes: Uint8Array, tableEnd: number): Table {
  const isOneUnusedRecord =
    getLe32(bytes, DIRENT.inode) === 0 &&
    getLe16(bytes, DIRENT.recordLength) === bytes.length &&
    bytes[DIRENT.nameLength] === 0;
  return isOneUnusedRecord ? parseTable(bytes, HTREE_NODE.table, tableEnd) : 'no interior node';
}

function parseTable(bytes: Uint8Array, start: number, end: number): Table {
  const room = Math.floor((end - start) / HTREE_ENTRY.bytes);
  const limit = getLe16(bytes, start + HTREE_ENTRY.limit);
  const count = getLe16(bytes, start + HTREE_ENTRY.count);
  if (limit !== room) return `a limit of ${limit} entries instead of ${room}`;
  if (count === 0 || count > limit) return `a count of ${count} entries`;
  const entries: IndexEntry[] = [];
  for (let index = 0, at = start; index < count; index++, at += HTREE_ENTRY.bytes) {
    const hash = index === 0 ? 0 : getLe32(bytes, at + HTREE_ENTRY.hash);
    if (index > 0 && hash >>> 1 < entries[index - 1].hash >>> 1) return 'hashes out of order';
    entries.push({ hash, child: getLe32(bytes, at + HTREE_ENTRY.block) & HTREE_BLOCK_MASK });
  }
  return entries;
}

/** `Block.parse` cannot keep these, since they depend on the root and the superblock too. */
const hashedLeaves = new WeakMap<Block, { readonly key: string; readonly range: HashRange }>();

/** The narrowest range that holds a leaf's names. That of an empty leaf lies within any other. */
function hashesIn(leaf: Block, version: HashVersion, settings: HashSettings): HashRange {
  const key = `${version} ${settings.signed} ${settings.seed}`;
  const known = hashedLeaves.get(leaf);
  if (known?.key === key) return known.range;
  const hashes = leaf.parse(parseDirectoryBlock).entries.map(({ at }) => {
    const start = at + DIRENT.name;
    return nameHash(leaf.bytes.subarray(start, start + leaf.bytes[at + DIRENT.nameLength]), version, settings);
  });
  const range = { from: Math.min(...hashes), until: Math.max(...hashes) + 1 };
  hashedLeaves.set(leaf, { key, range });
  return range;
}
