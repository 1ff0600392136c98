/** A whole tree as the guest has read it. guest/listing.pl is the other end. */
import { isZero } from '../../../engine/disk/block.ts';
import { PAGE_BYTES, type Stat } from '../../../engine/fs/calls.ts';
import { MODE_PERMISSION_MASK } from '../../../engine/fs/layout.ts';
import type { Stretch } from '../../../oracles/tree.ts';
import { errnoName, TYPES } from './abi.ts';
import { type GuestCall, itemsOf } from './protocol.ts';

export interface Listed {
  /** With a leading slash. The top is "/". */
  readonly path: string;
  /** Undefined if there is none, or it is of a type that no workload makes. */
  stat?: Stat;
  target?: string;
  stretches?: Stretch[];
  /** By name, in base64. */
  xattrs?: Record<string, string>;
  /** Why it could not be read, or not all of it. */
  problem?: string;
  /** Set for a pipe, a socket or a device, whose `stat` is that of an empty file. */
  special?: 'pipe' | 'socket' | 'device';
}

const SPECIALS: Record<number, Listed['special']> = { 1: 'pipe', 12: 'socket' };
/** The problems that say nothing about the disk. */
export const BEYOND_LIMITS = /^too (large|many)/;

export function listing(top: string): GuestCall {
  return { syscall: 'listTree', args: [top] };
}

/** The whole pages of a file that are not zeros, each with its index. A hole begins and ends with a page. */
export function pagesIn(stretches: readonly Stretch[]): [index: number, page: Uint8Array][] {
  const pages: [number, Uint8Array][] = [];
  for (const { offset, bytes } of stretches) {
    for (let at = 0; at < bytes.length; at += PAGE_BYTES) {
      const piece = bytes.subarray(at, at + PAGE_BYTES);
      if (!isZero(piece)) pages.push([(offset + at) / PAGE_BYTES, Buffer.concat([piece], PAGE_BYTES)]);
    }
  }
  return pages;
}

function pairsOf(bytes: Buffer): [string, Buffer][] {
  const items = itemsOf(bytes);
  return Array.from({ length: items.length / 2 }, (_, at) => [String(items[2 * at]), items[2 * at + 1]]);
}

/** Each directory comes before what is in it. */
export function decodeListing(bytes: Buffer): Listed[] {
  return itemsOf(bytes).map((entry) => {
    const [path, problem, fields, xattrs, content] = itemsOf(entry);
    const listed: Listed = { path: String(path) || '/' };
    if (problem.length > 0) listed.problem = Number(problem) < 0 ? errnoName(Number(problem)) : String(problem);
    if (fields.length === 0) return listed;
    const [, inode, mode, links, uid, gid, , size, atime, mtime, ctime, , sectors] = String(fields)
      .split(' ')
      .map(Number);
    const type = TYPES[mode >>> 12];
    const attributes = { mode: mode & MODE_PERMISSION_MASK, uid, gid, atime, mtime, ctime };
    listed.stat = { type: type ?? 'file', inode, links, size, sectors, ...attributes };
    if (type === undefined) listed.special = SPECIALS[mode >>> 12] ?? 'device';
    if (listed.problem !== undefined) return listed;
    if (type === 'symlink') listed.target = String(itemsOf(content)[0]);
    if (type === 'file')
      listed.stretches = pairsOf(content).map(([offset, bytes]) => ({ offset: Number(offset), bytes }));
    if (xattrs.length > 0)
      listed.xattrs = Object.fromEntries(pairsOf(xattrs).map(([name, value]) => [name, value.toString('base64')]));
    return listed;
  });
}
