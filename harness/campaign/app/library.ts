/** `powercut app` as a function. The scenario runs in threads of its own, so the caller's node:fs is left alone. */
import { fileURLToPath } from 'node:url';
import { InputError } from '../../../engine/sim/errors.ts';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import { renderAppText } from '../../../reports/app-text.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { didYouMean } from '../../input/spelling.ts';
import { validate } from '../../input/validate.ts';
import { testScenario } from './app.ts';

const KEYS = [
  'fs',
  'blockSize',
  'options',
  'seeds',
  'torn',
  'disk',
  'maxStates',
  'checkTimeout',
  'jobs',
  'out',
] as const;

/** The flags of `powercut app`, in camel case. */
export interface AppOptions extends Pick<Config, (typeof KEYS)[number]> {
  /** Stops the test, which is then incomplete. */
  signal?: AbortSignal;
}

/**
 * Crash-tests the scenario module at a path or file URL, and returns the report whatever its verdict.
 * It rejects for bad options, and for a scenario that fails without any crash.
 */
export async function runApp(scenario: string | URL, { signal, ...config }: AppOptions = {}): Promise<AppReport> {
  const given = typeof scenario === 'string' ? scenario : scenario?.href;
  if (typeof given !== 'string')
    throw new InputError("Give the scenario module's path or URL: it is loaded afresh for each check.");
  const stray = Object.keys(config).find((key) => !KEYS.some((known) => known === key));
  if (stray !== undefined) throw new InputError(`Bad options: unknown key "${stray}". ${didYouMean(stray, KEYS)}`);
  const problem = Object.keys(config).length === 0 ? undefined : validate('config', config);
  if (problem !== undefined) throw new InputError(`Bad options: ${problem.message}`);
  return testScenario(given.startsWith('file:') ? fileURLToPath(given) : given, config, { signal });
}

/** The same, but unless the verdict is "pass" it throws an Error that explains why, with the report as its `cause`. */
export async function assertAppPasses(scenario: string | URL, options: AppOptions = {}): Promise<AppReport> {
  const report = await runApp(scenario, options);
  if (report.verdict !== 'pass') throw new Error(renderAppText(report), { cause: report });
  return report;
}
