/**
 * What a set of linearizations allows a crash to leave, and when. The set is a graph, often of a single path.
 * Everything here is a window of crash points: it opens when a call is invoked, and closes when a sync returns
 * or the commit timer is overdue.
 */
import type { CallRecord } from '../../engine/fs/calls.ts';
import type { Edge, Node } from '../linearizability/checker.ts';
import type { Version } from '../model/content.ts';
import type { Effect, ModelOptions } from '../model/effect.ts';
import type { File, NodeId, State } from '../model/state.ts';
import { modelShape } from './shape.ts';

export type Point = Node<State, CallRecord, Effect>;

export const NEVER = Number.POSITIVE_INFINITY;

/** A prefix of a linearization: a place where a crash may have cut the history. */
export interface Cut {
  readonly point: Point;
  /** The call whose step ends it. */
  readonly last: CallRecord | undefined;
  /** In the order of its shape. */
  readonly files: readonly NodeId[];
  readonly nodes: readonly NodeId[];
  /** The first crash point by which all its calls were invoked. */
  readonly from: number;
  closedBy: Deadline | undefined;
}

/** The return of the first sync that rules something out. */
export interface Deadline {
  readonly until: number;
  readonly sync: CallRecord | undefined;
  /** It was no sync: this call returned so long ago that the commit timer must have made it durable. */
  readonly overdue?: CallRecord;
}

const OPEN: Deadline = { until: NEVER, sync: undefined };

const WHOLE_FILE = { start: 0, end: Number.POSITIVE_INFINITY };

/** One sync call, and each state in which it may have taken effect. */
interface Sync extends Deadline {
  readonly node: NodeId | 'all';
  /** Their nodes, which many states share. */
  readonly states: Set<State['nodes']>;
  /** The bytes that it covers in all of them. */
  start: number;
  end: number;
}

export class Linearizations {
  /** In order along each path. */
  readonly cuts: Cut[] = [];
  private readonly byShape = new Map<string, Cut[]>();
  private readonly successors = new Map<Version, Version[]>();
  /** In order of return. */
  private readonly syncs: Sync[];
  /** The earliest deadline of any step that a point leads to. */
  private readonly nextDeadline = new Map<Point, number>();
  private readonly versionDeadlines = new Map<Version, Deadline>();
  private readonly unwrittenDeadlines = new Map<Version, Deadline>();

  constructor(
    points: readonly Point[],
    private readonly options: Pick<ModelOptions, 'delalloc' | 'blockSize'>,
    private readonly dueAt: readonly number[],
  ) {
    const arrivals = new Map<Point, { from: number; changedBy: CallRecord | undefined }>();
    const syncs = new Map<CallRecord, Sync>();
    for (const point of points) {
      const { from, changedBy } = arrivals.get(point) ?? { from: 0, changedBy: undefined };
      // A step that changes nothing ends a prefix that is no different from the one before, only later.
      if (point === points[0] || changedBy !== undefined) this.addCut(point, changedBy, from);
      for (const { operation, step, to } of point.edges) {
        const changes = step.state.nodes !== point.state.nodes;
        if (changes || !arrivals.has(to)) {
          arrivals.set(to, {
            from: Math.max(from, operation.invokedAt + 1),
            changedBy: changes ? operation : undefined,
          });
        }
        if (step.versions !== undefined) for (const version of step.versions) this.addVersion(version);
        if (step.promise === undefined) continue;
        const sync = syncs.get(operation) ?? {
          until: operation.returnedAt,
          sync: operation,
          node: step.promise.node,
          states: new Set(),
          ...WHOLE_FILE,
        };
        const { start, end } = step.promise.range ?? WHOLE_FILE;
        [sync.start, sync.end] = [Math.max(sync.start, start), Math.min(sync.end, end)];
        syncs.set(operation, sync);
        sync.states.add(step.state.nodes);
      }
    }
    this.syncs = [...syncs.values()].sort((left, right) => left.until - right.until);
    for (let index = points.length - 1; index >= 0; index--) {
      let next = NEVER;
      for (const edge of points[index].edges) {
        const own = edge.step.promise === undefined ? this.dueOf(points[index], edge) : edge.operation.returnedAt;
        next = Math.min(next, this.nextDeadline.get(edge.to) ?? NEVER, own);
      }
      this.nextDeadline.set(points[index], next);
    }
  }

  cutsWithShape(key: string): readonly Cut[] {
    return this.byShape.get(key) ?? [];
  }

  successorsOf(version: Version): readonly Version[] | undefined {
    return this.successors.get(version);
  }

  /** When a change that lies after the cut is promised or overdue, on even the most lenient path from it. */
  cutDeadline(cut: Cut): Deadline {
    if (cut.closedBy !== undefined) return cut.closedBy;
    let best: Deadline = { until: -1, sync: undefined };
    // All paths to a point are equally long, so the paths can be followed in step.
    for (let frontier = new Map([[cut.point, OPEN]]); frontier.size > 0; ) {
      const next = new Map<Point, Deadline>();
      for (const [point, deadline] of frontier) {
        if (deadline.until <= best.until) continue;
        if (deadline.until <= (this.nextDeadline.get(point) ?? NEVER)) {
          best = deadline;
          continue;
        }
        for (const edge of point.edges) {
          const { returnedAt } = edge.operation;
          const closes = returnedAt < deadline.until && promisesMoreThan(edge, cut.point.state, this.options.blockSize);
          let after = closes ? { until: returnedAt, sync: edge.operation } : deadline;
          const due = this.dueOf(point, edge);
          if (due < after.until) after = { until: due, sync: undefined, overdue: edge.operation };
          if (after.until > (next.get(edge.to)?.until ?? -1)) next.set(edge.to, after);
        }
      }
      frontier = next;
    }
    cut.closedBy = best;
    return best;
  }

  /** When a sync has promised a later version of this block. */
  versionDeadline(file: NodeId, index: number, version: Version): Deadline {
    if (!this.successors.has(version)) return OPEN;
    let deadline = this.versionDeadlines.get(version);
    if (deadline === undefined) {
      deadline = this.firstSyncOf(file, index, ({ content }) => {
        const promised = content.at(index)?.version;
        return promised?.first === version.first && !version.follows(promised);
      });
      this.versionDeadlines.set(version, deadline);
    }
    return deadline;
  }

  /** When a sync has promised any version of this block. */
  unwrittenDeadline(file: NodeId, index: number, { first }: Version): Deadline {
    if (first.madeBy === undefined) return { until: 0, sync: undefined };
    let deadline = this.unwrittenDeadlines.get(first);
    if (deadline === undefined) {
      deadline = this.firstSyncOf(file, index, ({ content }) => content.at(index)?.version.first === first);
      this.unwrittenDeadlines.set(first, deadline);
    }
    return deadline;
  }

  /** When a sync has promised more than this size, with no truncate in between. */
  sizeDeadline(id: NodeId, file: File, size: number): Deadline {
    return this.firstSyncWhere(
      id,
      (synced, { end }) => synced.truncation === file.truncation && Math.min(synced.size, end) > size,
    );
  }

  /** When the commit timer must have made a step durable. */
  private dueOf(from: Point, { operation, step }: Edge<State, CallRecord, Effect>): number {
    return step.state.nodes === from.state.nodes ? NEVER : (this.dueAt[operation.index] ?? NEVER);
  }

  /** Of the syncs that cover a block. */
  private firstSyncOf(id: NodeId, index: number, rulesOut: (file: File) => boolean): Deadline {
    const { blockSize } = this.options;
    return this.firstSyncWhere(
      id,
      (file, { start, end }) => start < (index + 1) * blockSize && index * blockSize < end && rulesOut(file),
    );
  }

  private firstSyncWhere(id: NodeId, rulesOut: (file: File, sync: Sync) => boolean): Deadline {
    const holdsInAll = (sync: Sync): boolean => {
      for (const nodes of sync.states) {
        const file = nodes.get(id);
        if (file?.type !== 'file' || !rulesOut(file, sync)) return false;
      }
      return true;
    };
    return this.syncs.find((sync) => (sync.node === id || sync.node === 'all') && holdsInAll(sync)) ?? OPEN;
  }

  private addCut(point: Point, last: CallRecord | undefined, from: number): void {
    const { key, files, nodes } = modelShape(point.state, !this.options.delalloc);
    const cut = { point, last, files, nodes, from, closedBy: undefined };
    this.cuts.push(cut);
    const same = this.byShape.get(key);
    if (same === undefined) this.byShape.set(key, [cut]);
    else same.push(cut);
  }

  private addVersion(version: Version): void {
    for (const earlier of version.previous === undefined ? (version.landsOn ?? []) : [version.previous]) {
      const siblings = this.successors.get(earlier);
      if (siblings === undefined) this.successors.set(earlier, [version]);
      else if (!siblings.includes(version)) siblings.push(version);
    }
  }
}

/** Whether an edge is a sync of something that has changed since `earlier`. */
function promisesMoreThan(
  { step: { promise, state } }: Edge<State, CallRecord, Effect>,
  earlier: State,
  blockSize: number,
): boolean {
  if (promise === undefined) return false;
  const { range } = promise;
  const field = promise.dataOnly ? 'dataChanged' : 'changed';
  const hasChanged = (id: NodeId): boolean => {
    const [now, then] = [state.nodes.get(id), earlier.nodes.get(id)];
    if (now?.[field] !== then?.[field]) return true;
    if (now?.type !== 'file' || then?.type !== 'file' || now.delayedChange === then.delayedChange) return false;
    if (range === undefined) return true;
    // Delayed data outside the range stays delayed, and so needs no commit.
    for (let index = Math.floor(range.start / blockSize); index * blockSize < range.end; index++)
      if (now.content.at(index)?.version.first !== then.content.at(index)?.version.first) return true;
    return false;
  };
  if (promise.node !== 'all') return hasChanged(promise.node);
  for (const id of state.nodes.keys()) if (hasChanged(id)) return true;
  return false;
}
