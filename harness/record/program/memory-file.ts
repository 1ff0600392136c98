/** A file, directory or symlink in memory. A page never changes once it is stored, so copies of a tree share them. */
import { SECTOR_BYTES } from '../../../engine/disk/block.ts';
import { type NodeType, PAGE_BYTES, type Stat } from '../../../engine/fs/calls.ts';
import type { Xattrs } from './calls.ts';
import type { Identity, Inode } from './effects.ts';
import { indexesIn, pagesIn } from './pages.ts';

const NO_BYTES = new Uint8Array(0);

export class MemoryFile implements Identity {
  mode = 0;
  uid = 0;
  gid = 0;
  atime = 0;
  mtime = 0;
  ctime = 0;
  links = 0;
  xattrs: Xattrs | undefined = undefined;
  size = 0;
  openCount = 0;
  parent: MemoryFile = this;
  readonly children = new Map<string, MemoryFile>();
  /** What is missing here, or at the end of a page, is zeros. */
  readonly pages = new Map<number, Uint8Array>();
  /** The page that was last built here. Its buffer may go on behind it, with zeros that no other page includes. */
  private extensible: Uint8Array | undefined = undefined;

  constructor(
    public id: number,
    readonly type: NodeType,
    readonly target = '',
  ) {
    this.size = type === 'dir' ? PAGE_BYTES : Buffer.byteLength(target);
  }

  get inode(): Inode {
    const { mode, uid, gid, atime, mtime, links, xattrs } = this;
    return { mode, uid, gid, atime, mtime, links, ...(xattrs && { xattrs }) };
  }

  /** Of a file as it is now. */
  copy(): MemoryFile {
    return Object.assign(new MemoryFile(this.id, this.type), this, {
      pages: new Map(this.pages),
      extensible: undefined,
    });
  }

  stat(): Stat {
    const { type, id, size, mode, uid, gid, atime, mtime, ctime, links } = this;
    const sectors = type === 'symlink' ? 0 : Math.ceil(size / PAGE_BYTES) * (PAGE_BYTES / SECTOR_BYTES);
    return { mode, uid, gid, atime, mtime, links, type, inode: id, size, sectors, ctime };
  }

  read(offset: number, length: number): Buffer {
    const data = Buffer.alloc(Math.max(0, Math.min(length, this.size - offset)));
    for (let done = 0; done < data.length; ) {
      const start = (offset + done) % PAGE_BYTES;
      const count = Math.min(PAGE_BYTES - start, data.length - done);
      const page = this.pages.get((offset + done - start) / PAGE_BYTES);
      if (page !== undefined) data.set(page.subarray(start, start + count), done);
      done += count;
    }
    return data;
  }

  /** For bytes that lie within one page, and that nobody will change. Returns that page. */
  write(offset: number, data: Uint8Array): Uint8Array {
    const [index, start] = [Math.floor(offset / PAGE_BYTES), offset % PAGE_BYTES];
    const old = this.pages.get(index);
    let page = data;
    if (start > 0 || (old !== undefined && old.length > data.length)) {
      page = this.pageToChange(old, start, Math.max(old?.length ?? 0, start + data.length));
      page.set(data, start);
    }
    this.pages.set(index, page);
    this.size = Math.max(this.size, offset + data.length);
    return page;
  }

  /** A page with the old one's bytes, which may be changed from `start` on. Appends share a buffer, so a log takes little memory. */
  private pageToChange(old: Uint8Array = NO_BYTES, start: number, length: number): Uint8Array {
    const isAppend = old === this.extensible && start >= old.length;
    if (isAppend && length <= old.buffer.byteLength) this.extensible = new Uint8Array(old.buffer, 0, length);
    else {
      this.extensible = new Uint8Array(
        new ArrayBuffer(isAppend ? Math.min(PAGE_BYTES, 2 * length) : length),
        0,
        length,
      );
      this.extensible.set(old);
    }
    return this.extensible;
  }

  /** Turns a range into zeros. Returns the pages at its ends that lie partly outside it, if they lost any bytes but zeros. */
  clear(from: number, until: number): Map<number, Uint8Array> {
    const edges = new Map<number, Uint8Array>();
    for (const index of indexesIn(this.pages, pagesIn(from, until - from))) {
      const page = this.pages.get(index) as Uint8Array;
      const [start, end] = [Math.max(0, from - index * PAGE_BYTES), Math.min(PAGE_BYTES, until - index * PAGE_BYTES)];
      if (end - start === PAGE_BYTES) this.pages.delete(index);
      else if (page.subarray(start, end).some((byte) => byte !== 0))
        edges.set(index, new Uint8Array(page).fill(0, start, end));
    }
    for (const [index, page] of edges) this.pages.set(index, page);
    return edges;
  }

  /** Returns the new last page, if it lost any bytes but zeros. */
  truncate(size: number): Uint8Array | undefined {
    this.size = size;
    for (const index of this.pages.keys()) if (index * PAGE_BYTES >= size) this.pages.delete(index);
    const [index, length] = [Math.floor(size / PAGE_BYTES), size % PAGE_BYTES];
    const last = this.pages.get(index);
    if (!last?.subarray(length).some((byte) => byte !== 0)) return undefined;
    this.pages.set(index, last.subarray(0, length));
    return this.pages.get(index);
  }
}
