/** Runs a scenario's setup and run in a thread, on a disk in memory, and keeps what they did. */
import { lstatSync } from 'node:fs';
import { listInWords } from '../../../reports/plain-text.ts';
import { noteOnRelease } from '../../../workloads/bridge/releases.ts';
import type { FaultPlan } from '../faults/injector.ts';
import { type Rerun, rerunOf } from '../faults/rerun.ts';
import type { RecordedProgram } from '../program/program.ts';
import { type Escape, HANGS, type Recorded, type ThreadRequest, type Thrown } from './protocol.ts';
import type { Scenario } from './scenario.ts';
import { type Outcome, Thread } from './thread.ts';

export interface RecordErrand extends ThreadRequest {
  readonly seed: number;
  readonly plan?: FaultPlan;
}

/** Why a recording is not all that the program would do, if it is not. */
export function unfinishedBy(
  { timeoutMillis }: Scenario,
  { wasCutShort, isBusy }: Pick<Recorded, 'wasCutShort' | 'isBusy'>,
): string | undefined {
  const when = `${timeoutMillis / 1000} s after run returned`;
  if (isBusy) return 'a process, a worker or other work that run began did not end. Await it, or stop it';
  return wasCutShort
    ? `a timer was still pending ${when}, and it would have changed the disk. Await the save, or stop the timer`
    : undefined;
}

function unseen(escapes: readonly Escape[]): string {
  const what = listInWords([...new Set(escapes.map((each) => each.what))]);
  return `The scenario uses ${what}, which cannot see the simulated disk. "powercut app --native" records those too.`;
}

async function perform(scenario: Scenario, request: RecordErrand, signal?: AbortSignal): Promise<Outcome<Recorded>> {
  const thread = new Thread('record-thread.cjs');
  const outcome = await thread.perform<Recorded>(scenario, request, signal);
  thread.stop();
  return outcome;
}

export async function recordScenario(scenario: Scenario, seed: number, signal?: AbortSignal): Promise<RecordedProgram> {
  return programOf(scenario, await perform(scenario, { ...scenario.request, seed }, signal));
}

/** How a scenario failed, to follow "the program". */
export function describeFailure({ message, isTimeout }: Thrown): string {
  if (message === HANGS) return 'ended with a promise that nothing was left to settle';
  return `${isTimeout || /^(called process.exit|sent itself)/.test(message) ? '' : 'failed with: '}${message.split('\n')[0]}`;
}

export async function rerunScenario(
  scenario: Scenario,
  seed: number,
  plan: FaultPlan,
  signal?: AbortSignal,
): Promise<Rerun> {
  const outcome = await perform(scenario, { ...scenario.request, seed, plan, mayFail: true }, signal);
  const { thrown = { message: '' }, result } = outcome;
  if (result?.faults === undefined)
    return { problem: `the program ${describeFailure(thrown)}`, isHang: thrown.isTimeout };
  const { injection, met, thrown: error } = result.faults;
  return rerunOf(programOf(scenario, outcome), injection, met, error && describeFailure(error));
}

function programOf(scenario: Scenario, { phase, thrown, result, escapes }: Outcome<Recorded>): RecordedProgram {
  const { dir } = scenario;
  const advice = escapes.length === 0 ? undefined : unseen(escapes);
  if (advice !== undefined && lstatSync(dir, { throwIfNoEntry: false }) !== undefined)
    throw scenario.refusal(`something made ${dir} on the real disk. Remove it.`, undefined, advice);
  if (thrown !== undefined || result === undefined) throw scenario.failure(phase, thrown ?? { message: '' }, advice);
  if (escapes.some(({ knowsDir }) => knowsDir))
    throw scenario.refusal('dir is handed to code outside node:fs.', undefined, advice);
  return {
    dir,
    setup: scenario.withShortLines(result.setup),
    run: scenario.withShortLines(result.run),
    judge: result.judge,
    overlapped: result.overlapped,
    outside: result.outside,
    notes: [advice, noteOnRelease(process.versions.node)].filter((note) => note !== undefined),
    unfinished: unfinishedBy(scenario, result),
  };
}
