/**
 * What a set of linearizations allows a crash to leave, and when. The set is a graph, often of a single path.
 * Everything here is a window of crash points: it opens when a call is invoked, and closes when a sync returns
 * or the commit timer is overdue.
 */
import type { CallRecord } from '../../engine/fs/calls.ts';
import type { Edge, Node } from '../linearizability/checker.ts';
import type { Version } from '../model/content.ts';
import type { Effect, ModelOptions, SyncPromise } from '../model/effect.ts';
import type { File, ModelNode, NodeId, State } from '../model/state.ts';
import { Table } from '../model/table.ts';
import { digestAfter } from './shape.ts';

export type Point = Node<State, CallRecord, Effect>;

export const NEVER = Number.POSITIVE_INFINITY;

/** A prefix of a linearization: a place where a crash may have cut the history. */
export interface Cut {
  readonly point: Point;
  /** The call whose step ends it. */
  readonly last: CallRecord | undefined;
  /** The first crash point by which all its calls were invoked. */
  readonly from: number;
  closedBy: Deadline | undefined;
}

/** The return of the first sync that rules something out. */
export interface Deadline {
  readonly until: number;
  readonly sync: CallRecord | undefined;
  /** It was no sync: this call returned so long ago that the commit timer must have made it durable. */
  readonly overdue: CallRecord | undefined;
}

const OPEN: Deadline = { until: NEVER, sync: undefined, overdue: undefined };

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

/** How a point was reached. */
interface Arrival {
  readonly from: number;
  readonly changedBy: CallRecord | undefined;
  readonly digest: number;
}

export class Linearizations {
  /** In order along each path. */
  readonly cuts: Cut[] = [];
  private readonly byDigest = new Map<number, Cut[]>();
  private readonly successors = new Map<Version, Version[]>();
  /** In order of return. */
  private readonly syncs: Sync[];
  /** By a point's place: the earliest deadline of any step that it leads to. */
  private readonly nextDeadline: readonly number[];
  private readonly versionDeadlines = new Map<Version, Deadline>();
  private readonly unwrittenDeadlines = new Map<Version, Deadline>();
  /** For the last size that was asked about. Most files are the same from one cut to the next. */
  private readonly sizeDeadlines = new Map<File, { readonly size: number; readonly deadline: Deadline }>();
  private frees: Map<Version, number> | undefined = undefined;

  constructor(
    private readonly points: readonly Point[],
    private readonly options: Pick<ModelOptions, 'delalloc' | 'blockSize'>,
    private readonly dueAt: readonly number[],
  ) {
    const withSizes = !options.delalloc;
    const arrivals = new Array<Arrival>(points.length);
    arrivals[0] = {
      from: 0,
      changedBy: undefined,
      digest: digestAfter(0, Table.empty(), points[0].state.nodes, withSizes),
    };
    const syncs = new Map<CallRecord, Sync>();
    for (let place = 0; place < points.length; place++) {
      const { state, edges } = points[place];
      const arrival = arrivals[place];
      // A step that changes nothing ends a prefix that is no different from the one before, only later.
      if (place === 0 || arrival.changedBy !== undefined) this.addCut(points[place], arrival);
      for (let nth = 0; nth < edges.length; nth++) {
        const { operation, step, to } = edges[nth];
        const changes = step.state.nodes !== state.nodes;
        if (changes || arrivals[to.place] === undefined) {
          arrivals[to.place] = {
            from: Math.max(arrival.from, operation.invokedAt + 1),
            changedBy: changes ? operation : undefined,
            digest: changes ? digestAfter(arrival.digest, state.nodes, step.state.nodes, withSizes) : arrival.digest,
          };
        }
        if (step.versions !== undefined) for (const version of step.versions) this.addVersion(version);
        if (step.promise !== undefined) addSync(syncs, operation, step.promise, step.state);
      }
    }
    this.syncs = [...syncs.values()].sort((left, right) => left.until - right.until);
    this.nextDeadline = this.earliestDeadlines(points);
  }

  cutsWithDigest(digest: number): readonly Cut[] {
    return this.byDigest.get(digest) ?? [];
  }

  successorsOf(version: Version): readonly Version[] | undefined {
    return this.successors.get(version);
  }

  /** When a change that lies after the cut is promised or overdue, on even the most lenient path from it. */
  cutDeadline(cut: Cut): Deadline {
    cut.closedBy ??= this.latestDeadline(cut.point);
    return cut.closedBy;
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
    if (first.madeBy === undefined) return { until: 0, sync: undefined, overdue: undefined };
    let deadline = this.unwrittenDeadlines.get(first);
    if (deadline === undefined) {
      deadline = this.firstSyncOf(file, index, ({ content }) => content.at(index)?.version.first === first);
      this.unwrittenDeadlines.set(first, deadline);
    }
    return deadline;
  }

  /** When a sync has promised data in a block that was unwritten. `zeros` are what it held then. */
  filledDeadline(file: NodeId, index: number, zeros: Version): Deadline {
    if (!this.successors.has(zeros)) return OPEN;
    return this.firstSyncOf(
      file,
      index,
      ({ content }) => content.at(index)?.version.first.landsOn?.has(zeros) ?? false,
    );
  }

  /** The first crash point at which a call that frees this block has been invoked. */
  freedFrom({ first }: Version): number {
    this.frees ??= freesAlong(this.points);
    return this.frees.get(first) ?? NEVER;
  }

  /**
   * When a sync has promised more than this size, with no truncate in between. A sync can also leave a later truncate
   * uncommitted, but only if the disk had that truncate's size already.
   */
  sizeDeadline(id: NodeId, file: File, size: number): Deadline {
    const known = this.sizeDeadlines.get(file);
    if (known?.size === size) return known.deadline;
    const deadline = this.firstSyncWhere(id, (synced, { end }) => {
      const isShort = Math.min(synced.size, end) > size;
      if (synced.truncations === file.truncations) return isShort;
      const mayBeUncommitted = synced.truncations > file.truncations && synced.dataChanged === file.dataChanged;
      return mayBeUncommitted && (isShort || size !== synced.truncatedTo);
    });
    this.sizeDeadlines.set(file, { size, deadline });
    return deadline;
  }

  /** When a sync has first promised more than this size, whatever truncates came between. */
  largerSizeDeadline(id: NodeId, size: number): Deadline {
    return this.firstSyncWhere(id, (synced, { end }) => Math.min(synced.size, end) > size);
  }

  private earliestDeadlines(points: readonly Point[]): number[] {
    const earliest = new Array<number>(points.length).fill(NEVER);
    for (let place = points.length - 1; place >= 0; place--) {
      const { edges } = points[place];
      for (let nth = 0; nth < edges.length; nth++) {
        const edge = edges[nth];
        const own = edge.step.promise === undefined ? this.dueOf(points[place], edge) : edge.operation.returnedAt;
        earliest[place] = Math.min(earliest[place], earliest[edge.to.place], own);
      }
    }
    return earliest;
  }

  private latestDeadline(start: Point): Deadline {
    let point = start;
    let deadline = OPEN;
    while (deadline.until > this.nextDeadline[point.place]) {
      if (point.edges.length > 1) return this.latestAmongPaths(start.state, point, deadline);
      deadline = this.across(start.state, point, point.edges[0], deadline);
      point = point.edges[0].to;
    }
    return deadline;
  }

  private latestAmongPaths(cut: State, fork: Point, soFar: Deadline): Deadline {
    let best: Deadline = { until: -1, sync: undefined, overdue: undefined };
    // All paths to a point are equally long, so the paths can be followed in step.
    for (let frontier = new Map([[fork, soFar]]); frontier.size > 0; ) {
      const next = new Map<Point, Deadline>();
      for (const [point, deadline] of frontier) {
        if (deadline.until <= best.until) continue;
        if (deadline.until <= this.nextDeadline[point.place]) {
          best = deadline;
          continue;
        }
        for (const edge of point.edges) {
          const after = this.across(cut, point, edge, deadline);
          if (after.until > (next.get(edge.to)?.until ?? -1)) next.set(edge.to, after);
        }
      }
      frontier = next;
    }
    return best;
  }

  /** The deadline of a cut, once its path has taken one more step. */
  private across(cut: State, from: Point, edge: Edge<State, CallRecord, Effect>, deadline: Deadline): Deadline {
    const { operation } = edge;
    const closes = operation.returnedAt < deadline.until && promisesMoreThan(edge, cut, this.options.blockSize);
    const after = closes ? { until: operation.returnedAt, sync: operation, overdue: undefined } : deadline;
    const due = this.dueOf(from, edge);
    return due < after.until ? { until: due, sync: undefined, overdue: operation } : after;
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

  private addCut(point: Point, { changedBy, from, digest }: Arrival): void {
    const cut = { point, last: changedBy, from, closedBy: undefined };
    this.cuts.push(cut);
    const same = this.byDigest.get(digest);
    if (same === undefined) this.byDigest.set(digest, [cut]);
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

/** By the first version of each block. A file that is still open counts as freed with its last name. */
function freesAlong(points: readonly Point[]): Map<Version, number> {
  const frees = new Map<Version, number>();
  for (const { state, edges } of points) {
    for (const { operation, step } of edges) {
      step.state.nodes.forEachChange(state.nodes, (_, old, node) => {
        const left = node?.type === 'file' && node.links > 0 ? node.content : undefined;
        if (
          old?.type !== 'file' ||
          old.links === 0 ||
          (left !== undefined && 'data' in operation.call) ||
          left === old.content
        )
          return;
        old.content.forEach((index, { version: { first } }) => {
          if (left?.at(index)?.version.first !== first)
            frees.set(first, Math.min(frees.get(first) ?? NEVER, operation.invokedAt + 1));
        });
      });
    }
  }
  return frees;
}

function addSync(syncs: Map<CallRecord, Sync>, call: CallRecord, { node, range }: SyncPromise, { nodes }: State): void {
  const { start, end } = range ?? WHOLE_FILE;
  const sync = syncs.get(call) ?? {
    until: call.returnedAt,
    sync: call,
    overdue: undefined,
    node,
    states: new Set(),
    start,
    end,
  };
  syncs.set(call, sync);
  sync.start = Math.max(sync.start, start);
  sync.end = Math.min(sync.end, end);
  sync.states.add(nodes);
}

/** Whether an edge is a sync of something that has changed since `earlier`. */
function promisesMoreThan(
  { step: { promise, state } }: Edge<State, CallRecord, Effect>,
  earlier: State,
  blockSize: number,
): boolean {
  if (promise === undefined) return false;
  const { range } = promise;
  const hasChanged = (now: ModelNode | undefined, id: NodeId): boolean => {
    const then = earlier.nodes.get(id);
    if (promise.dataOnly ? now?.dataChanged !== then?.dataChanged : now?.changed !== then?.changed) return true;
    if (now?.type !== 'file' || then?.type !== 'file' || now.delayedChange === then.delayedChange) return false;
    const isNew = (index: number): boolean =>
      now.content.at(index)?.version.first !== then.content.at(index)?.version.first;
    // Delayed data that a truncate has dropped since needs no commit.
    if (range === undefined) return now.truncations === then.truncations || now.content.some(isNew);
    // Delayed data outside the range stays delayed, and so needs no commit.
    for (let index = Math.floor(range.start / blockSize); index * blockSize < range.end; index++)
      if (isNew(index)) return true;
    return false;
  };
  return promise.node === 'all'
    ? state.nodes.some(hasChanged)
    : hasChanged(state.nodes.get(promise.node), promise.node);
}
