/** `powercut run` as a function. */
import { InputError } from '../../../engine/sim/errors.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { renderText } from '../../../reports/text.ts';
import type { Workload } from '../../../workloads/workload.generated.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { formatOf } from '../../input/settings.ts';
import { validate } from '../../input/validate.ts';
import { loadWorkloads, type NamedWorkload, parseWorkload } from '../../input/workload-files.ts';
import { checkFolder } from '../outputs.ts';
import { planOf } from './plan.ts';
import { runSeeds } from './run.ts';

const COMMAND_LINE_ONLY = ['json', 'junit', 'markdown', 'html', 'image', 'c', 'resume'] as const;

/** The keys of a config file that `powercut run` takes, apart from its output files. */
export interface RunOptions
  extends Pick<
    Config,
    | 'blockSize'
    | 'options'
    | 'disk'
    | 'torn'
    | 'cacheBlocks'
    | 'maxStates'
    | 'journalStyle'
    | 'break'
    | 'faults'
    | 'recrash'
    | 'ops'
    | 'procs'
    | 'seeds'
    | 'jobs'
    | 'shard'
    | 'keepGoing'
    | 'time'
    | 'seedTimeout'
    | 'out'
  > {
  /** ext3 if left out. */
  fs?: 'ext3' | 'ext4';
  /** In place of generated workloads: names, paths, or workloads themselves. */
  workload?: string | Workload | readonly (string | Workload)[];
  /** Stops the run, which then gives a partial report. */
  signal?: AbortSignal;
}

/** Runs seeds and returns the report, whatever its verdict. It rejects only for bad options or input. */
export async function run({ workload = [], signal, ...config }: RunOptions = {}): Promise<Report> {
  const problem = validate('config', config);
  if (problem !== undefined) throw new InputError(`Bad options: ${problem.message}`);
  const misplaced = COMMAND_LINE_ONLY.find((key) => key in config);
  if (misplaced !== undefined) throw new InputError(`Bad options: "${misplaced}" is only for the command line.`);
  const given = [workload].flat();
  const workloads: NamedWorkload[] = loadWorkloads(
    given.filter((item) => typeof item === 'string'),
    formatOf(config),
  );
  for (const [index, item] of given.entries()) {
    if (typeof item === 'string') continue;
    const value = parseWorkload(`workload ${index + 1}`, JSON.stringify(item ?? {}, undefined, 1));
    const name = value.name ?? `workload-${index + 1}`;
    workloads.push({
      name: workloads.some((other) => other.name === name) ? `${name}-${index + 1}` : name,
      workload: value,
    });
  }
  const plan = planOf(config, workloads);
  checkFolder(plan.out);
  return runSeeds(plan, { signal });
}

/** The same, but unless the verdict is "pass" it throws an Error that explains why, with the report as its `cause`. */
export async function assertPasses(options: RunOptions = {}): Promise<Report> {
  const report = await run(options);
  if (report.verdict !== 'pass') throw new Error(renderText(report), { cause: report });
  return report;
}
