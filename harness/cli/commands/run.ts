import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Command } from 'commander';
import { plural, shellWord } from '../../../reports/plain-text.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { builtInWorkloads } from '../../../workloads/built-in.ts';
import { runCampaign } from '../../campaign/campaign.ts';
import { type Plan, planOf, resumedPlan } from '../../campaign/plan.ts';
import type { Config } from '../../config/config.generated.ts';
import { formatOf } from '../../config/settings.ts';
import { DEFAULT_OUT, parseShard } from '../../config/values.ts';
import { checkFolder, checkOutputs, writeJson } from '../../io/output.ts';
import { readReport } from '../../io/report-file.ts';
import { loadWorkloads, type NamedWorkload } from '../../io/workload-files.ts';
import { configOf, giveNotices } from '../flags.ts';
import { interruptSignal } from '../interrupt.ts';
import { ProgressDisplay } from '../progress.ts';
import { deliver, outputsOf } from '../report-outputs.ts';
import { notice } from '../terminal.ts';

export async function main(command: Command): Promise<number> {
  const signal = interruptSignal();
  const config = configOf(command);
  const resumed = resumePath(config);
  const earlier = resumed === undefined ? undefined : readReport(resumed);
  const workloads = workloadsOf({ ...(earlier && formatOf(earlier.config)), ...config });
  const plan = resumed && earlier ? resumedPlan(resumed, earlier, config, workloads) : planOf(config, workloads);
  giveNotices({ ...config, fs: plan.simulation.fs });
  if (resumed !== undefined && plan.earlier === undefined)
    notice(`${resumed} is from another version of powercut, whose seeds mean other workloads. All of them run again.`);
  // The new report holds all of the one that it continues, so --json may name the same file.
  const keptInputs = [...plan.inputs, command.opts<{ config?: string }>().config];
  checkOutputs(outputsOf(config), keptInputs);
  checkOutputs(outputsOf({ ...config, json: undefined }), [resumed]);
  const report = await runWithProgress(plan, signal);
  const code = deliver(report, config);
  const stoppedAtFailure = !report.config.keepGoing && report.failures.length + report.faults.length > 0;
  if (report.remaining.length > 0 && !stoppedAtFailure) leavePartial(report, config, plan);
  return code;
}

export function workloadsOf(config: Config): NamedWorkload[] {
  return loadWorkloads([config.workload ?? []].flat(), formatOf(config), notice);
}

export async function runWithProgress(plan: Plan, signal: AbortSignal): Promise<Report> {
  checkFolder(plan.out);
  const display = new ProgressDisplay('seeds', plan.timeMillis);
  const onShrink = (failures: number): void => {
    display.stop();
    notice(`shrinking ${plural(failures, 'failure')}`);
  };
  try {
    return await runCampaign(plan, { signal, onProgress: display.update, onShrink });
  } finally {
    display.stop();
  }
}

/** Where a run that is cut short leaves its report: in the --json file, or else in --out. */
function partialPath({ json, out = DEFAULT_OUT, shard }: Config): string {
  if (json !== undefined && json !== '-') return json;
  const { index, count } = shard === undefined ? { index: 0, count: 0 } : parseShard(shard);
  return join(out, count === 0 ? 'partial-report.json' : `partial-report-${index}-of-${count}.json`);
}

function resumePath(config: Config): string | undefined {
  if (typeof config.resume === 'string') return config.resume;
  if (!config.resume) return undefined;
  const beside = partialPath({ ...config, json: undefined });
  return existsSync(partialPath(config)) || !existsSync(beside) ? partialPath(config) : beside;
}

function leavePartial(report: Report, config: Config, { shard, cases, out }: Plan): void {
  const path = partialPath({ ...config, shard: shard && `${shard.index}/${shard.count}` });
  if (path !== config.json) writeJson(path, report);
  const words = ['--resume', resolve(path), '--out', resolve(out)];
  if (path === config.json) words.push('--json', resolve(path));
  if (cases.isOpenEnded) words.push('--time', config.time ?? '');
  const workloads = [config.workload ?? []].flat().map((spec) => (builtInWorkloads().has(spec) ? spec : resolve(spec)));
  if (workloads.length > 0) words.push('--workload', ...workloads);
  notice(`to continue: powercut run ${words.map(shellWord).join(' ')}`);
}
