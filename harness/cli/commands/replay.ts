import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { InputError } from '../../../engine/sim/errors.ts';
import { grouped, plural, printable } from '../../../reports/plain-text.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { renderFailure, renderText, verdictWord } from '../../../reports/text.ts';
import { describeConfig } from '../../../reports/wording.ts';
import { checkFolder } from '../../campaign/outputs.ts';
import { type Replayed, replayRepro } from '../../campaign/replay/replay.ts';
import { Cases } from '../../campaign/run/cases.ts';
import { digestOf, planOf } from '../../campaign/run/plan.ts';
import { Results } from '../../campaign/run/results.ts';
import { runSeeds } from '../../campaign/run/run.ts';
import { Document, LIMITS } from '../../input/document.ts';
import { withFile } from '../../input/file-error.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import type { Repro } from '../../input/schemas/repro.generated.ts';
import { readText } from '../../input/text.ts';
import { MAX_SEED, readCount } from '../../input/values.ts';
import { findInstallation } from '../../record/linux/installation.ts';
import { outputsOf } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { hosting } from '../host.ts';
import { checkFiles, configOf, giveNotices, workloadsOf } from '../options.ts';
import { deliverWithDisk, diskFlag, sceneFlag, sceneOfSeed } from './replay-disk.ts';

export async function main(command: Command): Promise<number> {
  const { intact, ...given } = configOf(command) as Config & { intact?: boolean };
  const config = intact ? { ...given, break: [] } : given;
  if (config.point !== undefined && diskFlag(config) === undefined)
    throw new InputError('--point picks the disk for --image or --linux. Give one of those too.');
  if (config.linux) findInstallation(config.kernel);
  const [first] = command.args;
  const isSeed = /^\d+$/.test(first) || (readCount(first) >= 0 && !existsSync(first));
  if (command.args.length === 1 && isSeed) return replaySeed(command, readCount(first), config);
  const paths = [...new Set(command.args.flatMap(reproFilesIn))];
  if (sceneFlag(config) !== undefined && paths.length > 1)
    throw new InputError(`${sceneFlag(config)} needs one repro file, not several.`);
  checkFiles(command, config, paths);
  const documents = paths.map(readRepro);
  const [ofApps, ofRuns] = ['app-repro', 'repro'].map((wanted) => documents.filter(({ kind }) => kind === wanted));
  if (ofApps.length === 0) return replayFiles(ofRuns as Document<Repro>[], config);
  if (ofRuns.length > 0 && outputsOf(config).some((path) => path !== undefined))
    throw new InputError('A report needs repro files of one command, not of both "run" and "app".');
  const { replayApps } = await import('./replay-app.ts');
  const code = await replayApps(ofApps, config, ofRuns.length === 0);
  const others = ofRuns.length === 0 ? EXIT.pass : await replayFiles(ofRuns as Document<Repro>[], config);
  return code === EXIT.fail || others === EXIT.pass ? code : others;
}

/** The two kinds have different limits, so the kind is guessed before the text is parsed. */
function readRepro(path: string): Document {
  const text = readText(path, LIMITS.repro.mib);
  const document = text.includes('"scenario"') ? new Document(path, text, 'app-repro') : undefined;
  return document && Object.hasOwn(document.value ?? {}, 'scenario') ? document : new Document(path, text, 'repro');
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
async function replaySeed(command: Command, seed: number, config: Config): Promise<number> {
  const plan = planOf({ ...config, seeds: `${seed}..${seed}`, jobs: 1 }, workloadsOf(config));
  giveNotices(config);
  checkFiles(command, config, plan.inputs);
  checkFolder(plan.out);
  const wantsDisk = sceneFlag(config) !== undefined;
  if (wantsDisk && plan.workloads.size > 1)
    throw new InputError(`${sceneFlag(config)} needs one workload, not several.`);
  // The disk is made on this thread, so no job may be cut off here.
  const report = await hosting((host) => runSeeds(plan, { ...host, ownsProcess: !wantsDisk }));
  const scene = wantsDisk && report.faults.length === 0 ? sceneOfSeed(plan, report, seed) : undefined;
  return deliverWithDisk(report, config, scene, renderText);
}

function replayFiles(documents: readonly Document<Repro>[], config: Config): Promise<number> {
  const started = performance.now();
  const replays = documents.map((document) => replayRepro(document, config));
  if (config.options !== undefined) giveNotices(...replays.map(({ simulation }) => simulation));
  const workloads = documents.map(({ name, value }) => ({ name, digest: digestOf(value.workload) }));
  const cases = new Cases({ ...replays[0].simulation, seeds: `0..${MAX_SEED}`, keepGoing: true, workloads });
  const results = new Results(cases);
  for (const [index, { subtotal, seed }] of replays.entries())
    results.add({ ...subtotal, done: [{ workload: workloads[index].name, first: seed, last: seed }] });
  const report = results.report([], undefined, { seconds: Math.round(performance.now() - started) / 1000, jobs: 1 });
  return deliverWithDisk(report, config, replays[0], (whole, colour) =>
    describeReplays(whole, documents, replays, colour),
  );
}

function describeReplays(
  report: Report,
  documents: readonly Document[],
  results: readonly Replayed[],
  colour: boolean,
): string {
  const blocks = results.map(({ subtotal, simulation, isExact }, index) => {
    const name = printable(documents[index].name);
    const conditions = describeConfig(simulation);
    const [failure] = subtotal.failures;
    if (failure === undefined) {
      const [note] = subtotal.incomplete;
      const outcome =
        note?.message ?? `no crash state fails (${plural(subtotal.totals.statesChecked, 'state')} checked)`;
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
