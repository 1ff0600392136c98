/**
 * A moment is a state of the model in some linearization. At a crash point, a thing may be as it was at any moment that
 * had begun by then, and that does not lie before a returned sync of that thing. Where the order of the calls is open, the
 * moments of all orders count together.
 */
import type { CallRecord } from '../../engine/fs/calls.ts';
import { NEVER, type Point } from '../contract/linearizations.ts';
import type { SyncPromise } from '../model/effect.ts';
import type { ModelNode, NodeId, State } from '../model/state.ts';

/** One sync call, with what it promises in every order. */
export interface Sync extends SyncPromise {
  readonly call: CallRecord;
  /** By a point's place: 1 if the call has taken effect there. */
  readonly isDone: Uint8Array;
}

/** The states that one node may have, the latest first. Undefined stands for a moment before it was made. */
export interface Span {
  readonly nodes: readonly (ModelNode | undefined)[];
  /** The last sync that rules out the earlier ones. */
  readonly sync: CallRecord | undefined;
}

function syncsAlong(points: readonly Point[]): Sync[] {
  const steps = new Map<CallRecord, { promise: SyncPromise; to: Point }[]>();
  for (const { operation, step, to } of points.flatMap(({ edges }) => edges)) {
    if (step.promise === undefined) continue;
    if (!steps.has(operation)) steps.set(operation, []);
    steps.get(operation)?.push({ promise: step.promise, to });
  }
  const syncs = [...steps].flatMap(([call, taken]): Sync[] => {
    const [{ promise }] = taken;
    const isSame = ({ node, range }: SyncPromise): boolean =>
      node === promise.node && range?.start === promise.range?.start;
    // Nothing can be found again of a file that has no name, and btrfs stores nothing of it.
    const isNameless = ({ state }: Point): boolean =>
      promise.node !== 'all' && state.nodes.get(promise.node)?.links === 0;
    if (taken.some((each) => !isSame(each.promise) || isNameless(each.to))) return [];
    const isDone = new Uint8Array(points.length);
    for (const { to } of taken) isDone[to.place] = 1;
    for (const { place, edges } of points) if (isDone[place]) for (const { to } of edges) isDone[to.place] = 1;
    return [{ ...promise, call, isDone }];
  });
  return syncs.sort((left, right) => left.call.returnedAt - right.call.returnedAt);
}

export class Moments {
  /** By a point's place: the first crash point by which the calls that lead to it have begun. */
  private readonly from: number[];
  /** In order of return. */
  private readonly syncs: Sync[];
  /** Every call that syncs less than everything, in some order. */
  private readonly fsyncs: CallRecord[];
  private readonly views = new Map<number, View>();

  constructor(private readonly points: readonly Point[]) {
    this.from = points.map(({ place }) => (place === 0 ? 0 : NEVER));
    const fsyncs = new Set<CallRecord>();
    for (const { place, edges } of points) {
      for (const { operation, step, to } of edges) {
        this.from[to.place] = Math.min(this.from[to.place], Math.max(this.from[place], operation.invokedAt + 1));
        if (step.promise !== undefined && step.promise.node !== 'all') fsyncs.add(operation);
      }
    }
    this.fsyncs = [...fsyncs];
    this.syncs = syncsAlong(points);
  }

  /** Whether an fsync may have stored something that no sync of everything has overtaken. */
  hasFsyncAt(point: number): boolean {
    const last = this.syncs.findLast(({ node, call }) => node === 'all' && call.returnedAt <= point)?.call;
    return this.fsyncs.some(({ invokedAt, returnedAt }) => invokedAt < point && returnedAt > (last?.invokedAt ?? 0));
  }

  /** With `binds`, as if only those syncs had returned. */
  at(point: number, binds?: (sync: CallRecord) => boolean): View {
    const view =
      (binds ? undefined : this.views.get(point)) ??
      new View(
        this.points.filter(({ place }) => this.from[place] <= point).reverse(),
        this.syncs.filter(({ call }) => call.returnedAt <= point && (binds?.(call) ?? true)),
      );
    if (binds === undefined) this.views.set(point, view);
    return view;
  }
}

/** The moments that count at one crash point. */
export class View {
  private readonly spans = new Map<string, Span>();

  constructor(
    /** The latest first. */
    private readonly begun: readonly Point[],
    private readonly returned: readonly Sync[],
  ) {}

  /** The trees since the last sync of everything. */
  trees(): { states: Set<State['nodes']>; sync: CallRecord | undefined } {
    const syncs = this.returned.filter(({ node }) => node === 'all');
    return { states: new Set(this.after(syncs).map(({ state }) => state.nodes)), sync: syncs.at(-1)?.call };
  }

  /** The nodes of a moment that comes after every sync. Any other node need not be there. */
  ids(): NodeId[] {
    return (this.after(this.returned)[0] ?? this.begun[0]).state.nodes.entries().map(([id]) => id);
  }

  /** Since the last sync that covers its names, size and data. */
  ofContent(id: NodeId): Span {
    return this.span(`${id}`, id, ({ range }) => range === undefined);
  }

  /** Since the last sync of any kind. Even a synchronous write has to find its file again. */
  ofExistence(id: NodeId): Span {
    return this.span(`${id} any`, id, () => true);
  }

  ofAttributes(id: NodeId): Span {
    return this.span(`${id} attributes`, id, ({ dataOnly }) => !dataOnly);
  }

  /** Each synchronous write, which binds only its own bytes. */
  ofRanges(id: NodeId): (Span & { start: number; end: number })[] {
    return this.returned.flatMap((sync) => {
      if (sync.node !== id || sync.range === undefined) return [];
      const span = this.span(`${id} ${sync.call.index}`, id, (other) => other === sync || other.range === undefined);
      return { ...span, start: sync.range.start, end: sync.range.end };
    });
  }

  private after(syncs: readonly Sync[]): Point[] {
    return this.begun.filter(({ place }) => syncs.every(({ isDone }) => isDone[place]));
  }

  private span(key: string, id: NodeId, counts: (sync: Sync) => boolean): Span {
    let span = this.spans.get(key);
    if (span === undefined) {
      const syncs = this.returned.filter((sync) => (sync.node === id || sync.node === 'all') && counts(sync));
      span = {
        nodes: [...new Set(this.after(syncs).map(({ state }) => state.nodes.get(id)))],
        sync: syncs.at(-1)?.call,
      };
      this.spans.set(key, span);
    }
    return span;
  }
}
