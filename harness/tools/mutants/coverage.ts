/**
 * Which mutants each mode executes. Runs are deterministic, so a mode that never gets to a mutant cannot catch it.
 * These runs are also the control: no mutant is active, and they must pass.
 */

import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { invariant } from '../../../engine/sim/errors.ts';
import { grouped } from '../../../reports/plain-text.ts';
import { writeJson } from '../../campaign/outputs.ts';
import { notice } from '../../cli/terminal.ts';
import { digest } from '../../digest.ts';
import { VERSION } from '../../package.ts';
import type { Instrumented } from './instrument.ts';
import { judge, MODES } from './judge.ts';
import type { Mutant } from './mutant.ts';
import { describeVerdict } from './outcome.ts';
import type { Lane, Workspace } from './workspace.ts';

export class ControlFailed extends Error {}

/** Gives the modes that execute a mutant, in the order of MODES. */
export type Coverage = (mutant: Mutant) => string[];

export async function measureCoverage(
  workspace: Workspace,
  instrumented: Instrumented,
  seeds: number,
  jobs: number,
): Promise<Coverage> {
  const build = digest(process.version, VERSION, JSON.stringify([workspace.snapshot, instrumented])).slice(0, 16);
  const cachePath = (mode: string): string =>
    join(tmpdir(), `powercut-coverage-${process.getuid?.() ?? 'user'}`, `${build}-${seeds}-${mode}.json`);
  const unknown = MODES.filter((mode) => !existsSync(cachePath(mode)));
  await workspace.inLanes(unknown, jobs, async (mode, lane) => {
    const started = performance.now();
    const ids = await executedIn(mode, lane, instrumented, seeds);
    writeJson(cachePath(mode), ids);
    const seconds = ((performance.now() - started) / 1000).toFixed(1);
    notice(`control: ${mode} passes, and executes ${grouped(ids.length)} mutants (${seconds} s)`);
  });
  const executed = MODES.map((mode) => new Set<string>(JSON.parse(readFileSync(cachePath(mode), 'utf8'))));
  return ({ id }) => MODES.filter((_, index) => executed[index].has(id));
}

async function executedIn(
  mode: string,
  lane: Lane,
  { mutants, probed }: Instrumented,
  seeds: number,
): Promise<string[]> {
  const [probePath, logPath] = [join(lane.folder, 'probe.js'), join(lane.folder, 'executed.log')];
  writeFileSync(probePath, probeModule(logPath, mutants.length));
  writeFileSync(logPath, '');
  const header = `import * as probe from ${JSON.stringify(probePath)};\n`;
  const sources = Object.fromEntries(Object.entries(probed).map(([file, text]) => [file, header + text]));
  await lane.build(sources);
  const verdict = await judge(lane.folder, [mode], seeds);
  if (verdict.outcome !== 'survived')
    throw new ControlFailed(`With no mutant active, powercut run must pass, but it gave: ${describeVerdict(verdict)}`);
  const hits = readFileSync(logPath, 'utf8')
    .split('\n')
    .filter((line) => line !== '')
    .map((line) => JSON.parse(line) as number[]);
  invariant(hits.length > 0, 'the run did not load the private build');
  return [...new Set(hits.flat())].map((index) => mutants[index].id);
}

/** A worker is terminated without warning, so each first hit is written down at once. */
function probeModule(logPath: string, mutantCount: number): string {
  return `
    import { appendFileSync } from 'node:fs';
    export const seen = new Uint8Array(${mutantCount});
    export function note(...indexes) {
      seen[indexes[0]] = 1;
      appendFileSync(${JSON.stringify(logPath)}, JSON.stringify(indexes) + '\\n');
    }`;
}
