/** `powercut app`: a Node.js scenario, judged by its own check. */

import { lstatSync } from 'node:fs';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { Sandbox } from '../../record/scenario/sandbox.ts';
import type { Host } from '../campaign.ts';
import { conduct } from '../campaign.ts';
import { ModeRuns } from './modes.ts';
import { appPlanOf, timeoutMillisOf } from './plan.ts';
import { surveyPool } from './schedules.ts';

/** The same everywhere, since a program may write it into its files. */
const DIR = '/tmp/powercut-dir';

/** A path with nothing at it on the real disk, so that whatever gets past the bridge fails. */
function vacantDir(): string {
  for (let number = 1; ; number++) {
    const dir = number === 1 ? DIR : `${DIR}-${number}`;
    if (lstatSync(dir, { throwIfNoEntry: false }) === undefined) return dir;
  }
}

export function testScenario(scenario: string, config: Config, host: Host = {}): Promise<AppReport> {
  const plan = appPlanOf(scenario, config);
  return conduct(host, surveyPool(config.jobs), async (campaign) => {
    const timeoutMillis = timeoutMillisOf(plan.checkTimeout);
    const sandbox = new Sandbox(plan.scenario, vacantDir(), timeoutMillis, host.signal, config.jobs);
    try {
      return await new ModeRuns(plan, sandbox, campaign).run();
    } finally {
      sandbox.close();
    }
  });
}
