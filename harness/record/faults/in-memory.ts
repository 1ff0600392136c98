/** The calls of the `node:fs` bridge, as the injector wants to know them. */
import { posix } from 'node:path';
import { allowsWrites, type Call, type CallOf, syncFlagOf } from '../../../engine/fs/calls.ts';
import type { MemoryDisk } from '../program/memory-disk.ts';
import { isWithin } from '../traced/paths.ts';
import type { Attempt, Descriptions } from './attempts.ts';
import { type Finder, onPaths, opening } from './named.ts';

export class MemoryAttempts {
  /** By descriptor. Node.js has no dup, so each has an open file description of its own, which `name` stands for. */
  private readonly opens = new Map<number, CallOf<'open'> & { readonly name: string }>();
  private opened = 0;

  constructor(
    private readonly disk: MemoryDisk,
    private readonly dir: string,
  ) {}

  /** Undefined for a call that no fault reaches, or that fails by itself. */
  of(call: Call): Attempt | undefined {
    const finder: Finder = {
      below: (path) =>
        isWithin(posix.resolve(path), this.dir) ? posix.resolve(path).slice(this.dir.length) : undefined,
      find: (path, follow) => {
        const node = this.disk.find(path, follow);
        return node && { file: node.id, isDirectory: node.type === 'dir', isEmpty: () => node.children.size === 0 };
      },
    };
    switch (call.op) {
      case 'open':
        this.opens.set(call.fd, { ...call, name: String(++this.opened) });
        return opening(finder, call.path, call.flags);
      case 'close':
        this.opens.delete(call.fd);
        return undefined;
      case 'mkdir':
      case 'symlink':
      case 'unlink':
      case 'rmdir':
      case 'setattr':
        return onPaths(finder, call.op, call.path);
      case 'link':
      case 'rename':
        return onPaths(finder, call.op, call.to, call.from);
      default:
        return 'fd' in call ? this.onDescriptor(call, finder) : undefined;
    }
  }

  private descriptionsOf(own: number): Descriptions {
    const { disk, opens } = this;
    const open = [...opens].flatMap(([fd, { name }]) => (disk.fileOf(fd) === disk.fileOf(own) ? name : []));
    return { own: opens.get(own)?.name ?? '', open };
  }

  private onDescriptor(call: Call & { fd: number }, { below }: Finder): Attempt | undefined {
    const [node, open] = [this.disk.fileOf(call.fd), this.opens.get(call.fd)];
    const path = open && below(open.path);
    if (node === undefined || open === undefined || path === undefined) return undefined;
    const { flags } = open;
    const about = { path, file: node.id, isDirectory: node.type === 'dir' };
    const isWritable = allowsWrites(flags);
    switch (call.op) {
      case 'read':
      case 'pread': {
        const hasBytes = node.type === 'file' && call.length > 0 && this.disk.offsetOf(call) < node.size;
        return hasBytes && !flags.includes('O_WRONLY') ? { op: 'read', ...about } : undefined;
      }
      case 'write':
      case 'pwrite': {
        const range = {
          offset: this.disk.offsetOf(call),
          length: call.data.length,
          hasBlock: (page: number) => node.pages.has(page),
        };
        const isSynchronous = syncFlagOf(call, flags) !== undefined;
        const descriptions = isSynchronous ? this.descriptionsOf(call.fd) : undefined;
        return isWritable && range.length > 0
          ? { op: 'write', ...about, range, isSynchronous, descriptions }
          : undefined;
      }
      case 'fsync':
      case 'fdatasync':
        return { op: 'fsync', ...about, descriptions: this.descriptionsOf(call.fd) };
      case 'ftruncate':
        return isWritable ? { op: 'truncate', ...about } : undefined;
      default:
        return call.op === 'fsetattr' ? { op: 'setattr', ...about } : undefined;
    }
  }
}
