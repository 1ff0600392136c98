/** The figures of whole processes of the command line. */

import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { invariant } from '../../../engine/sim/errors.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { MAX_CALLS } from '../../../workloads/limits.ts';
import { notice } from '../../cli/terminal.ts';
import { builtFile } from '../../package.ts';
import { findInstallation } from '../../record/linux/installation.ts';
import type { Baseline } from './baseline.ts';
import { CHECKS_PER_RUN } from './baseline.ts';
import type { Figure, FigureName } from './figures.ts';
import { measureInTurns } from './measure.ts';

const REPORT_PEAK = `data:text/javascript,import { isMainThread } from 'node:worker_threads';
  if (isMainThread) process.on('exit', () => process.stdout.write(' peak ' + process.resourceUsage().maxRSS));`;

/** It passes, so no mode ends early. */
const SAFE_SAVE = builtFile('../workloads/examples/safe-save.mjs');

/** With an empty environment: NODE_OPTIONS or NODE_EXTRA_CA_CERTS can double the start-up of a bare node. */
function node(args: readonly string[], cwd: string, env: NodeJS.ProcessEnv = {}): string {
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, env, encoding: 'utf8' });
  invariant(status === 0, `node ${args.join(' ')} exited with ${status}: ${stdout}${stderr}`);
  return stdout;
}

export function powercut(
  args: readonly string[],
  cwd: string,
  nodeFlags: readonly string[] = [],
  env?: NodeJS.ProcessEnv,
): string {
  return node([...nodeFlags, builtFile('harness/cli/main.js'), ...args], cwd, env);
}

export function peakMegabytes(args: readonly string[], cwd: string, env?: NodeJS.ProcessEnv): number {
  notice(`measuring the memory of ${args.join(' ')}`);
  return (Number(/peak (\d+)$/.exec(powercut(args, cwd, ['--import', REPORT_PEAK], env))?.[1]) * 1024) / 1e6;
}

function speedUpFigure(name: FigureName, seeds: number, cwd: string, runs: number): Figure {
  const works = ['1', '2'].map((jobs) => () => powercut(['run', '--seeds', String(seeds), '--jobs', jobs], cwd));
  const [one, two] = measureInTurns(name, works, runs);
  return { name, value: one / two, millis: two };
}

/** One directory that grows with every call is the hardest on the oracles. */
function longestWorkloadFigure(cwd: string): Figure {
  const calls = Array.from({ length: MAX_CALLS }, (_, index) => ({ op: 'mkdir', path: `/d${index}` }));
  writeFileSync(join(cwd, 'longest.json'), JSON.stringify({ processes: [calls] }));
  const value = peakMegabytes(['run', '--workload', 'longest.json'], cwd);
  return { name: 'run: peak memory, a workload of 5,000 calls', value };
}

/** What a user waits for. */
export function waitFigures(baseline: Baseline): Figure[] {
  const { kernel } = findInstallation(undefined);
  const cwd = baseline.folder;
  const runBare = (): string => node(['-e', '0'], cwd);
  const inBaselines = (name: FigureName, seeds: number, rounds: number, command = ['run']): Figure => {
    const works = [() => baseline.run(), runBare, () => powercut([...command, '--seeds', String(seeds)], cwd)];
    const [checks, bare, whole] = measureInTurns(name, works, rounds);
    const millis = seeds === 1 ? whole - bare : whole;
    return { name, value: millis / (checks / CHECKS_PER_RUN), millis };
  };
  const [bare, save] = measureInTurns('app', [runBare, () => powercut(['app', SAFE_SAVE], cwd)], 9);
  return [
    { name: 'app: safe-save.mjs against a bare node', value: save / bare, millis: save },
    inBaselines('linux: 20 seeds', 20, 5, ['linux', '--kernel', kernel]),
    inBaselines('run: 1 seed, beyond a bare node', 1, 41),
    inBaselines('run: 1,000 seeds', 1000, 7),
    speedUpFigure('run: --jobs 2 against 1, 5,000 seeds', 5000, cwd, 3),
    longestWorkloadFigure(cwd),
  ];
}

/** Boot, mkfs, the runs themselves and fsck all count. */
function mountFigure(name: FigureName, fs: string, seeds: number, cwd: string): Figure {
  notice(`measuring ${name}`);
  const args = ['linux', '--fs', fs, '--seeds', String(seeds), '--json', 'mounts.json'];
  powercut(args, cwd, [], { PATH: process.env.PATH });
  const { totals, timing }: Report = JSON.parse(readFileSync(join(cwd, 'mounts.json'), 'utf8'));
  return { name, value: totals.statesChecked / timing.seconds, millis: 1000 * timing.seconds };
}

/** Runs so long that warming up does not matter. */
export function longRunFigures(cwd: string): Figure[] {
  const [few, many] = ['2000', '20000'].map((seeds) => peakMegabytes(['run', '--jobs', '1', '--seeds', seeds], cwd));
  return [
    speedUpFigure('run: --jobs 2 against 1, 60,000 seeds', 60_000, cwd, 1),
    { name: 'run: peak memory, 20,000 seeds', value: many },
    { name: 'run: peak memory, 20,000 seeds against 2,000', value: many / few },
    mountFigure('linux: xfs, 60 seeds', 'xfs', 60, cwd),
    mountFigure('linux: btrfs, 200 seeds', 'btrfs', 200, cwd),
  ];
}
