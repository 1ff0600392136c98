/** Answers a program's calls from memory, as Linux would if the power never failed. It is never full. */
import {
  allowsWrites,
  type CallOf,
  type Errno,
  failure,
  MAX_EXT3_FILE_BYTES,
  OK,
  type OpenFlag,
  PAGE_BYTES,
  type Result,
  type Stat,
  syncFlagOf,
} from '../../../engine/fs/calls.ts';
import { findToOpen } from '../../../engine/fs/names.ts';
import type { ProgramCall, ProgramCallOf } from './calls.ts';
import { piecesOf } from './fallocate.ts';
import type { MemoryFile } from './memory-file.ts';
import { MemoryTree } from './memory-tree.ts';
import { pagesIn, pagesToSync } from './pages.ts';

export type { ProgramCall };

interface OpenFile {
  readonly node: MemoryFile;
  readonly flags: readonly OpenFlag[];
  offset: number;
}

export class MemoryDisk extends MemoryTree {
  private readonly descriptors = new Map<number, OpenFile>();

  fileOf(fd: number): MemoryFile | undefined {
    return this.descriptors.get(fd)?.node;
  }

  /** Where a read or a write would begin. As on Linux, O_APPEND also wins over pwrite's offset. */
  offsetOf(call: CallOf<'read' | 'pread' | 'write' | 'pwrite'> | ProgramCallOf<'store'>): number {
    const file = this.descriptors.get(call.fd);
    if (file?.flags.includes('O_APPEND') && 'data' in call && call.op !== 'store') return this.sizeOf(file.node);
    return 'offset' in call ? call.offset : (file?.offset ?? 0);
  }

  call(call: ProgramCall): Result {
    this.effects = [];
    const outcome = this.perform(call) ?? OK;
    return typeof outcome === 'string' ? failure(outcome) : outcome;
  }

  protected sizeOf(node: MemoryFile): number {
    return node.size;
  }

  protected statOf(node: MemoryFile): Stat {
    return node.stat();
  }

  protected read(node: MemoryFile, offset: number, length: number): Uint8Array {
    return node.read(offset, length);
  }

  private perform(call: ProgramCall): Result | Errno | undefined {
    switch (call.op) {
      case 'open':
        return this.open(call);
      case 'mkdir':
      case 'symlink':
        return this.make(call);
      case 'rmdir':
      case 'unlink':
        return this.remove(call.op, call.path);
      case 'link':
      case 'rename':
      case 'exchange':
        return this[call.op](call.from, call.to);
      case 'stat':
      case 'lstat':
      case 'readlink':
      case 'readdir':
      case 'setattr':
        return this.onPath(call);
      case 'xattr': {
        const node = this.lookUp(call.path, false);
        return typeof node === 'string' ? node : this.setXattr(node, call);
      }
      case 'sync':
        return void this.effects.push({ kind: 'sync' });
      case 'truncate':
      case 'unsupported':
        return 'EOPNOTSUPP';
      default: {
        const file = this.descriptors.get(call.fd);
        if (call.op === 'pwrite' && call.offset < 0) return 'EINVAL';
        return file === undefined ? 'EBADF' : this.onFile(call, file);
      }
    }
  }

  private onPath(call: CallOf<'stat' | 'setattr'>): Result | Errno | undefined {
    const node = this.lookUp(call.path, call.op === 'setattr' ? call.follow : /^(stat|readdir)$/.test(call.op));
    if (typeof node === 'string') return node;
    if (call.op === 'setattr') return this.setAttributes(node, call.set);
    if (call.op === 'readlink') return node.type === 'symlink' ? { kind: 'target', target: node.target } : 'EINVAL';
    if (call.op !== 'readdir') return { kind: 'stat', stat: this.statOf(node) };
    return node.type === 'dir' ? { kind: 'names', names: this.namesIn(node) } : 'ENOTDIR';
  }

  private onFile(
    call: Exclude<Extract<ProgramCall, { fd: number }>, { op: 'open' }>,
    file: OpenFile,
  ): Result | Errno | undefined {
    const { node } = file;
    switch (call.op) {
      case 'read':
      case 'pread': {
        if (file.flags.includes('O_WRONLY')) return 'EBADF';
        if (node.type === 'dir') return 'EISDIR';
        const data = this.read(node, this.offsetOf(call), call.length);
        if (call.op === 'read') file.offset += data.length;
        return { kind: 'data', data };
      }
      case 'write':
      case 'pwrite':
        return allowsWrites(file.flags) ? this.write(call, file) : 'EBADF';
      case 'ftruncate':
        if (!allowsWrites(file.flags)) return 'EINVAL';
        return call.size > MAX_EXT3_FILE_BYTES ? 'EFBIG' : this.truncate(node, call.size);
      case 'fsetattr':
        return this.setAttributes(node, call.set);
      case 'fxattr':
        return this.setXattr(node, call);
      case 'fallocate':
        return allowsWrites(file.flags) ? this.fallocate(node, call) : 'EBADF';
      case 'store':
        if (!allowsWrites(file.flags)) return 'EBADF';
        return call.offset + call.data.length > node.size ? 'EINVAL' : this.put(node, call.offset, call.data);
      case 'msync':
        return void this.effects.push({
          kind: 'sync',
          node,
          isDataOnly: true,
          pages: pagesToSync(call, node.size),
        });
      case 'fsync':
      case 'fdatasync':
        return void this.effects.push({ kind: 'sync', node, isDataOnly: call.op === 'fdatasync' });
      case 'fstat':
        return { kind: 'stat', stat: this.statOf(node) };
      case 'close':
        this.descriptors.delete(call.fd);
        node.openCount--;
        this.effects.push({ kind: 'close', node });
        return void this.evictIfUnused(node);
    }
  }

  private open(call: ProgramCallOf<'open'>): Errno | undefined {
    if (this.descriptors.has(call.fd)) return 'EBADF';
    const found = findToOpen<MemoryFile>(this, call);
    if (typeof found === 'string') return found;
    const node = found.inode ?? this.create(found.place, 'file', call.mode ?? 0o644, call.owner);
    node.openCount++;
    this.descriptors.set(call.fd, { node, flags: call.flags, offset: 0 });
    return found.inode !== undefined && call.flags.includes('O_TRUNC') ? this.truncate(node, 0) : undefined;
  }

  private truncate(node: MemoryFile, size: number): undefined {
    this.modified(node);
    this.effects.push({ kind: 'truncate', node, size, tail: node.truncate(size) });
  }

  private write(call: CallOf<'write' | 'pwrite'>, file: OpenFile): Result | Errno {
    const { node, flags } = file;
    if (call.data.length === 0) return { kind: 'written', count: 0 };
    const offset = this.offsetOf(call);
    if (offset >= MAX_EXT3_FILE_BYTES) return 'EFBIG';
    const count = Math.min(call.data.length, MAX_EXT3_FILE_BYTES - offset);
    this.put(node, offset, call.data.subarray(0, count));
    if (call.op === 'write') file.offset = offset + count;
    const flag = syncFlagOf(call, flags);
    if (flag !== undefined)
      this.effects.push({ kind: 'sync', node, isDataOnly: flag === 'O_DSYNC', pages: pagesIn(offset, count) });
    return { kind: 'written', count };
  }

  private put(node: MemoryFile, offset: number, data: Uint8Array): undefined {
    if (node.mtime !== this.nowSeconds || node.ctime !== this.nowSeconds) this.modified(node);
    for (let start = offset; start < offset + data.length; ) {
      const index = Math.floor(start / PAGE_BYTES);
      const end = Math.min(offset + data.length, (index + 1) * PAGE_BYTES);
      const bytes = node.write(start, data.subarray(start - offset, end - offset));
      this.effects.push({ kind: 'page', node, index, bytes, end });
      start = end;
    }
  }

  private fallocate(node: MemoryFile, call: CallOf<'fallocate'>): Errno | undefined {
    const { offset, length, flags = [] } = call;
    if (offset < 0 || length <= 0) return 'EINVAL';
    const isHoleValid = flags.includes('FALLOC_FL_KEEP_SIZE') && !flags.includes('FALLOC_FL_ZERO_RANGE');
    if (flags.includes('FALLOC_FL_PUNCH_HOLE') && !isHoleValid) return 'EOPNOTSUPP';
    const pieces = piecesOf(call, node.size);
    if (pieces.some(({ action, until }) => action !== 'punch' && until > MAX_EXT3_FILE_BYTES)) return 'EFBIG';
    if (pieces.length > 0) this.modified(node);
    for (const piece of pieces) {
      const edges = piece.action === 'allocate' ? new Map() : node.clear(piece.from, piece.until);
      if (!piece.keepsSize) node.size = Math.max(node.size, piece.until);
      this.effects.push({ kind: 'range', node, ...piece, size: node.size, edges });
    }
    return undefined;
  }
}
