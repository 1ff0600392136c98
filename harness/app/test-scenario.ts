/** Tests one scenario, from its options to its report. */
import { lstatSync } from 'node:fs';
import type { AppReport } from '../../reports/app-report.generated.ts';
import type { Config } from '../config/config.generated.ts';
import { planOf, timeoutMillisOf } from './plan.ts';
import { Sandbox } from './sandbox.ts';

/** The same everywhere, since a program may write it into its files. */
const DIR = '/tmp/powercut-dir';

/** A path with nothing at it on the real disk, so that whatever gets past the bridge fails. */
function vacantDir(): string {
  for (let number = 1; ; number++) {
    const dir = number === 1 ? DIR : `${DIR}-${number}`;
    if (lstatSync(dir, { throwIfNoEntry: false }) === undefined) return dir;
  }
}

export async function testScenario(scenario: string, config: Config, signal?: AbortSignal): Promise<AppReport> {
  const started = performance.now();
  const plan = planOf(scenario, config);
  const sandbox = new Sandbox(plan.scenario, vacantDir(), timeoutMillisOf(plan.checkTimeout), signal);
  try {
    // The engine loads while the sandbox's threads start.
    const { Campaign } = await import('./campaign.ts');
    const report = await new Campaign(plan, sandbox, signal).run();
    return { ...report, timing: { seconds: Math.round(performance.now() - started) / 1000 } };
  } finally {
    sandbox.close();
  }
}
