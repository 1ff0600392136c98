/** Keeps a private, writable copy of a recovered state in memory, and notes the facts that a check sees of it. */
import type { Result, Stat } from '../../../../engine/fs/calls.ts';
import type { FactKind, Seen } from '../../../explore/program/facts.ts';
import { type Bytes, pagesOf, type State } from '../../../explore/program/states.ts';
import { MemoryDisk, type ProgramCall } from '../../../record/program/memory-disk.ts';
import { MemoryFile } from '../../../record/program/memory-file.ts';
import { CLOCK } from '../../../record/program/phase-times.ts';
import { callsToMake } from '../../../record/program/program.ts';
import { BytesSeen } from './bytes-seen.ts';

/** Holds what a check has seen of one file of the state, from when it first looked that file up. */
interface SeenFile {
  readonly path: string;
  readonly kinds: Set<FactKind>;
  readonly bytes: BytesSeen;
}

export class StateDisk extends MemoryDisk {
  readonly seen: Seen = [];
  private readonly seenFiles = new Map<MemoryFile, SeenFile>();
  /** The check has not looked these files up. */
  private readonly unseen = new Set<MemoryFile>();
  private readonly namesSeen = new Set<string>();

  constructor(dir: string, state: State, bytes: Bytes) {
    super(CLOCK.check);
    for (const call of callsToMake(dir)) this.call(call);
    const byPath = new Map([['', this.find(dir, false) as MemoryFile]]);
    const byId = new Map<number, MemoryFile>();
    for (const entry of state) {
      const { path, type, target, id } = entry;
      const node = byPath.get(path) ?? byId.get(id) ?? new MemoryFile(0, type, target);
      Object.assign(node, entry.inode, { ctime: CLOCK.check });
      if (type === 'file') node.size = entry.size;
      for (const [index, page] of pagesOf(entry, bytes)) node.pages.set(index, page);
      if (type === 'dir') byPath.set(path, node);
      else byId.set(id, node);
      if (path === '') {
        this.discover(node, '');
        this.seen.push(['node', '']);
        continue;
      }
      const slash = path.lastIndexOf('/');
      node.parent = byPath.get(path.slice(0, slash)) as MemoryFile;
      node.parent.children.set(path.slice(slash + 1), node);
      this.unseen.add(node);
    }
  }

  override childOf(directory: MemoryFile, name: string): MemoryFile | undefined {
    const [child, seenFile] = [super.childOf(directory, name), this.seenFiles.get(directory)];
    if (seenFile === undefined) return child;
    const path = `${seenFile.path}/${name}`;
    if (this.namesSeen.size < this.namesSeen.add(path).size) this.seen.push(['node', path]);
    if (child === undefined || !this.unseen.delete(child)) return child;
    // A file is numbered only now, so that its number tells nothing of files that were not looked up.
    child.id = this.nextId();
    this.discover(child, path);
    return child;
  }

  override call(call: ProgramCall): Result {
    const offset = 'data' in call ? this.offsetOf(call) : 0;
    const result = super.call(call);
    for (const effect of this.effects)
      if (effect.kind === 'truncate') this.seenFiles.get(effect.node as MemoryFile)?.bytes.truncate(effect.size);
    const written = result.kind === 'written' && 'fd' in call ? this.fileOf(call.fd) : undefined;
    if (written !== undefined && result.kind === 'written') {
      // Whether a write reaches the end of the file depends on its size.
      this.sizeOf(written);
      this.seenFiles.get(written)?.bytes.overwrite(offset, offset + result.count);
    }
    return result;
  }

  protected override namesIn(directory: MemoryFile): string[] {
    this.see('names', directory);
    return super.namesIn(directory);
  }

  protected override sizeOf(node: MemoryFile): number {
    if (node.type === 'file') this.see('size', node);
    return node.size;
  }

  protected override statOf(node: MemoryFile): Stat {
    this.see('stat', node);
    this.sizeOf(node);
    return node.stat();
  }

  protected override read(node: MemoryFile, offset: number, length: number): Uint8Array {
    this.sizeOf(node);
    this.seenFiles.get(node)?.bytes.read(offset, offset + length);
    return super.read(node, offset, length);
  }

  private discover(node: MemoryFile, path: string): void {
    this.seenFiles.set(node, { path, kinds: new Set(), bytes: new BytesSeen(this.seen, path, node.size) });
  }

  private see(kind: FactKind, node: MemoryFile): void {
    const seenFile = this.seenFiles.get(node);
    if (seenFile !== undefined && seenFile.kinds.size < seenFile.kinds.add(kind).size)
      this.seen.push([kind, seenFile.path]);
  }
}
