/** Runs a scenario's check in warm threads. One that reaches for the real disk is run again, on a real folder. */
import { setMaxListeners } from 'node:events';
import { everythingAndMarks, type Seen } from '../../../explore/program/facts.ts';
import type { ContentId, State } from '../../../explore/program/states.ts';
import type { Errand } from '../../../record/scenario/protocol.ts';
import type { Scenario } from '../../../record/scenario/scenario.ts';
import { Thread } from '../../../record/scenario/thread.ts';
import type { CheckResult, Checks, Trial } from './checks.ts';
import { compile } from './compiled.ts';

export interface CheckErrand extends Errand {
  readonly state: State;
  readonly hasSymlinks: boolean;
  /** See `compile`. A thread is sent it once, and uses it from then on. */
  readonly compiled: string | undefined;
  readonly marks: readonly string[];
  /** Those of the state that the thread has not been sent before. */
  readonly contents: readonly (readonly [ContentId, Uint8Array])[];
}

export interface Checked {
  readonly seen: Seen;
  readonly isReusable: boolean;
  readonly wroteOutside: boolean;
}

const COMPILE_AFTER_RUNS = 50;

class CheckThread extends Thread {
  readonly sent = new Set<ContentId>();
  hasCompiled = false;

  constructor() {
    super('check-thread.cjs');
  }
}

export class ScenarioChecks implements Checks {
  readonly isProcess = false;
  /** By slot. */
  private readonly warm = new Map<number, CheckThread>();
  /** Started ahead of need, since that takes longer than most checks. */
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

  async run(trial: Trial): Promise<CheckResult> {
    const { scenario, warm } = this;
    const { state, marks, bytes, slot, isFresh } = trial;
    const { signal } = this.closing;
    signal.throwIfAborted();
    const thread = (!isFresh && warm.get(slot)) || this.take();
    if (!isFresh) warm.delete(slot);
    const contents: [ContentId, Uint8Array][] = [];
    for (const { pages } of state) {
      for (let at = 1; at < pages.length; at += 2) {
        // A copy, or all of the buffer that it lies in would be sent.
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
    const errand: CheckErrand = { ...scenario.errand, state, hasSymlinks, marks, contents, compiled };
    const { phase, thrown, result, escapes } = await thread.perform<Checked>(scenario, errand, signal);
    if (result?.isReusable && !isFresh && !signal.aborted) warm.set(slot, thread);
    else {
      thread.stop();
      if (!signal.aborted) this.spare ??= new CheckThread();
    }
    if (escapes.length > 0) return this.onRealDisk.run(trial);
    return {
      complaint: thrown && scenario.complaintOf(phase, thrown),
      seen: result?.seen ?? everythingAndMarks(state),
      isDear: scenario.errand.imports === 'packages',
      needsAlone: result?.wroteOutside ? 'files' : undefined,
    };
  }

  close(): Promise<void> {
    this.closing.abort();
    for (const thread of [...this.warm.values(), this.spare]) thread?.stop();
    return this.onRealDisk.close();
  }

  private take(): CheckThread {
    const thread = this.spare ?? new CheckThread();
    this.spare = undefined;
    return thread;
  }
}
