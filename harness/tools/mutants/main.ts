/** `npm run mutants`. How many mechanical changes to the journal and the file system does `powercut run` catch? */

import { readFileSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { CommanderError } from 'commander';
import { InputError } from '../../../engine/sim/errors.ts';
import { grouped, plural } from '../../../reports/plain-text.ts';
import { checkOutputs, writeJson } from '../../campaign/outputs.ts';
import { EXIT } from '../../cli/exit-codes.ts';
import { notice, show } from '../../cli/terminal.ts';
import { withFile } from '../../input/file-error.ts';
import { builtFile } from '../../package.ts';
import { ControlFailed, measureCoverage } from './coverage.ts';
import { type Flags, parseFlags } from './flags.ts';
import { instrument } from './instrument.ts';
import { judge, MODES } from './judge.ts';
import { LABELS_FILE, parseLabels } from './labels.ts';
import { applyChange, type Mutant, type Sources, sample } from './mutant.ts';
import { describeVerdict } from './outcome.ts';
import { listed, type Result, renderSummary, renderUnreached, summarise } from './summary.ts';
import { MUTATED_FOLDERS, Workspace } from './workspace.ts';

const ROOT = builtFile('..');

async function main(flags: Flags): Promise<number> {
  const { seeds, jobs, json } = flags;
  const labelsPath = join(ROOT, LABELS_FILE);
  checkOutputs([json], [labelsPath]);
  const labels = parseLabels(withFile('read', labelsPath, () => readFileSync(labelsPath, 'utf8')));
  const workspace = new Workspace(ROOT);
  const { sources } = workspace;
  const files = flags.file?.map((path) => sourceAt(path, sources)) ?? Object.keys(sources);

  const instrumented = await instrument(sources);
  const total = instrumented.mutants.length;
  const candidates = flags.only
    ? [...new Set(flags.only)].map((id) => mutantWith(id, instrumented.mutants))
    : instrumented.mutants.filter(({ file }) => files.includes(file));
  if (candidates.length === 0) throw new InputError(`There is nothing to mutate in ${files.join(', ')}.`);
  notice(`${plural(total, 'mutant')} in ${plural(Object.keys(sources).length, 'file')}`);
  const modesOf = await measureCoverage(workspace, instrumented, seeds, jobs);

  if (flags.unreached) {
    const unreached = candidates.filter((mutant) => modesOf(mutant).length === 0).map(listed);
    show(renderUnreached(unreached, candidates.length));
    if (json !== undefined) writeJson(json, { total, seeds, modes: MODES, unreached });
    return EXIT.pass;
  }

  const chosen = flags.only ? candidates : sample(candidates, flags.sample, flags.seed);
  const plan = { total, chosen: chosen.length, seed: flags.only ? undefined : flags.seed, seeds, modes: MODES };
  const results: Result[] = [];
  await workspace.inLanes(chosen, jobs, async (mutant, lane) => {
    const started = performance.now();
    const mutated = { [mutant.file]: applyChange(sources[mutant.file], mutant) };
    await lane.build(mutated);
    const verdict = await judge(lane.folder, modesOf(mutant), seeds);
    const result = { ...listed(mutant), ...verdict, seconds: Math.round((performance.now() - started) / 100) / 10 };
    results.push(result);
    const { id, file, line, change, seconds } = result;
    const progress = `${grouped(results.length)}/${grouped(chosen.length)}`;
    notice(`${progress}  ${id}  ${file}:${line}  ${change}  ${describeVerdict(verdict)}  ${seconds} s`);
    if (json !== undefined) writeJson(json, { ...plan, summary: summarise(results, labels), results });
  });
  const summary = summarise(results, labels);
  show(renderSummary(summary));
  return summary.isMet ? EXIT.pass : EXIT.fail;
}

function sourceAt(path: string, sources: Sources): string {
  const file = relative(ROOT, path).replaceAll(sep, '/');
  if (Object.hasOwn(sources, file)) return file;
  throw new InputError(`${path} is not a source file in ${MUTATED_FOLDERS.join(' or ')}.`);
}

function mutantWith(id: string, mutants: readonly Mutant[]): Mutant {
  const mutant = mutants.find((candidate) => candidate.id === id);
  if (mutant === undefined) throw new InputError(`No mutant has the ID ${id}. An ID changes when its line is edited.`);
  return mutant;
}

function exitCodeFor(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.pass : EXIT.badInput;
  if (!(error instanceof InputError || error instanceof ControlFailed)) throw error;
  notice(error.message);
  return error instanceof InputError ? EXIT.badInput : EXIT.fail;
}

// Each run under way, and the workspace, has an exit listener that cleans up after it.
process.setMaxListeners(0);
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(EXIT.incomplete));
try {
  process.exitCode = await main(parseFlags());
} catch (error) {
  // At once, or the other lanes would carry on.
  process.exit(exitCodeFor(error));
}
