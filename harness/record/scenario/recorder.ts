/** Runs a scenario's setup and run in a thread, on a disk in memory, and keeps what they did. */
import { lstatSync } from 'node:fs';
import { listInWords } from '../../../reports/plain-text.ts';
import type { RecordedProgram, Step } from '../program/program.ts';
import type { Errand, Escape, Recorded } from './protocol.ts';
import type { Scenario } from './scenario.ts';
import { Thread } from './thread.ts';

export interface RecordErrand extends Errand {
  readonly seed: number;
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

export async function recordScenario(scenario: Scenario, seed: number, signal?: AbortSignal): Promise<RecordedProgram> {
  const { dir } = scenario;
  const thread = new Thread('record-thread.cjs');
  const errand: RecordErrand = { ...scenario.errand, seed };
  const { phase, thrown, result, escapes } = await thread.perform<Recorded>(scenario, errand, signal);
  thread.stop();
  const advice = escapes.length === 0 ? undefined : unseen(escapes);
  if (advice !== undefined && lstatSync(dir, { throwIfNoEntry: false }) !== undefined)
    throw scenario.refusal(`something made ${dir} on the real disk. Remove it.`, undefined, advice);
  if (thrown !== undefined || result === undefined) throw scenario.failure(phase, thrown ?? { message: '' }, advice);
  if (escapes.some(({ knowsDir }) => knowsDir))
    throw scenario.refusal('dir is handed to code outside node:fs.', undefined, advice);
  const shorten = (step: Step): Step => ({ ...step, ...scenario.linesOf({ own: step.source, library: step.library }) });
  return {
    dir,
    setup: result.setup.map(shorten),
    run: result.run.map(shorten),
    overlapped: result.overlapped,
    outside: result.outside,
    notes: advice === undefined ? [] : [advice],
    unfinished: unfinishedBy(scenario, result),
  };
}
