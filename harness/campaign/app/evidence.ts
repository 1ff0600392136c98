/** Writes a finding's repro file as soon as it is confirmed, and again once its remedy is known. */
import { readFileSync } from 'node:fs';
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { appReproOf, type ReproHead } from '../../explain/program/repro-file.ts';
import { endWithSteps, lengthOf, startOfObject } from '../../explain/program/stored-steps.ts';
import { LIMITS } from '../../input/document.ts';
import type { Campaign } from '../campaign.ts';
import { addPieces, writePieces } from '../outputs.ts';
import type { Finding } from './examination.ts';
import type { AppPlan } from './plan.ts';

const SMALL_BYTES = 2 ** 22;

export type Advice = Pick<AppFailure, 'cause' | 'remedy'>;

/** A finding whose repro file has been written. */
export interface Evidence extends Finding {
  readonly failure: AppFailure;
  /** Adds the advice to the file, and returns the failure with it. */
  advise(advice: Advice): AppFailure;
}

/** Whether an earlier test has left this very failure there, with or without a remedy. */
function holds(path: string, head: ReproHead, steps: readonly Buffer[]): boolean {
  try {
    const bytes = readFileSync(path);
    let at = bytes.length - lengthOf(steps);
    const there = JSON.parse(`${bytes.subarray(0, at)}}`) as ReproHead;
    for (const piece of steps) {
      if (!piece.equals(bytes.subarray(at, at + piece.length))) return false;
      at += piece.length;
    }
    const { kind, message } = there.finding;
    return JSON.stringify({ ...there, finding: { kind, message } }) === JSON.stringify(head);
  } catch {
    return false;
  }
}

export async function keepEvidence(plan: AppPlan, campaign: Campaign, finding: Finding): Promise<Evidence> {
  const { path, head } = appReproOf(plan, finding.given, finding.failure);
  const steps = await endWithSteps(finding.given.program, campaign.host.signal);
  let written: string | undefined;
  const write = (): string => {
    written = holds(path, head, steps) ? path : addPieces(path, [startOfObject(head), ...steps]);
    return written;
  };
  const failure = { ...finding.failure, repro: campaign.keep(path, write) };
  campaign.host.onFinding?.(failure);
  const { mib } = LIMITS['app-repro'];
  if (lengthOf(steps) > mib * 2 ** 20)
    campaign.host.onNotice?.(
      `${failure.repro} is larger than ${mib} MiB, so it cannot be replayed. Test with less data.`,
    );
  const advise = (advice: Advice): AppFailure => {
    const rewrite = (target: string): string => {
      writePieces(target, [startOfObject({ ...head, finding: { ...head.finding, ...advice } }), ...steps]);
      return target;
    };
    // An interrupt does not wait for large files to be written again.
    const isWanted = advice.remedy !== undefined && !(campaign.isInterrupted && lengthOf(steps) > SMALL_BYTES);
    if (written !== undefined && isWanted) campaign.keep(written, rewrite);
    return { ...failure, ...advice };
  };
  return { ...finding, failure, advise };
}
