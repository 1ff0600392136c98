/** The names and attributes of files in memory. Each change is also told as its effects. */
import { type Attributes, type Errno, MAX_PATH_BYTES, type NodeType } from '../../../engine/fs/calls.ts';
import { MODE_BIT, MODE_PERMISSION_MASK, ROOT_INODE } from '../../../engine/fs/layout.ts';
import {
  exceedsBytes,
  findToExchange,
  findToRemove,
  findToRename,
  findVacancy,
  Lookup,
  type Names,
  type Place,
} from '../../../engine/fs/names.ts';
import { inheritedXattrs } from './acl.ts';
import { changeXattrs, type Owner, type ProgramCallOf, type XattrChange } from './calls.ts';
import type { Effect } from './effects.ts';
import { MemoryFile } from './memory-file.ts';

/** Owns what a program creates. */
export const OWNER = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };

export class MemoryTree implements Names<MemoryFile> {
  readonly root = Object.assign(new MemoryFile(ROOT_INODE, 'dir'), { mode: 0o755, links: 2 });
  /** Those of the last call. */
  effects: Effect[] = [];
  private lastId = 11;

  constructor(public nowSeconds: number) {}

  childOf(directory: MemoryFile, name: string): MemoryFile | undefined {
    return directory.children.get(name);
  }

  isEmpty(directory: MemoryFile): boolean {
    return this.namesIn(directory).length === 0;
  }

  find(path: string, follow: boolean): MemoryFile | undefined {
    const found = this.lookUp(path, follow);
    return typeof found === 'string' ? undefined : found;
  }

  protected namesIn(directory: MemoryFile): string[] {
    return [...directory.children.keys()];
  }

  protected lookUp(path: string, follow: boolean): MemoryFile | Errno {
    return new Lookup<MemoryFile>(this).inode(path, follow);
  }

  protected nextId(): number {
    return ++this.lastId;
  }

  protected make(call: ProgramCallOf<'mkdir' | 'symlink'>): Errno | undefined {
    const target = call.op === 'symlink' ? call.target : undefined;
    if (target === '') return 'ENOENT';
    if (exceedsBytes(target ?? '', MAX_PATH_BYTES)) return 'ENAMETOOLONG';
    const place = findVacancy<MemoryFile>(this, call.path, call.op === 'mkdir');
    if (typeof place === 'string') return place;
    if (call.op === 'symlink') this.create(place, 'symlink', 0o777, call.owner, target);
    else this.create(place, 'dir', (call.mode ?? 0o755) & ~(MODE_BIT.setUid | MODE_BIT.setGid), call.owner);
    return undefined;
  }

  protected create(
    place: Place<MemoryFile>,
    type: NodeType,
    mode: number,
    owner: Owner = OWNER,
    target?: string,
  ): MemoryFile {
    const { directory } = place;
    const node = Object.assign(new MemoryFile(this.nextId(), type, target), owner);
    node.mode = mode & MODE_PERMISSION_MASK;
    if (directory.mode & MODE_BIT.setGid) {
      node.gid = directory.gid;
      if (type === 'dir') node.mode |= MODE_BIT.setGid;
    }
    node.xattrs = inheritedXattrs(directory.xattrs, type, mode);
    node.atime = node.mtime = this.nowSeconds;
    node.links = type === 'dir' ? 2 : 1;
    this.changed(node);
    this.setName(place, node);
    return node;
  }

  protected link(from: string, to: string): Errno | undefined {
    const node = this.lookUp(from, false);
    if (typeof node === 'string') return node;
    const place = findVacancy<MemoryFile>(this, to, false);
    if (typeof place === 'string') return place;
    if (node.type === 'dir') return 'EPERM';
    node.links++;
    this.changed(node);
    this.setName(place, node);
    return undefined;
  }

  protected remove(op: 'unlink' | 'rmdir', path: string): Errno | undefined {
    const found = findToRemove<MemoryFile>(this, op, path);
    if (typeof found === 'string') return found;
    this.setName(found.place, undefined);
    this.dropLink(found.inode);
    return undefined;
  }

  protected rename(from: string, to: string): Errno | undefined {
    const found = findToRename<MemoryFile>(this, from, to);
    if (typeof found === 'string') return found;
    const { source, target, moved, replaced } = found;
    if (moved === replaced) return undefined;
    this.setName(source, undefined);
    this.setName(target, moved);
    this.changed(moved);
    if (replaced === undefined) return undefined;
    this.effects.push({ kind: 'replace', node: moved });
    this.dropLink(replaced);
    return undefined;
  }

  protected exchange(from: string, to: string): Errno | undefined {
    const sides = findToExchange<MemoryFile>(this, from, to);
    if (typeof sides === 'string') return sides;
    for (const [at, { place, inode }] of sides.entries()) {
      this.setName(place, sides[1 - at].inode);
      this.changed(inode);
    }
    return undefined;
  }

  protected setAttributes(node: MemoryFile, set: Partial<Attributes>): undefined {
    if ((set.uid ?? set.gid) !== undefined && node.type !== 'dir')
      node.mode &= ~(MODE_BIT.setUid | (node.mode & MODE_BIT.groupExecute ? MODE_BIT.setGid : 0));
    for (const key of ['mode', 'uid', 'gid', 'atime', 'mtime'] as const) node[key] = set[key] ?? node[key];
    node.mode &= MODE_PERMISSION_MASK;
    this.changed(node);
  }

  protected setXattr(node: MemoryFile, change: XattrChange): undefined {
    node.xattrs = changeXattrs(node.xattrs, change);
    this.setAttributes(node, { mode: change.mode });
  }

  protected changed(node: MemoryFile): void {
    node.ctime = this.nowSeconds;
    this.effects.push({ kind: 'inode', node, inode: node.inode });
  }

  protected modified(node: MemoryFile): void {
    node.mtime = this.nowSeconds;
    this.changed(node);
  }

  protected evictIfUnused(node: MemoryFile): void {
    if (node.links === 0 && node.openCount === 0) this.effects.push({ kind: 'evict', node });
  }

  private setName({ directory, name }: Place<MemoryFile>, node: MemoryFile | undefined): void {
    directory.links += Number(node?.type === 'dir') - Number(directory.children.get(name)?.type === 'dir');
    if (node === undefined) directory.children.delete(name);
    else directory.children.set(name, node);
    if (node !== undefined) node.parent = directory;
    this.effects.push({ kind: 'name', directory, name, node });
    this.modified(directory);
  }

  private dropLink(node: MemoryFile): void {
    node.links = node.type === 'dir' ? 0 : node.links - 1;
    this.changed(node);
    this.evictIfUnused(node);
  }
}
