/** A repro file holds the config, the explicit workload and the crash state, so it outlives a change to the generators. */

import { basename, join } from 'node:path';
import { invariant } from '../../engine/sim/errors.ts';
import type { Finding } from '../../oracles/finding.ts';
import { digest } from '../digest.ts';
import type { Repro } from '../input/schemas/repro.generated.ts';
import { KernelTrial } from '../judge/kernel-trial.ts';
import { VERSION } from '../package.ts';
import type { Reproduction } from './shrink.ts';

/** Recovers the failing state once more, from its real bytes, and words what is wrong with it. */
export function confirm({ trial, sighting }: Reproduction): Finding {
  const finding = trial.findingAt(sighting);
  invariant(
    finding?.kind === sighting.kind,
    `the explorer found ${sighting.kind} in a state that gives ${finding?.kind ?? 'nothing'}`,
  );
  return finding;
}

export function reproOf(
  seed: number,
  { trial, sighting }: Reproduction,
  { kind, message }: Finding,
  shrunkFrom?: number,
): Repro {
  return {
    formatVersion: 1,
    version: VERSION,
    seed,
    finding: { kind, message },
    config: trial.settings.simulation,
    schedule: trial.schedule,
    stage: sighting.stage,
    crashes: [...sighting.crashes],
    shrunkFrom,
    workload: trial.workload,
    transcript: trial instanceof KernelTrial ? trial.transcriptFor(sighting) : undefined,
  };
}

/** Two workloads may share a file name, so a digest of the whole name tells them apart. */
export function reproPath(
  out: string,
  seed: number,
  workload: string | undefined,
  form: 'shrunk' | 'unshrunk',
): string {
  let stem = `seed-${seed}`;
  if (workload !== undefined) {
    const plain = basename(workload)
      .replace(/[^\w-]+/g, '_')
      .slice(0, 60);
    const tag = plain === workload ? '' : `-${digest(workload).slice(0, 8)}`;
    stem = `${plain}${tag}-${stem}`;
  }
  return join(out, form === 'shrunk' ? `${stem}.json` : `${stem}.unshrunk.json`);
}
