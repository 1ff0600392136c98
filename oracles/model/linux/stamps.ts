/**
 * Linux changes a file's attributes in a handle of their own. A write or a fallocate stamps the times first, even if it
 * then runs out of space. A truncate stamps them last. A change of owner comes before the loss of the set-ID bits.
 */
import { isDeepStrictEqual } from 'node:util';
import { type ModelAttributes, modified, mustMoveTimes } from '../attributes.ts';
import { type Effect, effectOf, returns, type Scene, withNode } from '../effect.ts';
import { orderTail } from '../files.ts';
import { descriptor } from '../reference-model.ts';
import { draftOf, type NodeId, nodeOf, type State } from '../state.ts';
import { progressOf, withProgress } from './progress.ts';

/** No other step has an id that is not whole. */
const STAMP_STEP = 0.5;

function withAttributes({ record }: Scene, state: State, id: NodeId, attributes: ModelAttributes): State {
  const node = draftOf(nodeOf(state, id));
  if (mustMoveTimes(node.attributes, record)) node.changed = record.index + STAMP_STEP;
  node.attributes = attributes;
  return withNode(state, id, node);
}

/** The node that a step changed, if it was there before. These calls change one at most. */
function changedBy({ state }: Scene, effect: Effect): NodeId | undefined {
  let changed: NodeId | undefined;
  effect.state.nodes.forEachChange(state.nodes, (id, old) => {
    if (old !== undefined) changed = id;
  });
  return changed;
}

/** The step to take in place of `effect`, for a call that has not touched the attributes yet. */
export function withStampApart(scene: Scene, effect: Effect): Effect {
  const { state, record } = scene;
  const { call } = record;
  const truncates = 'size' in call || state.unfinished.get(record.index)?.next === 'truncate';
  const writes = 'data' in call || call.op === 'fallocate';
  if (!truncates && !writes && !('set' in call)) return effect;
  const node = writes && effect.refused ? descriptor(scene, call.fd)?.node : changedBy(scene, effect);
  if (node === undefined) return effect;

  const old = nodeOf(state, node).attributes;
  const { attributes } = nodeOf(effect.state, node);
  const apart = (from: State, between: ModelAttributes, stamp: 'early' | 'due'): State =>
    withProgress(withAttributes(scene, from, node, between), record, { ...progressOf(state, record), node, stamp });
  const first = writes
    ? effect.refused
      ? modified(old, record)
      : attributes
    : { ...old, uid: attributes.uid, gid: attributes.gid };
  if (!truncates) return isDeepStrictEqual(first, old) ? effect : effectOf(apart(state, first, 'early'), false);
  if (isDeepStrictEqual(attributes, old)) return effect;
  return effectOf(apart(effect.state, old, 'due'), false, undefined, effect.versions);
}

/** The last step of a truncate. */
export function stampDue(scene: Scene): Effect {
  const id = progressOf(scene.state, scene.record).node as NodeId;
  const { state } = orderTail(scene, id);
  return returns(withAttributes(scene, state, id, modified(nodeOf(state, id).attributes, scene.record)), 'ok');
}
