/** Works out from a config what a campaign is to run. */

import { RULES } from '../../../engine/journal/rules.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Report, ReportConfig } from '../../../reports/report.generated.ts';
import { SCENARIO_SEEDS } from '../../../workloads/scenarios.ts';
import type { Workload } from '../../../workloads/workload.ts';
import { digest } from '../../digest.ts';
import { mergeConfigs } from '../../input/config-file.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { type Settings, type Simulation, settingsOf } from '../../input/settings.ts';
import { DEFAULT_OUT, parseDurationMillis, parseSeeds, parseShard, type Shard } from '../../input/values.ts';
import type { NamedWorkload } from '../../input/workload-files.ts';
import { VERSION } from '../../package.ts';
import { Cases } from './cases.ts';

export const DEFAULT_SEEDS = 1000;

export interface Plan {
  readonly simulation: Simulation;
  readonly cases: Cases;
  readonly workloads: ReadonlyMap<string | undefined, Workload>;
  /** The files that were read, which no output may replace. */
  readonly inputs: readonly string[];
  readonly shard: Shard | undefined;
  readonly jobs: number | undefined;
  readonly timeMillis: number | undefined;
  readonly seedTimeoutMillis: number | undefined;
  readonly out: string;
  /** A partial report to continue. */
  readonly earlier?: Report;
}

function withSortedKeys(_: string, value: unknown): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([left], [right]) => (left < right ? -1 : 1)));
}

export function digestOf(workload: Workload): string {
  return digest(JSON.stringify(workload, withSortedKeys)).slice(0, 16);
}

function defaultSeeds(workloads: readonly NamedWorkload[], generated: number, { faults }: Simulation): number {
  if (workloads.length === 0) return generated;
  // Each seed fails only one write.
  if (faults !== undefined) return SCENARIO_SEEDS;
  return workloads.every(({ name, isBuiltIn }) => isBuiltIn && Object.hasOwn(RULES, name)) ? SCENARIO_SEEDS : 1;
}

/** What differs between `run` and `linux`. */
export interface Target {
  readonly command: 'run' | 'linux';
  /** Where no number is given. */
  readonly generatedSeeds: number;
  settingsOf(config: Config): Settings;
}

export const SIMULATOR: Target = { command: 'run', generatedSeeds: DEFAULT_SEEDS, settingsOf };

export function planOf(config: Config, workloads: readonly NamedWorkload[], target = SIMULATOR): Plan {
  const { generatedSeeds } = target;
  const { simulation } = target.settingsOf(config);
  const isOpenEnded = config.seeds === undefined && config.time !== undefined && workloads.length <= 1;
  const { first, last } = parseSeeds(config.seeds ?? defaultSeeds(workloads, generatedSeeds, simulation));
  const reportConfig: ReportConfig = {
    ...simulation,
    seeds: `${first}..${isOpenEnded ? '' : last}`,
    keepGoing: config.keepGoing ?? false,
    workloads: workloads.map(({ name, workload }) => ({ name, digest: digestOf(workload) })),
  };
  const duration = (text: string | undefined): number | undefined =>
    text === undefined ? undefined : parseDurationMillis(text);
  return {
    simulation,
    cases: new Cases(reportConfig),
    workloads: new Map(workloads.map(({ name, workload }) => [name, workload])),
    inputs: workloads.flatMap(({ path }) => path ?? []),
    shard: config.shard === undefined ? undefined : parseShard(config.shard),
    jobs: config.jobs,
    timeMillis: duration(config.time),
    seedTimeoutMillis: duration(config.seedTimeout),
    out: config.out ?? DEFAULT_OUT,
  };
}

/** The first setting in which two configs differ, in words. */
export function configDifference(left: ReportConfig, right: ReportConfig): string | undefined {
  for (const key of new Set([...Object.keys(left), ...Object.keys(right)]) as Set<keyof ReportConfig>) {
    const [one, other] = [left[key], right[key]].map((value) => JSON.stringify(value, withSortedKeys) ?? 'not set');
    if (one !== other)
      return key === 'workloads' ? 'the workloads differ' : `${key} is ${one} in one and ${other} in the other`;
  }
  return undefined;
}

/**
 * Continues a report under its own config. Flags may repeat that config, but not change it.
 * In another version seeds mean other workloads, so the report of one gives a plan that runs them all again.
 */
export function resumedPlan(
  name: string,
  earlier: Report,
  given: Config,
  named: readonly NamedWorkload[],
  target = SIMULATOR,
): Plan {
  const { kernel, avoidedBugs: _, knownBugs = false, ...own } = earlier.config;
  const { workloads, seeds, ...stored } = own;
  const command = kernel === undefined ? 'run' : 'linux';
  if (command !== target.command)
    throw new InputError(`${name} is from "powercut ${command}", so resume it with that.`);
  if (given.knownBugs && !knownBugs)
    throw new InputError(`Cannot resume ${name} with --known-bugs, since it began without.`);
  const isOpenEnded = seeds.endsWith('..');
  if (isOpenEnded && given.time === undefined)
    throw new InputError(`${name} is from a run that only time limits, so give --time again.`);
  const shard = earlier.shard && `${earlier.shard.index}/${earlier.shard.count}`;
  if (workloads.length > 0 && named.length === 0)
    throw new InputError(`${name} is from a run of chosen workloads, so give --workload again.`);
  // The options of a file system that only the kernel has are not put in order, so the same ones twice would differ.
  const options = given.options === stored.options ? undefined : stored.options;
  const plan = planOf(
    mergeConfigs({ ...stored, options, seeds: isOpenEnded ? undefined : seeds, shard }, given),
    named,
    target,
  );
  const sameShard = plan.shard?.index === earlier.shard?.index && plan.shard?.count === earlier.shard?.count;
  const { config } = plan.cases;
  const isSameVersion = earlier.version === VERSION;
  // Another version has digests of its own. None of its results is kept, so the names are enough.
  const expected = isSameVersion
    ? workloads
    : workloads.map((each, at) => ({ ...config.workloads[at], name: each.name }));
  const difference = sameShard
    ? configDifference({ ...own, keepGoing: config.keepGoing, workloads: expected }, config)
    : 'the shard differs';
  if (difference !== undefined) throw new InputError(`Cannot resume ${name} with these options: ${difference}.`);
  return isSameVersion ? { ...plan, earlier } : plan;
}
