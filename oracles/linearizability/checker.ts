/**
 * Linearizability, for any model. A history is linearizable if its operations can be put in one order that the model
 * accepts and that keeps every operation after those that returned before it was invoked.
 *
 * The search walks configurations (which operations are done, and the model's state) depth first, and never
 * visits one twice.
 */

export interface Operation {
  readonly invokedAt: number;
  /** Infinity for an operation that never returned, which may take effect at any later time, or never. */
  readonly returnedAt: number;
}

export interface Transition<State> {
  readonly state: State;
  /** False if the operation takes further steps. The state must then remember how far it got. */
  readonly finished: boolean;
}

export interface Model<State, Op extends Operation, S extends Transition<State> = Transition<State>> {
  readonly initial: State;
  /** The operation's next step, or undefined if that cannot happen in this state with the result that was seen. */
  step(state: State, operation: Op): S | undefined;
  /** Equal only for states that behave alike. */
  key(state: State): string;
}

/** A point in a linearization. */
export interface Node<State, Op, S> {
  readonly state: State;
  edges: Edge<State, Op, S>[];
  /** Its index in the list of nodes that holds it. */
  place: number;
}

export interface Edge<State, Op, S> {
  readonly operation: Op;
  readonly step: S;
  readonly to: Node<State, Op, S>;
}

export type Verdict<State, Op, S> =
  /** Every path from `nodes[0]` is a whole linearization. Each node comes before those that it leads to. */
  | { readonly verdict: 'linearizable'; readonly nodes: Node<State, Op, S>[] }
  /** `blocked` is the operation that was due where the search got furthest, in `state`. */
  | { readonly verdict: 'not-linearizable'; readonly blocked: Op; readonly state: State }
  | { readonly verdict: 'unknown' };

/** Which operations are done: of the first `admitted`, all but those in `open`. Any open one may go next. */
interface Progress {
  readonly admitted: number;
  readonly open: readonly number[];
}

function admit(history: readonly Operation[], admittedSoFar: number, open: number[]): Progress {
  let admitted = admittedSoFar;
  let firstReturn = Number.POSITIVE_INFINITY;
  for (const index of open) firstReturn = Math.min(firstReturn, history[index].returnedAt);
  for (; admitted < history.length && history[admitted].invokedAt < firstReturn; admitted++) {
    open.push(admitted);
    firstReturn = Math.min(firstReturn, history[admitted].returnedAt);
  }
  return { admitted, open };
}

function advance(history: readonly Operation[], progress: Progress, index: number, finished: boolean): Progress {
  if (!finished) return progress;
  return admit(
    history,
    progress.admitted,
    progress.open.filter((other) => other !== index),
  );
}

function isComplete(history: readonly Operation[], { open }: Progress): boolean {
  return open.every((index) => history[index].returnedAt === Number.POSITIVE_INFINITY);
}

/**
 * Verifies one proposed order, given as the operation of each step. Undefined if it is not a linearization.
 * Here and below, `history` is sorted by invocation.
 */
export function verifyOrder<State, Op extends Operation, S extends Transition<State>>(
  model: Model<State, Op, S>,
  history: readonly Op[],
  order: readonly number[],
): Node<State, Op, S>[] | undefined {
  let node: Node<State, Op, S> = { state: model.initial, edges: [], place: 0 };
  const nodes = [node];
  let progress = admit(history, 0, []);
  for (const index of order) {
    const step = progress.open.includes(index) ? model.step(node.state, history[index]) : undefined;
    if (step === undefined) return undefined;
    const to = { state: step.state, edges: [], place: nodes.length };
    node.edges = [{ operation: history[index], step, to }];
    nodes.push(to);
    node = to;
    progress = advance(history, progress, index, step.finished);
  }
  return isComplete(history, progress) ? nodes : undefined;
}

export interface SearchOptions<Op> {
  /** Of the operations that may go next, the lowest is tried first. By default, the one that was invoked first. */
  readonly rank?: ((operation: Op) => number) | undefined;
  /** Find every linearization, not only one. */
  readonly all?: boolean;
  /** Past this many, the verdict is unknown. */
  readonly maxConfigurations?: number;
}

export function linearize<State, Op extends Operation, S extends Transition<State>>(
  model: Model<State, Op, S>,
  history: readonly Op[],
  { all = false, maxConfigurations = Number.POSITIVE_INFINITY, rank }: SearchOptions<Op> = {},
): Verdict<State, Op, S> {
  type Frame = { readonly node: Node<State, Op, S>; readonly progress: Progress; tried: number };
  const ranked = (progress: Progress): Progress => {
    if (rank === undefined) return progress;
    const open = progress.open.toSorted((left, right) => rank(history[left]) - rank(history[right]) || left - right);
    return { admitted: progress.admitted, open };
  };
  const root: Frame = {
    node: { state: model.initial, edges: [], place: 0 },
    progress: ranked(admit(history, 0, [])),
    tried: 0,
  };
  const seen = new Map<string, Node<State, Op, S>>();
  // The nodes from which the history can be completed, each after those that it leads to.
  const live = new Set<Node<State, Op, S>>();
  const stack = [root];
  let furthest = { depth: 0, frame: root };
  while (stack.length > 0) {
    const frame = stack[stack.length - 1];
    const { node, progress } = frame;
    const last = node.edges.at(-1);
    if (last !== undefined && !live.has(last.to)) node.edges.pop();
    const succeeds = node.edges.length > 0 || isComplete(history, progress);
    if (frame.tried === progress.open.length || (succeeds && !all)) {
      if (succeeds) live.add(node);
      stack.pop();
      continue;
    }
    const index = progress.open[frame.tried++];
    const step = model.step(node.state, history[index]);
    if (step === undefined) continue;
    const next = ranked(advance(history, progress, index, step.finished));
    const key = `${next.admitted} ${next.open} ${model.key(step.state)}`;
    let to = seen.get(key);
    if (to === undefined) {
      if (seen.size >= maxConfigurations) return { verdict: 'unknown' };
      to = { state: step.state, edges: [], place: 0 };
      seen.set(key, to);
      const depth = stack.push({ node: to, progress: next, tried: 0 });
      if (depth > furthest.depth) furthest = { depth, frame: stack[depth - 1] };
    }
    node.edges.push({ operation: history[index], step, to });
  }
  if (live.has(root.node)) {
    const nodes = [...live].reverse();
    for (let place = 0; place < nodes.length; place++) nodes[place].place = place;
    return { verdict: 'linearizable', nodes };
  }
  const waiting = furthest.frame.progress.open.map((index) => history[index]);
  const blocked = waiting.reduce((first, other) => (other.returnedAt < first.returnedAt ? other : first));
  return { verdict: 'not-linearizable', blocked, state: furthest.frame.node.state };
}
