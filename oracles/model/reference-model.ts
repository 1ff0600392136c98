/**
 * The reference model: what each call returns, and what it changes, one step at a time. It shares no logic with the
 * engine. Calls that Linux splits are split here too: a write and a fallocate by pages, an open from its O_TRUNC,
 * and a truncate from the ordering of its last block.
 */
import { SECTOR_BYTES, sameBytes } from '../../engine/disk/block.ts';
import type { Attributes, CallOf, CallRecord, Errno, Result } from '../../engine/fs/calls.ts';
import type { Model } from '../linearizability/checker.ts';
import { assigned, wrongAttribute } from './attributes.ts';
import type { VersionStore } from './content.ts';
import {
  collect,
  type Effect,
  type Expected,
  effectOf,
  type ModelOptions,
  promises,
  returns,
  type Scene,
  withNode,
} from './effect.ts';
import { fallocate } from './fallocate.ts';
import {
  afterRangeWriteback,
  flushedSize,
  orderTail,
  read,
  truncate,
  withDescriptor,
  withUnfinished,
  write,
} from './files.ts';
import { create, link, mkdir, newAttributes, remove, rename, symlink } from './names.ts';
import { sizeOf } from './ranges.ts';
import {
  descriptorKey,
  draftOf,
  type ModelNode,
  type NodeId,
  newFile,
  nodeOf,
  type OpenFile,
  type State,
} from './state.ts';
import { StateKeys } from './state-keys.ts';
import { find, isSpecial, type Trail, type Walked, walk } from './walk.ts';

/** More than the bytes of any write, so that no two steps share an id. */
const STEPS_PER_CALL = 2 ** 31;

export class ReferenceModel implements Model<State, CallRecord, Effect> {
  /** Some step had an effect that the history does not settle. What contradicts that guess proves nothing. */
  hasGuessed = false;
  private keys: StateKeys | undefined = undefined;

  constructor(
    readonly initial: State,
    protected readonly options: ModelOptions,
    private readonly versions: VersionStore,
  ) {}

  step(state: State, record: CallRecord): Effect | undefined {
    const effect = this.predict(state, record);
    if (effect?.result === undefined) return effect;
    if (!matches(effect.result, record.result)) return undefined;
    if (typeof effect.result === 'string') return effect;
    // Steps are kept, and a file's bytes or a directory's names can be many.
    return effectOf(effect.state, effect.finished, undefined, effect.versions, effect.promise, effect.refused);
  }

  key(state: State): string {
    this.keys ??= new StateKeys();
    return this.keys.of(state);
  }

  /** The call's next step, whatever it really returned. */
  predict(state: State, record: CallRecord): Effect | undefined {
    return this.next(this.sceneOf(state, record, undefined));
  }

  protected sceneOf(state: State, record: CallRecord, trail: Trail | undefined): Scene {
    const progress = state.unfinished.get(record.index);
    const done = progress?.next === 'write' ? progress.done : 0;
    const step = done === 0 ? record.index : record.index + done * STEPS_PER_CALL;
    return { state, record, step, options: this.options, versions: this.versions, trail };
  }

  protected next(scene: Scene): Effect | undefined {
    const { state, record } = scene;
    const progress = state.unfinished.get(record.index);
    if (progress?.next === 'truncate') return truncate(scene, progress.node, 0);
    if (progress?.next === 'tail') return orderTail(scene, progress.node);
    if (progress?.next !== 'sync') return firstStep(scene);
    const dataOnly = 'fd' in record.call && descriptor(scene, record.call.fd)?.sync === 'O_DSYNC';
    const written = withUnfinished(scene, afterRangeWriteback(scene, progress.node), undefined);
    return promises(written, undefined, { node: progress.node, dataOnly, range: progress });
  }
}

export function matches(expected: Expected, result: Result): boolean {
  if (typeof expected === 'string') return expected === (result.kind === 'error' ? result.errno : result.kind);
  if ('count' in expected) return result.kind === 'written' && result.count === expected.count;
  if ('target' in expected) return result.kind === 'target' && result.target === expected.target;
  if ('data' in expected) {
    return (
      result.kind === 'data' && result.data.length === expected.data.length && sameBytes(result.data, expected.data)
    );
  }
  if ('names' in expected) {
    return result.kind === 'names' && [...result.names].sort().join('/') === [...expected.names].sort().join('/');
  }
  if (result.kind !== 'stat') return false;
  const { type, links, size } = result.stat;
  const isShaped = type === expected.type && links === expected.links && size === (expected.size ?? size);
  return (
    isShaped &&
    result.stat.sectors >= expected.leastSectors &&
    wrongAttribute(result.stat, expected.attributes) === undefined
  );
}

export function descriptor({ state, record }: Scene, fd: number): OpenFile | undefined {
  return state.descriptors.get(descriptorKey(record.process, fd));
}

function firstStep(scene: Scene): Effect | undefined {
  const { state } = scene;
  const { call } = scene.record;
  switch (call.op) {
    case 'open':
      return open(scene, call);
    case 'mkdir':
      return mkdir(scene, call.path, call.mode);
    case 'symlink':
      return symlink(scene, call.target, call.path);
    case 'link':
      return link(scene, call.from, call.to);
    case 'rename':
      return rename(scene, call.from, call.to);
    case 'unlink':
    case 'rmdir':
      return remove(scene, call.op, call.path);
    case 'sync':
      return promises(afterSync(scene), 'ok', { node: 'all', dataOnly: false });
    case 'unsupported':
      return returns(state, 'EOPNOTSUPP');
    case 'stat':
    case 'lstat':
    case 'readlink':
    case 'readdir':
    case 'truncate':
    case 'setattr':
      return onPath(scene, call);
    default: {
      if (call.op === 'pwrite' && call.offset < 0) return returns(state, 'EINVAL');
      const file = descriptor(scene, call.fd);
      return file === undefined ? returns(state, 'EBADF') : onDescriptor(scene, file, call);
    }
  }
}

function statOf({ options }: Scene, node: ModelNode): Expected {
  const size = node.type === 'file' ? node.size : node.type === 'symlink' ? Buffer.byteLength(node.target) : undefined;
  const leastSectors = node.type === 'file' ? (sizeOf(node.preallocated) * options.blockSize) / SECTOR_BYTES : 0;
  return { type: node.type, links: node.links, size, leastSectors, attributes: node.attributes };
}

function setAttributes({ state, step, record }: Scene, id: NodeId, set: Partial<Attributes>): Effect {
  const node = draftOf(nodeOf(state, id));
  node.attributes = assigned(node.type, node.attributes, set, record);
  node.changed = step;
  return returns(withNode(state, id, node), 'ok');
}

function onPath(scene: Scene, call: CallOf<'stat' | 'truncate' | 'setattr'>): Effect | undefined {
  const { state } = scene;
  const found = find(
    scene,
    call.path,
    call.op === 'setattr' ? call.follow : call.op !== 'lstat' && call.op !== 'readlink',
  );
  if (typeof found === 'string') return returns(state, found);
  const { id, node } = found;
  switch (call.op) {
    case 'readlink':
      return returns(state, node.type === 'symlink' ? { target: node.target } : 'EINVAL');
    case 'readdir':
      if (node.type === 'dir' && node.links === 0) return returns(state, 'ENOENT');
      return returns(state, node.type === 'dir' ? { names: node.entries.entries().map(([name]) => name) } : 'ENOTDIR');
    case 'truncate':
      return node.type === 'file' ? truncate(scene, id, call.size) : returns(state, 'EISDIR');
    case 'setattr':
      return setAttributes(scene, id, call.set);
    default:
      return returns(state, statOf(scene, node));
  }
}

type DescriptorCall = CallOf<'close' | 'read' | 'pread' | 'write' | 'pwrite' | 'ftruncate' | 'fallocate' | 'fsetattr'>;

function onDescriptor(scene: Scene, file: OpenFile, call: DescriptorCall): Effect | undefined {
  const { state } = scene;
  switch (call.op) {
    case 'close':
      return returns(
        collect(scene, withDescriptor(scene, settleOnClose(scene, file.node), call.fd, undefined), file.node),
        'ok',
      );
    case 'read':
    case 'pread':
      return read(scene, file, call);
    case 'write':
    case 'pwrite':
      return write(scene, file, call);
    case 'ftruncate':
      return file.writable ? truncate(scene, file.node, call.size) : returns(state, 'EINVAL');
    case 'fallocate':
      return fallocate(scene, file, call);
    case 'fsync':
    case 'fdatasync':
      return promises(state, 'ok', { node: file.node, dataOnly: call.op === 'fdatasync' });
    case 'fstat':
      return returns(state, statOf(scene, nodeOf(state, file.node)));
    case 'fsetattr':
      return setAttributes(scene, file.node, call.set);
  }
}

/** auto_da_alloc: a file that was truncated to zero gets its blocks when it is closed. */
function settleOnClose(scene: Scene, id: NodeId): State {
  const { state, options } = scene;
  const file = nodeOf(state, id);
  if (!options.delalloc || !options.autoDaAlloc || file.type !== 'file' || !file.truncatedToZero) return state;
  const settled = draftOf(file);
  settled.truncatedToZero = false;
  settled.settledSize = flushedSize(scene, file);
  return withNode(state, id, settled);
}

/** Linux remembers a truncate to zero in memory alone, so an unmount forgets it. */
function afterSync({ state, record, options }: Scene): State {
  if (!record.unmounts || !options.delalloc) return state;
  let next = state;
  for (const [id, node] of state.nodes.entries()) {
    if (node.type !== 'file' || !node.truncatedToZero) continue;
    const file = draftOf(node);
    file.truncatedToZero = false;
    next = withNode(next, id, file);
  }
  return next;
}

function openError({ flags }: CallOf<'open'>, { name, node, slash, overlong }: Walked): Errno | undefined {
  const creates = flags.includes('O_CREAT');
  if (creates && slash && !isSpecial(name)) return 'EISDIR';
  if (overlong) return 'ENAMETOOLONG';
  if (node === undefined) return creates ? undefined : 'ENOENT';
  if (creates && flags.includes('O_EXCL')) return 'EEXIST';
  if (node.type === 'dir') {
    return creates || flags.includes('O_WRONLY') || flags.includes('O_RDWR') || flags.includes('O_TRUNC')
      ? 'EISDIR'
      : undefined;
  }
  if (slash || flags.includes('O_DIRECTORY')) return 'ENOTDIR';
  return node.type === 'symlink' ? 'ELOOP' : undefined;
}

function open(scene: Scene, call: CallOf<'open'>): Effect {
  const { flags } = call;
  const creates = flags.includes('O_CREAT');
  if (creates && flags.includes('O_DIRECTORY')) return returns(scene.state, 'EINVAL');
  const follows = !flags.includes('O_NOFOLLOW') && !(creates && flags.includes('O_EXCL'));
  const lastLink = creates ? (follows ? 'create' : 'keep') : follows ? 'follow' : 'keep unless slash';
  const place = walk(scene, call.path, lastLink);
  if (typeof place === 'string') return returns(scene.state, place);
  const error = openError(call, place);
  if (error !== undefined) return returns(scene.state, error);

  const found =
    place.id === undefined
      ? create(scene, place, newFile(scene.step, newAttributes(scene, place, 'file', call.mode ?? 0o644)))
      : returns(scene.state, 'ok');
  if (found.result !== 'ok') return found;
  const node = place.id ?? scene.record.index;
  const state = withDescriptor(scene, found.state, call.fd, {
    node,
    offset: 0,
    readable: !flags.includes('O_WRONLY'),
    writable: flags.includes('O_WRONLY') || flags.includes('O_RDWR'),
    append: flags.includes('O_APPEND'),
    sync: flags.includes('O_SYNC') ? 'O_SYNC' : flags.includes('O_DSYNC') ? 'O_DSYNC' : undefined,
  });
  if (place.id === undefined || !flags.includes('O_TRUNC')) return returns(state, 'ok');
  return effectOf(withUnfinished(scene, state, { next: 'truncate', node }), false, 'ok');
}
