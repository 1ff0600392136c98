import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { InputError } from '../../../engine/sim/errors.ts';
import { powercutCommand } from '../../../reports/command.ts';
import { renderHtml } from '../../../reports/html/report-page.ts';
import { renderJunit } from '../../../reports/junit.ts';
import { renderMarkdown } from '../../../reports/markdown.ts';
import { plural, shellWord } from '../../../reports/plain-text.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { renderText } from '../../../reports/text.ts';
import { builtInWorkloads } from '../../../workloads/built-in.ts';
import type { Host } from '../../campaign/campaign.ts';
import { checkFolder, checkOutputs, isPlainFile, writeOutput } from '../../campaign/outputs.ts';
import { Checkpoint, lastCheckpoint, markStale } from '../../campaign/run/checkpoint.ts';
import { type Plan, planOf, resumedPlan, SIMULATOR, type Target } from '../../campaign/run/plan.ts';
import { latestTry, readReport } from '../../campaign/run/report-file.ts';
import { runSeeds } from '../../campaign/run/run.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { kernelSettingsOf } from '../../input/settings.ts';
import { DEFAULT_OUT, parseShard } from '../../input/values.ts';
import type { Forms } from '../deliver.ts';
import { deliver, FILE_FORMS, outputsOf } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { hosting, interruptedWithout, interruptSignal } from '../host.ts';
import { checkFiles, configOf, giveNotices, workloadsOf } from '../options.ts';
import { isAllWritten, notice, tryToWrite } from '../terminal.ts';

/** What `run` and `linux` do differently. */
export interface SeedCommand extends Target {
  /** Refuses a plan that it cannot carry out. Returns the further files that it reads. */
  check(plan: Plan): string[];
  /** Undefined if it was interrupted before it began. */
  run(plan: Plan, host: Host, onCheckpoint: (report: Report) => void): Promise<Report | undefined>;
}

export function main(command: Command): Promise<number> {
  return runResumably(command, configOf(command), { ...SIMULATOR, check: () => [], run: runSeeds });
}

export async function runResumably(command: Command, config: Config, target: SeedCommand): Promise<number> {
  const signal = interruptSignal();
  const { json, out = DEFAULT_OUT, resume } = config;
  const place = { json, out, shard: config.shard === undefined ? undefined : parseShard(config.shard) };
  const resumed = resume === true ? lastCheckpoint(place) : resume ? latestTry(place, resume) : undefined;
  const unmark = markStale(place, resumed);
  let plan: Plan;
  try {
    plan = planFor(command, config, resumed, target);
  } catch (error) {
    unmark();
    throw error;
  }

  const checkpoint = new Checkpoint({ ...place, shard: plan.shard }, resumed);
  tryToWrite(() => {
    const old = checkpoint.setStaleAside();
    if (old !== undefined) notice(`an earlier run's partial report is now ${old}`);
  });
  const report = await hosting((host) => target.run(plan, host, keeperOf(checkpoint, config, host)), signal).catch(
    (error) => {
      // A kernel that does not boot is bad input too, and no checkpoint has been written then.
      if (error instanceof InputError) unmark();
      throw error;
    },
  );
  if (report === undefined) return interruptedWithout('report');
  const code = deliverRun(report, config);
  if (isAllWritten()) unmark();
  if (hasMoreToDo(report, signal.aborted)) leavePartial(report, checkpoint, config, plan, target);
  else tryToWrite(() => checkpoint.remove());
  return code;
}

function planFor(command: Command, config: Config, resumed: string | undefined, target: SeedCommand): Plan {
  const earlier = resumed === undefined ? undefined : readReport(resumed);
  const { fs, blockSize } = {
    ...(earlier && kernelSettingsOf({ fs: earlier.config.fs, blockSize: earlier.config.blockSize }).format),
    ...config,
  };
  const workloads = workloadsOf({ ...config, ...target.settingsOf({ fs, blockSize }).format });
  const plan =
    resumed && earlier ? resumedPlan(resumed, earlier, config, workloads, target) : planOf(config, workloads, target);
  giveNotices({ ...config, fs: plan.simulation.fs });
  if (earlier !== undefined && plan.earlier === undefined)
    notice(`${resumed} is from powercut ${earlier.version}, whose seeds mean other workloads. All of them run again.`);
  else if (earlier !== undefined)
    notice(`resuming ${resumed}, which has ${plural(earlier.totals.seeds, 'seed')} done.`);
  // The new report holds all of the one that it continues, so --json may name the same file.
  checkFiles(command, config, [...plan.inputs, ...target.check(plan)]);
  checkOutputs(outputsOf({ ...config, json: undefined }), [
    resumed,
    typeof config.resume === 'string' ? config.resume : undefined,
  ]);
  checkFolder(plan.out);
  return plan;
}

const RUN_FILE_FORMS = { junit: renderJunit, markdown: renderMarkdown, html: renderHtml };

/** Returns the exit code. */
export function deliverRun(report: Report, config: Config, text: Forms<Report>['text'] = renderText): number {
  deliver(report, { text, ...RUN_FILE_FORMS }, config);
  return report.verdict === 'incomplete' && report.faults.length > 0 ? EXIT.fault : EXIT[report.verdict];
}

/** A run is worth finishing even if it cannot be resumed. */
function keeperOf(checkpoint: Checkpoint, config: Config, host: Host): (report: Report) => void {
  let hasWarned = false;
  // An earlier run's may show a pass, and would outlive this run if it were killed.
  const stale = FILE_FORMS.flatMap((form) => {
    const path = config[form];
    return path !== undefined && existsSync(path) && isPlainFile(path) ? [{ path, render: RUN_FILE_FORMS[form] }] : [];
  });
  return (report) => {
    try {
      checkpoint.save(report);
      for (const { path, render } of stale.splice(0)) writeOutput(path, render(report));
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      if (!hasWarned) host.onNotice?.(`${error.message} If this run is killed, its progress may be lost.`);
      hasWarned = true;
    }
  };
}

function hasMoreToDo({ config, remaining, failures, faults }: Report, isInterrupted: boolean): boolean {
  const isStoppedAtFailure = !config.keepGoing && failures.length + faults.length > 0;
  const mayNeedShrinking = isInterrupted && failures.some(({ explanation }) => explanation === undefined);
  return mayNeedShrinking || (remaining.length > 0 && !isStoppedAtFailure);
}

function leavePartial(
  report: Report,
  checkpoint: Checkpoint,
  config: Config,
  { cases, out }: Plan,
  target: Target,
): void {
  if (!checkpoint.isInJsonFile && !tryToWrite(() => checkpoint.save(report))) return;
  const path = resolve(checkpoint.path);
  const words = ['--resume', path, '--out', resolve(out)];
  for (const form of ['json', ...FILE_FORMS] as const) {
    const output = config[form];
    if (output !== undefined && isPlainFile(output)) words.push(`--${form}`, resolve(output));
  }
  if (target.command === 'linux' && config.kernel !== undefined) words.push('--kernel', resolve(config.kernel));
  if (cases.isOpenEnded) words.push('--time', config.time ?? '');
  const workloads = [config.workload ?? []].flat().map((spec) => (builtInWorkloads().has(spec) ? spec : resolve(spec)));
  if (workloads.length > 0) words.push('--workload', ...workloads);
  notice(`to continue: ${powercutCommand()} ${target.command} ${words.map(shellWord).join(' ')}`);
}
