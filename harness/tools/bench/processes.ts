/** The figures of whole processes of the command line. */

import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { invariant } from '../../../engine/sim/errors.ts';
import { grouped, plural } from '../../../reports/plain-text.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { MAX_CALLS } from '../../../workloads/limits.ts';
import { notice } from '../../cli/terminal.ts';
import { builtFile } from '../../package.ts';
import { findInstallation } from '../../record/linux/installation.ts';
import type { Baseline } from './baseline.ts';
import { CHECKS_PER_RUN } from './baseline.ts';
import { type Figure, measureInTurns } from './measure.ts';

const REPORT_PEAK = `data:text/javascript,import { isMainThread } from 'node:worker_threads';
  if (isMainThread) process.on('exit', () => process.stdout.write(' peak ' + process.resourceUsage().maxRSS));`;

/** It passes, so no mode ends early. */
const SAFE_SAVE = builtFile('../workloads/examples/safe-save.mjs');
const MEMORY_SEEDS = 2000;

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

function speedUpFigure(seeds: number, least: number, cwd: string, runs: number): Figure {
  const works = ['1', '2'].map((jobs) => () => powercut(['run', '--seeds', String(seeds), '--jobs', jobs], cwd));
  const [one, two] = measureInTurns(`${grouped(seeds)} seeds on one and two workers`, works, runs);
  return {
    name: `--jobs 2 against 1, ${grouped(seeds)} seeds`,
    measured: `${(one / two).toFixed(2)} times as fast (${(two / 1000).toFixed(1)} s)`,
    required: `at least ${least}`,
    isMet: one / two >= least,
  };
}

/** One directory that grows with every call is the hardest on the oracles. */
function longestWorkloadFigure(cwd: string): Figure {
  const calls = Array.from({ length: MAX_CALLS }, (_, index) => ({ op: 'mkdir', path: `/d${index}` }));
  writeFileSync(join(cwd, 'longest.json'), JSON.stringify({ processes: [calls] }));
  const peak = peakMegabytes(['run', '--workload', 'longest.json'], cwd);
  const name = `peak memory, a workload of ${grouped(MAX_CALLS)} calls`;
  return { name, measured: `${Math.round(peak)} MB`, required: 'at most 400 MB', isMet: peak <= 400 };
}

/** What a user waits for. */
export function waitFigures(baseline: Baseline): Figure[] {
  const { kernel } = findInstallation(undefined);
  const cwd = baseline.folder;
  const runBare = (): string => node(['-e', '0'], cwd);
  const inBaselines = (seeds: number, rounds: number, most: number, command = ['run']): Figure => {
    const name = `${command[0]}: ${plural(seeds, 'seed')}${seeds === 1 ? ', beyond a bare node' : ''}`;
    const works = [() => baseline.run(), runBare, () => powercut([...command, '--seeds', String(seeds)], cwd)];
    const [checks, bare, whole] = measureInTurns(name, works, rounds);
    const millis = seeds === 1 ? whole - bare : whole;
    const ratio = millis / (checks / CHECKS_PER_RUN);
    return {
      name,
      measured: `${grouped(Math.round(ratio))} B (${grouped(Math.round(millis))} ms)`,
      required: `at most ${most} B`,
      isMet: ratio <= most,
    };
  };
  const [bare, save] = measureInTurns('app', [runBare, () => powercut(['app', SAFE_SAVE], cwd)], 9);
  const app = save / bare;
  return [
    inBaselines(1, 41, 25),
    inBaselines(1000, 7, 300),
    inBaselines(20, 5, 5000, ['linux', '--kernel', kernel]),
    speedUpFigure(5000, 1.5, cwd, 3),
    longestWorkloadFigure(cwd),
    {
      name: 'app: one save in all five modes',
      measured: `${app.toFixed(1)} times a bare node (${bare.toFixed(0)} ms)`,
      required: 'at most 25',
      isMet: app <= 25,
    },
  ];
}

/** Boot, mkfs, the runs themselves and fsck all count. */
function mountFigure(fs: string, seeds: number, cwd: string): Figure {
  notice(`measuring linux on ${fs}`);
  const args = ['linux', '--fs', fs, '--seeds', String(seeds), '--json', 'mounts.json'];
  powercut(args, cwd, [], { PATH: process.env.PATH });
  const { totals, timing }: Report = JSON.parse(readFileSync(join(cwd, 'mounts.json'), 'utf8'));
  const rate = totals.statesChecked / timing.seconds;
  const name = `linux --fs ${fs}: ${seeds} seeds`;
  return { name, measured: `${rate.toFixed(0)} states a second`, required: 'at least 50', isMet: rate >= 50 };
}

/** Runs so long that warming up does not matter. */
export function longRunFigures(cwd: string): Figure[] {
  const [few, many] = [MEMORY_SEEDS, 10 * MEMORY_SEEDS].map((seeds) =>
    peakMegabytes(['run', '--jobs', '1', '--seeds', String(seeds)], cwd),
  );
  return [
    mountFigure('xfs', 60, cwd),
    mountFigure('btrfs', 200, cwd),
    speedUpFigure(60_000, 1.7, cwd, 1),
    {
      name: `peak memory, ${grouped(10 * MEMORY_SEEDS)} seeds against ${grouped(MEMORY_SEEDS)}`,
      measured: `${(many / few).toFixed(2)} times (${Math.round(many)} MB)`,
      required: 'at most 1.25, 300 MB',
      isMet: many <= 1.25 * few && many < 300,
    },
  ];
}
