/**
 * Asynchronous calls. Each waits here twice, as it would in Node's thread pool: to take effect, and for the program to
 * hear of it. One such event happens in each turn of the event loop, and the kernel picks which.
 */
import { AsyncResource } from 'node:async_hooks';
import type { Call, Result } from '../../engine/fs/calls.ts';
import { type Source, type Steps, state } from './kernel.ts';

// Taken now, in case the program fakes them.
const { setImmediate, setTimeout, clearTimeout, queueMicrotask } = globalThis;
const { nextTick } = process;

/** How long a slow fsync waits for the program's timers and its calls on the real disk. */
const SLOW_SYNC_MILLIS = 20;
/** A program may poll for the effect of a call that waits. */
const MOST_OVERTAKEN = 10_000;

interface Request {
  readonly call: Call;
  readonly source: Source | undefined;
  readonly complete: (result: Result) => void;
  result?: Result;
  hasWaited?: boolean;
  /** How many of the program's synchronous calls have gone ahead of it. */
  overtaken?: number;
}

const requests: Request[] = [];
let isTurnDue = false;
let patience: NodeJS.Timeout | undefined;

/** A write takes what its buffer holds when it takes effect, so a program that reuses the buffer too early loses data. */
function make(call: Call, source: Source | undefined): Result {
  return state.kernel.call('data' in call ? { ...call, data: new Uint8Array(call.data) } : call, source);
}

function complete(request: Request, result: Result): void {
  state.completing = request.source;
  try {
    request.complete(result);
  } finally {
    // A tick that a microtask asks for comes after all the microtasks.
    if (request.source !== undefined) queueMicrotask(() => nextTick(forgetCompleted));
  }
}

function forgetCompleted(): void {
  state.completing = undefined;
}

function pickFrom<Item>(items: readonly Item[]): Item {
  return items[items.length > 1 ? state.kernel.pick(items.length) : 0];
}

function scheduleTurn(): void {
  if (isTurnDue || requests.length === 0) return;
  isTurnDue = true;
  setImmediate(turn);
}

function isSlow({ call, result, hasWaited }: Request): boolean {
  const isSync = call.op === 'fsync' || call.op === 'fdatasync';
  return isSync && state.kernel.hasSlowSyncs && result === undefined && !hasWaited;
}

function turn(): void {
  isTurnDue = false;
  const quick = requests.filter((request) => !isSlow(request));
  if (quick.length === 0 && process.getActiveResourcesInfo().some((kind) => /^(Timeout|Immediate|FSReq)/.test(kind))) {
    patience ??= setTimeout(() => {
      patience = undefined;
      for (const request of requests) request.hasWaited = true;
      scheduleTurn();
    }, SLOW_SYNC_MILLIS);
    return;
  }
  const picked = pickFrom(requests);
  const request = quick.length > 0 && isSlow(picked) ? quick[0] : picked;
  const isDone = request.result !== undefined || requests.length === 1;
  request.result ??= make(request.call, request.source);
  if (isDone) requests.splice(requests.indexOf(request), 1);
  if (requests.length === 0) patience = void clearTimeout(patience);
  scheduleTurn();
  if (isDone) complete(request, request.result);
}

/** The thread pool does not stop while the program runs, so waiting calls may take effect before its next step. */
export function letOthersRun(): void {
  while (requests.length > 0) {
    const waiting = requests.filter((request) => request.result === undefined);
    const [oldest] = waiting;
    if (oldest !== undefined) oldest.overtaken = (oldest.overtaken ?? 0) + 1;
    const request = oldest?.overtaken === MOST_OVERTAKEN ? oldest : pickFrom([undefined, ...waiting]);
    if (request === undefined) return;
    request.result = make(request.call, request.source);
  }
}

/** As a process exits, its thread pool can still make the calls that wait, but nobody hears of their results. */
export function finishWaiting(): void {
  for (const request of requests) request.result ??= make(request.call, request.source);
}

export function runSync<Value>(steps: Steps<Value>, source: Source | undefined): Value {
  for (let next = steps.next(); ; next = steps.next(make(next.value, source))) {
    if (next.done) return next.value;
    letOthersRun();
  }
}

/** Never calls back before it has returned. */
export function runAsync<Value>(
  steps: Steps<Value>,
  source: Source | undefined,
  finish: (outcome: { value: Value } | { error: unknown }) => void,
): void {
  const advance = AsyncResource.bind((result?: Result): void => {
    let outcome: Parameters<typeof finish>[0];
    try {
      const next = result === undefined ? steps.next() : steps.next(result);
      if (!next.done) {
        requests.push({ call: next.value, source, complete: advance });
        scheduleTurn();
        return;
      }
      outcome = { value: next.value };
    } catch (error) {
      outcome = { error };
    }
    if (result === undefined) nextTick(finish, outcome);
    else finish(outcome);
  });
  advance();
}

export function runPromise<Value>(steps: Steps<Value>, source: Source | undefined): Promise<Value> {
  return new Promise((resolve, reject) =>
    runAsync(steps, source, (outcome) => ('error' in outcome ? reject(outcome.error) : resolve(outcome.value))),
  );
}

/** Resolves once no call has been under way for two turns. */
export async function drained(): Promise<void> {
  for (let quietTurns = 0; quietTurns < 2; quietTurns = requests.length === 0 ? quietTurns + 1 : 0) {
    await new Promise((resolve) => setImmediate(resolve));
  }
}
