/** Writes a finding's repro file as soon as it is confirmed, and again once its remedy is known. */
import { readFileSync } from 'node:fs';
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { appReproOf } from '../../explain/program/repro-file.ts';
import type { AppRepro } from '../../input/schemas/app-repro.generated.ts';
import type { Campaign } from '../campaign.ts';
import { addJson, writeJson } from '../outputs.ts';
import type { Finding } from './examination.ts';
import type { AppPlan } from './plan.ts';

export type Advice = Pick<AppFailure, 'cause' | 'remedy'>;

/** A finding whose repro file has been written. */
export interface Evidence extends Finding {
  readonly failure: AppFailure;
  /** Adds the advice to the file, and returns the failure with it. */
  advise(advice: Advice): AppFailure;
}

/** Whether an earlier test has left this very failure there, with or without a remedy. */
function holds(path: string, repro: AppRepro): boolean {
  try {
    const there = JSON.parse(readFileSync(path, 'utf8')) as AppRepro;
    const { kind, message } = there.finding;
    return JSON.stringify({ ...there, finding: { kind, message } }) === JSON.stringify(repro);
  } catch {
    return false;
  }
}

export async function keepEvidence(plan: AppPlan, campaign: Campaign, finding: Finding): Promise<Evidence> {
  const { path, repro } = await appReproOf(plan, finding.given, finding.failure);
  let written: string | undefined;
  const write = (): string => {
    written = holds(path, repro) ? path : addJson(path, repro);
    return written;
  };
  const failure = { ...finding.failure, repro: campaign.keep(path, write) };
  campaign.host.onFinding?.(failure);
  const advise = (advice: Advice): AppFailure => {
    const rewrite = (target: string): string => {
      writeJson(target, { ...repro, finding: { ...repro.finding, ...advice } });
      return target;
    };
    if (written !== undefined && advice.remedy !== undefined) campaign.keep(written, rewrite);
    return { ...failure, ...advice };
  };
  return { ...finding, failure, advise };
}
