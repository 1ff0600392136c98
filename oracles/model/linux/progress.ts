/** Where a call stands among the steps that only Linux takes apart. */
import type { CallRecord } from '../../../engine/fs/calls.ts';
import type { LinuxProgress, State } from '../state.ts';

const UNBEGUN: LinuxProgress = {
  next: 'linux',
  node: undefined,
  stamp: 'none',
  bytesRead: 0,
  knowsEnd: false,
  found: [],
};

export function progressOf({ unfinished }: State, { index }: CallRecord): LinuxProgress {
  const progress = unfinished.get(~index);
  return progress?.next === 'linux' ? progress : UNBEGUN;
}

export function withProgress(state: State, { index }: CallRecord, progress: LinuxProgress | undefined): State {
  if (progress === undefined && state.unfinished.get(~index) === undefined) return state;
  return { nodes: state.nodes, descriptors: state.descriptors, unfinished: state.unfinished.with(~index, progress) };
}
