/**
 * The orders in which a history's calls may have taken effect. One of them is enough to acquit a crash state. Before a
 * state is called a violation, all of them are tried.
 */
import type { CallRecord, Result } from '../../engine/fs/calls.ts';
import { describeHistory, describeResult } from '../describe-call.ts';
import { linearize, verifyOrder } from '../linearizability/checker.ts';
import { describeWrongAttribute } from '../model/attributes.ts';
import type { Expected } from '../model/effect.ts';
import type { ReferenceModel } from '../model/reference-model.ts';
import { descriptorKey, type State } from '../model/state.ts';
import type { ContractFinding } from './explain.ts';
import { likelyMoment } from './likely-orders.ts';
import type { Point } from './linearizations.ts';

const MAX_CONFIGURATIONS = 100_000;
const FIRST_HORIZON_CALLS = 12;
const HORIZON_GROWTH = 1.75;

export interface OrderOptions {
  /** A guess at the order of the calls' steps, as indexes into the history. */
  readonly hint: readonly number[];
  readonly isLinux: boolean | undefined;
  readonly maxConfigurations: number | undefined;
}

/** A `Search` is what a contract makes of a set of linearizations. */
export class Orders<Search> {
  /** One linearization. If there is none, `wrongResult` says why, unless there were too many orders to tell. */
  readonly first: readonly Point[] | undefined;
  readonly wrongResult: ContractFinding | undefined = undefined;
  private readonly maxConfigurations: number;
  /** Each knows all linearizations up to a horizon. */
  private readonly exact = new Map<number, Search>();
  private hopelessFrom: number | undefined = undefined;

  constructor(
    private readonly model: ReferenceModel,
    private readonly history: readonly CallRecord[],
    { hint, isLinux, maxConfigurations = MAX_CONFIGURATIONS }: OrderOptions,
    private readonly searchOf: (points: readonly Point[]) => Search,
  ) {
    this.maxConfigurations = maxConfigurations;
    this.first = verifyOrder(model, history, hint);
    if (this.first !== undefined) return;
    const found = linearize(model, history, { maxConfigurations, rank: isLinux ? likelyMoment : undefined });
    if (found.verdict === 'linearizable') this.first = found.nodes;
    else if (found.verdict === 'not-linearizable' && !model.hasGuessed)
      this.wrongResult = this.describeWrongResult(found.blocked, found.state);
  }

  /**
   * Calls invoked after a crash cannot excuse it, and would multiply the linearizations. So the history is cut off at a
   * horizon beyond the crash point. It depends on that point alone, which keeps a verdict the same however it is reached.
   */
  horizonOf(point: number): number {
    const { history } = this;
    for (let calls = FIRST_HORIZON_CALLS; calls < history.length; calls = Math.ceil(calls * HORIZON_GROWTH)) {
      if (history[calls].invokedAt > point) return history[calls].invokedAt;
    }
    return Number.POSITIVE_INFINITY;
  }

  /** Undefined if there are too many orders. */
  everyOrderAt(point: number): Search | undefined {
    const horizon = this.horizonOf(point);
    const isHopeless = this.hopelessFrom !== undefined && horizon >= this.hopelessFrom;
    if (this.exact.has(horizon) || isHopeless) return this.exact.get(horizon);
    const points = this.everyOrderBefore(horizon);
    if (points !== undefined) this.exact.set(horizon, this.searchOf(points));
    else this.hopelessFrom = horizon;
    return this.exact.get(horizon);
  }

  /** Of the calls that had begun before a crash point. Undefined if there are too many orders, or none. */
  everyOrderBefore(point: number): readonly Point[] | undefined {
    const history = this.history
      .filter(({ invokedAt }) => invokedAt < point)
      .map((record) => (record.returnedAt < point ? record : { ...record, returnedAt: Number.POSITIVE_INFINITY }));
    const found = linearize(this.model, history, { all: true, maxConfigurations: this.maxConfigurations });
    return found.verdict === 'linearizable' ? found.nodes : undefined;
  }

  nameOf(record: CallRecord): string {
    return `Call ${record.index + 1} (${describeHistory(this.history)[record.index]})`;
  }

  private describeWrongResult(record: CallRecord, state: State): ContractFinding {
    const expected = this.model.predict(state, record)?.result;
    const instead = expected === undefined ? '' : ` ${describeMismatch(record.result, expected)}.`;
    const message = `${this.nameOf(record)} returned ${describeResult(record.result)}, which no order of the calls explains.${instead}`;
    return {
      kind: 'not-linearizable',
      cause: `wrong result of ${record.call.op}`,
      message,
      call: record,
      place: misreadPlace(record, state, expected),
    };
  }
}

/** For a read: the first byte that is not as the model has it. */
function misreadPlace(
  { call, process, result }: CallRecord,
  state: State,
  expected: Expected | undefined,
): ContractFinding['place'] {
  const open = 'fd' in call ? state.descriptors.get(descriptorKey(process, call.fd)) : undefined;
  if (open === undefined || result.kind !== 'data' || typeof expected !== 'object' || !('data' in expected))
    return undefined;
  const at = result.data.findIndex((byte, nth) => byte !== expected.data[nth]);
  return at < 0 ? undefined : { node: open.node, offset: at + (call.op === 'pread' ? call.offset : open.offset) };
}

function describeMismatch(result: Result, expected: Expected): string {
  const isStat = result.kind === 'stat' && typeof expected === 'object' && 'attributes' in expected;
  const attribute = isStat && describeWrongAttribute(result.stat, expected.attributes);
  return `The model gives ${describeExpected(expected)}${attribute ? `, and the call gave ${attribute}` : ''}`;
}

function describeExpected(expected: Expected): string {
  if (typeof expected === 'string') return expected;
  if ('count' in expected) return describeResult({ kind: 'written', ...expected });
  if ('data' in expected) return `${expected.data.length} bytes with other content`;
  if ('target' in expected) return describeResult({ kind: 'target', ...expected });
  if ('names' in expected) return describeResult({ kind: 'names', ...expected });
  const sectors = expected.leastSectors > 0 ? `, at least ${expected.leastSectors} sectors` : '';
  return `${expected.type}, ${expected.size ?? 'any number of'} bytes, ${expected.links} links${sectors}`;
}
