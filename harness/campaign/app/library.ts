/** `powercut app` and `exec` as functions. Users' code runs in threads or processes of its own, so the caller's node:fs is left alone. */
import { fileURLToPath } from 'node:url';
import { InputError } from '../../../engine/sim/errors.ts';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import { renderAppText } from '../../../reports/app-text.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { didYouMean } from '../../input/spelling.ts';
import { validate } from '../../input/validate.ts';
import { COMMAND_KEYS, KERNEL_KEYS, PROGRAM_SEARCH_KEYS } from '../../input/values.ts';
import { testProgram, testScenario } from './app.ts';

const KEYS = [...PROGRAM_SEARCH_KEYS, 'allowNoWrites', 'jobs', 'out'] as const;

interface SharedOptions extends Pick<Config, Exclude<(typeof KEYS)[number], 'recrash'>> {
  /** Also cuts the power during the check or the dump. */
  recrash?: boolean;
  /** Stops the test, which is then incomplete. */
  signal?: AbortSignal;
}

/** The flags of `powercut app`, in camel case. */
export interface AppOptions extends SharedOptions, Pick<Config, 'native'> {}

/** The flags of `powercut exec`, in camel case. */
export interface ProgramOptions
  extends SharedOptions,
    Pick<Config, (typeof COMMAND_KEYS | typeof KERNEL_KEYS)[number]> {}

function checkOptions(config: Config, signal: AbortSignal | undefined, keys: readonly string[]): void {
  if (signal !== undefined && typeof signal?.throwIfAborted !== 'function')
    throw new InputError('Bad options: "signal" must be an AbortSignal.');
  const stray = Object.keys(config).find((key) => !keys.includes(key));
  if (stray !== undefined) throw new InputError(`Bad options: unknown key "${stray}". ${didYouMean(stray, keys)}`);
  if (config.recrash !== undefined && typeof config.recrash !== 'boolean')
    throw new InputError('Bad options: "recrash" must be true or false.');
  const problem = Object.keys(config).length === 0 ? undefined : validate('config', config);
  if (problem !== undefined) throw new InputError(`Bad options: ${problem.message}`);
}

function passed(report: AppReport): AppReport {
  if (report.verdict !== 'pass') throw new Error(renderAppText(report), { cause: report });
  return report;
}

/**
 * Crash-tests the scenario module at a path or file URL, and returns the report whatever its verdict.
 * It rejects for bad options, for a scenario that fails without any crash, and for one that tests nothing.
 */
export async function runApp(scenario: string | URL, { signal, ...config }: AppOptions = {}): Promise<AppReport> {
  const given = typeof scenario === 'string' ? scenario : scenario?.href;
  if (typeof given !== 'string')
    throw new InputError("Give the scenario module's path or URL: it is loaded afresh for each check.");
  checkOptions(config, signal, [...KEYS, 'native']);
  return testScenario(given.startsWith('file:') ? fileURLToPath(given) : given, config, { signal });
}

/** The same, but unless the verdict is "pass" it throws an Error that explains why, with the report as its `cause`. */
export async function assertAppPasses(scenario: string | URL, options: AppOptions = {}): Promise<AppReport> {
  return passed(await runApp(scenario, options));
}

/** Crash-tests any Linux program, given with its arguments, and returns the report. It rejects as `runApp` does. */
export async function runProgram(program: readonly string[], options: ProgramOptions = {}): Promise<AppReport> {
  if (!Array.isArray(program) || program.length === 0 || program.some((word) => typeof word !== 'string'))
    throw new InputError(
      "Give the program and its arguments as an array of strings, such as ['sh', '-c', 'echo 2 >f'].",
    );
  const { signal, ...config } = options ?? {};
  checkOptions(config, signal, [...KEYS, ...COMMAND_KEYS, ...KERNEL_KEYS]);
  return testProgram(program, config, { signal });
}

/** The same, but unless the verdict is "pass" it throws as `assertAppPasses` does. */
export async function assertProgramPasses(
  program: readonly string[],
  options: ProgramOptions = {},
): Promise<AppReport> {
  return passed(await runProgram(program, options));
}
