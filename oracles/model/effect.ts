import { type CallRecord, type DataOptions, type Errno, type Format, maxFileBytes } from '../../engine/fs/calls.ts';
import type { Version, VersionStore } from './content.ts';
import type { ModelNode, NodeId, State, StepId } from './state.ts';
import type { Walker } from './walk.ts';

/** What the model says a call returns. It leaves out what POSIX does not fix: inode numbers and directory sizes. */
export type Expected =
  | Errno
  | 'ok'
  | { readonly count: number }
  | { readonly data: Uint8Array }
  | { readonly target: string }
  | { readonly names: readonly string[] }
  | (Pick<ModelNode, 'type' | 'links' | 'attributes'> & {
      readonly size: number | undefined;
      readonly leastSectors: number;
    });

/** What a sync promises: that these nodes, as they are in its state, survive a crash once it has returned. */
export interface SyncPromise {
  readonly node: NodeId | 'all';
  readonly dataOnly: boolean;
  /** A synchronous write promises only its own bytes of the file's data. */
  readonly range?: { readonly start: number; readonly end: number };
}

/** One step of a call. `effectOf` makes them all, so that they have one layout. */
export interface Effect {
  readonly state: State;
  readonly finished: boolean;
  /** Set by the step that decides the call's result. */
  readonly result: Expected | undefined;
  readonly promise: SyncPromise | undefined;
  /** The block versions that it made. */
  readonly versions: readonly Version[] | undefined;
  /** The step failed for lack of space, and would have taken at most this much. */
  readonly refused: { readonly blocks: number; readonly inodes: number } | undefined;
}

export interface ModelOptions extends DataOptions, Format {
  /** The history is a real kernel's, which takes freedoms that the simulated one does not. See `LinuxModel`. */
  readonly isLinux?: boolean;
  /** Set for a file system that the model follows only as far as POSIX does: not in its times or its counts of blocks. */
  readonly kernelOnly?: 'xfs' | 'btrfs' | 'f2fs' | undefined;
}

/** The limit of f2fs depends on its version, and lies just below this. No generated workload goes near it. */
const F2FS_FILE_BYTES = 2 ** 42;

export function largestFile(options: ModelOptions): number {
  const { kernelOnly } = options;
  if (kernelOnly === undefined) return maxFileBytes(options);
  return kernelOnly === 'f2fs' ? F2FS_FILE_BYTES : Number.MAX_SAFE_INTEGER;
}

/** What every step is given. */
export interface Scene extends Walker {
  readonly record: CallRecord;
  readonly step: StepId;
  readonly options: ModelOptions;
  readonly versions: VersionStore;
}

export function effectOf(
  state: State,
  finished: boolean,
  result?: Expected,
  versions?: readonly Version[],
  promise?: SyncPromise,
  refused?: Effect['refused'],
): Effect {
  return { state, finished, result, versions, promise, refused };
}

export function returns(state: State, result: Expected): Effect {
  return effectOf(state, true, result);
}

export function promises(state: State, result: Expected | undefined, promise: SyncPromise): Effect {
  return effectOf(state, true, result, undefined, promise);
}

export function refuses(state: State, blocks: number, inodes: number): Effect {
  return effectOf(state, true, 'ENOSPC', undefined, undefined, { blocks, inodes });
}

export function withNode(state: State, id: NodeId, node: ModelNode | undefined): State {
  return { nodes: state.nodes.with(id, node), descriptors: state.descriptors, unfinished: state.unfinished };
}

/** The model has no disk, so it takes a call's word for ENOSPC. The contract then checks that space really was short. */
export function ranOutOfSpace({ record }: Scene): boolean {
  return record.result.kind === 'error' && record.result.errno === 'ENOSPC';
}

/** Forgets a node that has neither a name nor a descriptor. On Linux, a call that has looked it up may still use it. */
export function collect({ options }: Scene, state: State, id: NodeId): State {
  if (state.nodes.get(id)?.links !== 0 || options.isLinux) return state;
  return state.descriptors.some((file) => file.node === id) ? state : withNode(state, id, undefined);
}
