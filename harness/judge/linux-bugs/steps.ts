/** Which file each call on a descriptor was about. Only the model knows that. */
import type { CallRecord } from '../../../engine/fs/calls.ts';
import type { Orders } from '../../../oracles/contract/orders.ts';
import { descriptorKey, type NodeId, type State } from '../../../oracles/model/state.ts';

/** A step of a call on a descriptor in some order of the calls, and the state before it. */
export interface DescriptorStep {
  readonly record: CallRecord;
  readonly node: NodeId;
  readonly state: State;
  /** It is a sync, or the end of a synchronous write. */
  readonly promises: boolean;
}

export function stepsBefore(orders: Orders<unknown>, crashPoint: number): DescriptorStep[] {
  return (orders.everyOrderBefore(crashPoint) ?? orders.first ?? []).flatMap(({ state, edges }) =>
    edges.flatMap(({ operation: record, step }) => {
      const { call, process, invokedAt } = record;
      const open = 'fd' in call ? state.descriptors.get(descriptorKey(process, call.fd)) : undefined;
      return open && invokedAt < crashPoint
        ? { record, node: open.node, state, promises: step.promise !== undefined }
        : [];
    }),
  );
}
