/** Trees as rows for people, with each run of bytes traced to the call that wrote it. */
import { type BlockReader, getBe32, getLe16, isZero } from '../../engine/disk/block.ts';
import type { CallRecord } from '../../engine/fs/calls.ts';
import { EXTENT_HEADER, EXTENT_MAGIC } from '../../engine/fs/layout.ts';
import { JOURNAL_MAGIC } from '../../engine/journal/layout.ts';
import { shorten } from '../describe-call.ts';
import { parseDirectoryBlock } from '../fsck/parse.ts';
import { describeWrongAttribute } from '../model/attributes.ts';
import { type NodeId, nodeOf, ROOT, type State } from '../model/state.ts';
import { listPaths, type TreeNode } from '../tree.ts';

export interface Row {
  readonly path: string;
  /** Type, size and links. */
  readonly shape: string;
  /** Whose bytes a file holds. */
  readonly content: string;
}

interface Owned {
  readonly owner: string;
  /** Set if the owner is a write. */
  readonly record?: CallRecord;
  readonly length: number;
}

/** Enough bytes to tell one write's data from another's. */
const SAMPLE_BYTES = 8;
const MOST_RUNS = 6;

/** Traces bytes to their owner. */
export class Provenance {
  private readonly writes: { record: CallRecord; data: Buffer }[] = [];

  constructor(history: readonly CallRecord[]) {
    for (const record of history) {
      if (!('data' in record.call)) continue;
      const { buffer, byteOffset, length } = record.call.data;
      this.writes.push({ record, data: Buffer.from(buffer, byteOffset, length) });
    }
  }

  /** Who wrote the bytes of a block from `at` on, and how many of them. */
  ownerOf(bytes: Uint8Array, at: number, end: number): Owned {
    let best: Owned = { owner: '', length: 0 };
    while (at + best.length < end && bytes[at + best.length] === 0) best = { owner: 'zeros', length: best.length + 1 };
    for (let sample = Math.min(SAMPLE_BYTES, end - at); sample > 0 && best.length === 0; sample >>>= 1) {
      for (const { record, data } of this.writes) {
        const found = data.indexOf(bytes.subarray(at, at + sample));
        let length = 0;
        while (found >= 0 && at + length < end && data[found + length] === bytes[at + length]) length++;
        if (length > best.length) best = { owner: `the data of call ${record.index + 1}`, record, length };
      }
      // A byte or two can match by chance.
      if (at === 0 && end > SAMPLE_BYTES) break;
    }
    return best.length > 0 ? best : { owner: describeForeign(bytes), length: end - at };
  }

  describe(size: number, blocks: [number, Uint8Array][]): string {
    const runs: { owner: string; start: number; end: number }[] = [];
    const extend = (owner: string, end: number): void => {
      const last = runs.at(-1);
      if (last?.owner === owner) last.end = end;
      else if (end > (last?.end ?? 0)) runs.push({ owner, start: last?.end ?? 0, end });
    };
    for (const [index, bytes] of blocks.sort(([left], [right]) => left - right)) {
      const start = Math.min(size, index * bytes.length);
      const length = Math.min(bytes.length, size - start);
      extend('zeros', start);
      for (let at = 0; at < length; ) {
        const run = this.ownerOf(bytes, at, length);
        at += run.length;
        extend(run.owner.replace('the data of ', ''), start + at);
      }
    }
    extend('zeros', size);
    const shown = runs.slice(0, MOST_RUNS).map(({ owner, start, end }) => `${start}-${end - 1}: ${owner}`);
    return shown.join(', ') + (runs.length > MOST_RUNS ? `, and ${runs.length - MOST_RUNS} more runs` : '');
  }
}

function describeForeign(bytes: Uint8Array): string {
  if (getBe32(bytes, 0) === JOURNAL_MAGIC) return 'what looks like a journal block';
  if (getLe16(bytes, EXTENT_HEADER.magic) === EXTENT_MAGIC) return 'an old node of an extent tree';
  if (parseDirectoryBlock(bytes).problem === undefined) return "a directory's old entries";
  return isZero(bytes, bytes.length / 2) ? 'old metadata or older data' : 'data from before this mount';
}

function shapeText(type: string, size: number, links: number, target: string): string {
  const suffix = links > 1 ? `, ${links} links` : '';
  if (type === 'dir') return 'directory';
  return type === 'symlink' ? `symlink to ${shorten(target)}${suffix}` : `${type}, ${size} bytes${suffix}`;
}

export function recoveredRows(root: TreeNode, image: BlockReader, provenance: Provenance | undefined): Row[] {
  return listPaths(root).map(({ path, node }) => {
    const blocks: [number, Uint8Array][] = [];
    const traced = node.type === 'file' ? provenance : undefined;
    for (const { index, block, length } of traced ? node.extents : []) {
      for (let at = 0; at < length; at++) blocks.push([index + at, image.read(block + at).bytes]);
    }
    return {
      path,
      shape: shapeText(node.type, node.size, node.links, node.target),
      content: traced?.describe(node.size, blocks) ?? '',
    };
  });
}

export function modelRows(state: State, provenance: Provenance | undefined): Row[] {
  const rows: Row[] = [];
  const pending: [string, NodeId][] = [['', ROOT]];
  for (const [path, id] of pending) {
    const node = nodeOf(state, id);
    if (node.type === 'dir')
      for (const [name, child] of node.entries.entries()) pending.push([`${path}/${name}`, child]);
    const blocks: [number, Uint8Array][] = [];
    if (node.type === 'file') node.content.forEach((index, { version }) => void blocks.push([index, version.bytes]));
    const shape = shapeText(
      node.type,
      node.type === 'file' ? node.size : 0,
      node.links,
      node.type === 'symlink' ? node.target : '',
    );
    rows.push({ path, shape, content: node.type === 'file' ? (provenance?.describe(node.size, blocks) ?? '') : '' });
  }
  return rows.slice(1).sort((left, right) => Buffer.compare(Buffer.from(left.path), Buffer.from(right.path)));
}

/** How the recovered rows differ from the legal ones, a phrase for each path. */
export function differences(recovered: readonly Row[], legal: readonly Row[]): string[] {
  const found = new Map(recovered.map((row) => [row.path, row]));
  const phrases: string[] = [];
  for (const { path, shape, content } of legal) {
    const row = found.get(path);
    found.delete(path);
    if (row === undefined) phrases.push(`${shorten(path)} is missing`);
    else if (row.shape !== shape) phrases.push(`${shorten(path)} is (${row.shape}), not (${shape})`);
    else if (row.content !== content) phrases.push(`${shorten(path)} holds (${row.content}), not (${content})`);
  }
  for (const path of found.keys()) phrases.push(`${shorten(path)} should not exist`);
  return phrases;
}

/** For the paths that both trees have, a mode, owner or time that differs. */
export function attributeDifferences(root: TreeNode, state: State): Map<string, string> {
  const phrases = new Map<string, string>();
  const pending: [string, TreeNode, NodeId][] = [['', root, ROOT]];
  for (const [path, seen, id] of pending) {
    const node = nodeOf(state, id);
    const wrong = describeWrongAttribute(seen, node.attributes);
    if (wrong !== undefined) phrases.set(path || '/', wrong);
    for (const [name, child] of seen.entries ?? []) {
      const other = node.type === 'dir' ? node.entries.get(name) : undefined;
      if (other !== undefined) pending.push([`${path}/${name}`, child, other]);
    }
  }
  return phrases;
}
