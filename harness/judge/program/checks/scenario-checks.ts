/** Runs a scenario's check in warm threads. One that reaches for the real disk is run again, on a real folder. */
import { setMaxListeners } from 'node:events';
import { everythingAndMarks, type Seen } from '../../../explore/program/facts.ts';
import type { ContentId, State } from '../../../explore/program/states.ts';
import type { Step } from '../../../record/program/program.ts';
import type { ThreadRequest } from '../../../record/scenario/protocol.ts';
import type { Scenario } from '../../../record/scenario/scenario.ts';
import { type Outcome, Thread } from '../../../record/scenario/thread.ts';
import type { CheckCalls, CheckInput, CheckResult, Checks } from './checks.ts';
import { compile } from './compiled.ts';

export interface CheckRequest extends ThreadRequest {
  readonly state: State;
  readonly hasSymlinks: boolean;
  /** The check's calls are to be recorded. */
  readonly records: boolean;
  /** This is the result of `compile`. A thread is sent it once, and uses it from then on. */
  readonly compiled: string | undefined;
  readonly marks: readonly string[];
  /** These are the contents of the state that the thread has not been sent before. */
  readonly contents: readonly (readonly [ContentId, Uint8Array])[];
}

export interface Checked {
  readonly seen: Seen;
  readonly output: Uint8Array | undefined;
  /** The steps are empty unless the request `records`. */
  readonly steps: readonly Step[];
  readonly overlapped: boolean;
  readonly isReusable: boolean;
  readonly wrote: boolean;
  readonly wroteOutside: boolean;
}

const COMPILE_AFTER_RUNS = 50;
const ONE_ORDER = 'Asynchronous calls of the recovery overlapped. Only one order of them was crashed.';

class CheckThread extends Thread {
  readonly sent = new Set<ContentId>();
  hasCompiled = false;

  constructor() {
    super('check-thread.cjs');
  }
}

export class ScenarioChecks implements Checks {
  readonly isProcess = false;
  /** Maps each slot to its thread, while that is idle. */
  private readonly warm = new Map<number, CheckThread>();
  /** One thread is started ahead of need, since starting takes longer than most checks. */
  private spare: CheckThread | undefined = new CheckThread();
  private runs = 0;
  private compiled: string | undefined = undefined;
  private readonly closing = new AbortController();

  constructor(
    private readonly scenario: Scenario,
    private readonly onRealDisk: Checks,
  ) {
    setMaxListeners(0, this.closing.signal);
  }

  get notes(): ReadonlySet<string> {
    return this.onRealDisk.notes;
  }

  async run(input: CheckInput): Promise<CheckResult> {
    const { scenario } = this;
    const { phase, thrown, result, escapes } = await this.perform(input, false);
    if (escapes.length > 0) return this.onRealDisk.run(input);
    return {
      complaint: thrown && scenario.complaintOf(phase, thrown),
      output: thrown ? undefined : result?.output,
      wrote: result?.wrote,
      seen: result?.seen ?? everythingAndMarks(input.state),
      isExpensive: scenario.request.imports === 'packages',
      needsAlone: result?.wroteOutside ? 'files' : undefined,
    };
  }

  async record(input: CheckInput): Promise<CheckCalls> {
    const { thrown, result, escapes } = await this.perform(input, true);
    if (escapes.length > 0) return this.onRealDisk.record(input);
    if (thrown !== undefined || result === undefined)
      return { problem: `it failed when it ran again: ${thrown?.message.split('\n')[0]}` };
    return { steps: this.scenario.withShortLines(result.steps), notes: result.overlapped ? [ONE_ORDER] : [] };
  }

  close(): Promise<void> {
    this.closing.abort();
    for (const thread of [...this.warm.values(), this.spare]) thread?.stop();
    return this.onRealDisk.close();
  }

  private async perform(input: CheckInput, records: boolean): Promise<Outcome<Checked>> {
    const { scenario, warm } = this;
    const { state, marks, bytes, slot, isFresh, isDump } = input;
    const { signal } = this.closing;
    signal.throwIfAborted();
    const thread = (!isFresh && warm.get(slot)) || this.take();
    if (!isFresh) warm.delete(slot);
    const contents: [ContentId, Uint8Array][] = [];
    for (const { pages } of state) {
      for (let at = 1; at < pages.length; at += 2) {
        // The bytes are copied, or else all of the buffer that they lie in would be sent.
        if (thread.sent.size < thread.sent.add(pages[at]).size)
          contents.push([pages[at], new Uint8Array(bytes[pages[at]])]);
      }
    }
    const hasSymlinks = state.some(({ type }) => type === 'symlink');
    if (++this.runs === COMPILE_AFTER_RUNS)
      void compile(scenario).then((compiled) => {
        this.compiled = compiled;
      });
    const compiled = thread.hasCompiled || isFresh ? undefined : this.compiled;
    thread.hasCompiled ||= compiled !== undefined;
    const request: CheckRequest = {
      ...scenario.request,
      state,
      hasSymlinks,
      marks,
      contents,
      compiled,
      isDump,
      records,
    };
    const outcome = await thread.perform<Checked>(scenario, request, signal);
    if (outcome.result?.isReusable && !isFresh && !signal.aborted) warm.set(slot, thread);
    else {
      thread.stop();
      if (!signal.aborted) this.spare ??= new CheckThread();
    }
    return outcome;
  }

  private take(): CheckThread {
    const thread = this.spare ?? new CheckThread();
    this.spare = undefined;
    return thread;
  }
}
