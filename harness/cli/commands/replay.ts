import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { InputError } from '../../../engine/sim/errors.ts';
import { grouped, plural, printable } from '../../../reports/plain-text.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { renderFailure, verdictWord } from '../../../reports/text.ts';
import { describeConfig } from '../../../reports/wording.ts';
import { Cases } from '../../campaign/cases.ts';
import { digestOf, planOf } from '../../campaign/plan.ts';
import { Tally } from '../../campaign/tally.ts';
import type { Config } from '../../config/config.generated.ts';
import { MAX_SEED } from '../../config/values.ts';
import { Document, MAX_DOCUMENT_MIB } from '../../io/document.ts';
import { withFile } from '../../io/file-error.ts';
import { checkOutputs, writeImage } from '../../io/output.ts';
import { readText } from '../../io/text.ts';
import { type Replayed, replayRepro } from '../../repro/replay.ts';
import type { Repro } from '../../repro/repro.generated.ts';
import { configOf, giveNotices } from '../flags.ts';
import { interruptSignal } from '../interrupt.ts';
import { deliver, outputsOf } from '../report-outputs.ts';
import { notice } from '../terminal.ts';
import { runWithProgress, workloadsOf } from './run.ts';

export async function main(command: Command): Promise<number> {
  const { intact, ...given } = configOf(command) as Config & { intact?: boolean };
  const config = intact ? { ...given, break: [] } : given;
  const configFile = command.opts<{ config?: string }>().config;
  if (command.args.length === 1 && /^\d+$/.test(command.args[0]))
    return replaySeed(command.args[0], config, configFile);
  const paths = [...new Set(command.args.flatMap(reproFilesIn))];
  if (config.image !== undefined && paths.length > 1)
    throw new InputError('--image needs one repro file, not several.');
  checkOutputs([...outputsOf(config), config.image], [...paths, configFile]);
  const documents = paths.map(readRepro);
  const isApp = ({ value }: Document): boolean => typeof value === 'object' && value !== null && 'scenario' in value;
  if (!documents.some(isApp)) return replayFiles(documents, config);
  const { replayApps } = await import('../../app/replay.ts');
  const others = documents.filter((document) => !isApp(document));
  return replayApps(
    documents.filter(isApp),
    config,
    others.length === 0 ? undefined : () => replayFiles(others, config),
  );
}

function readRepro(path: string): Document<Repro> {
  return new Document<Repro>(path, readText(path, MAX_DOCUMENT_MIB['app-repro']));
}

/** A folder gives its JSON files, except the partial reports that `run` leaves beside its repro files. */
function reproFilesIn(path: string): string[] {
  if (!withFile('read', path, () => statSync(path).isDirectory())) return [path];
  const names = withFile('read', path, () => readdirSync(path, { recursive: true, encoding: 'utf8' }));
  const repros = names
    .filter((name) => /\.jsonc?$/i.test(name) && !/(^|[/\\])partial-report[^/\\]*$/.test(name))
    .sort();
  if (repros.length === 0) throw new InputError(`${path} holds no repro files.`);
  return repros.map((name) => join(path, name));
}

/** The same as `run` on that one seed. */
async function replaySeed(seed: string, config: Config, configFile: string | undefined): Promise<number> {
  const plan = planOf({ ...config, seeds: `${seed}..${seed}`, jobs: 1 }, workloadsOf(config));
  giveNotices(config);
  checkOutputs([...outputsOf(config), config.image], [...plan.inputs, configFile]);
  const report = await runWithProgress(plan, interruptSignal());
  const code = deliver(report, config);
  if (config.image !== undefined)
    saveImage(config.image, report.failures[0] && replayRepro(readRepro(report.failures[0].repro)));
  return code;
}

function replayFiles(documents: readonly Document<Repro>[], config: Config): number {
  const started = performance.now();
  const results = documents.map((document) => replayRepro(document, config));
  if (config.options !== undefined) giveNotices(...results.map(({ simulation }) => simulation));
  const workloads = documents.map(({ name, value }) => ({ name, digest: digestOf(value.workload) }));
  const cases = new Cases({ ...results[0].simulation, seeds: `0..${MAX_SEED}`, keepGoing: true, workloads });
  const tally = new Tally(cases);
  for (const [index, { part, seed }] of results.entries())
    tally.add({ ...part, done: [{ workload: workloads[index].name, first: seed, last: seed }] });
  const report = tally.report([], undefined, { seconds: Math.round(performance.now() - started) / 1000, jobs: 1 });
  const code = deliver(report, config, (colour) => describeReplays(report, documents, results, colour));
  if (config.image !== undefined) saveImage(config.image, results[0]);
  return code;
}

function describeReplays(
  report: Report,
  documents: readonly Document[],
  results: readonly Replayed[],
  colour: boolean,
): string {
  const blocks = results.map(({ part, simulation, isExact }, index) => {
    const name = printable(documents[index].name);
    const conditions = describeConfig(simulation);
    const [failure] = part.failures;
    if (failure === undefined) {
      const [note] = part.incomplete;
      const outcome = note?.message ?? `no crash state fails (${plural(part.totals.statesChecked, 'state')} checked)`;
      return `${verdictWord(note === undefined ? 'pass' : 'incomplete', colour)} ${name}: ${outcome}  (${conditions})`;
    }
    if (results.length > 1) return `${verdictWord('fail', colour)} ${name}: ${failure.kind}  (${conditions})`;
    const moved = isExact
      ? ''
      : '\n\nThe stored crash state does not give its finding here. This one came from exploring the whole workload.';
    return renderFailure({ ...failure, workload: undefined }, conditions, colour) + moved;
  });
  if (results.length > 1) {
    blocks.push(
      '',
      `${verdictWord(report.verdict, colour)}  ${grouped(report.failures.length)} of ${plural(results.length, 'repro file')} fail`,
    );
  }
  return blocks.join('\n');
}

function saveImage(path: string, replayed: Replayed | undefined): void {
  if (replayed?.image === undefined) notice(`nothing failed, so there is no crashed disk to write to ${path}.`);
  else writeImage(path, replayed.image);
}
