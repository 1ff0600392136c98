/** The figures of whole processes of the command line. */
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { invariant } from '../../../engine/sim/errors.ts';
import { grouped } from '../../../reports/plain-text.ts';
import { MAX_CALLS } from '../../../workloads/limits.ts';
import { notice } from '../../cli/terminal.ts';
import { builtFile } from '../../package.ts';
import { type Figure, measure } from './measure.ts';

const REPORT_PEAK = `data:text/javascript,import { isMainThread } from 'node:worker_threads';
  if (isMainThread) process.on('exit', () => process.stdout.write(' peak ' + process.resourceUsage().maxRSS));`;

/** It passes, so no mode ends early. */
const SAFE_SAVE = builtFile('../workloads/examples/safe-save.mjs');
const MEMORY_SEEDS = 2000;

/** With an empty environment: NODE_OPTIONS or NODE_EXTRA_CA_CERTS can double the start-up of a bare node. */
function node(args: readonly string[], cwd: string): string {
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, env: {}, encoding: 'utf8' });
  invariant(status === 0, `node ${args.join(' ')} exited with ${status}: ${stdout}${stderr}`);
  return stdout;
}

function powercut(args: readonly string[], cwd: string, nodeFlags: readonly string[] = []): string {
  return node([...nodeFlags, builtFile('harness/cli/main.js'), ...args], cwd);
}

function millisOf(args: readonly string[], cwd: string, runs: number): number {
  return measure(args.join(' '), () => powercut(args, cwd), runs, 0);
}

function peakMegabytes(args: readonly string[], cwd: string): number {
  notice(`measuring the memory of ${args.join(' ')}`);
  return (Number(/peak (\d+)$/.exec(powercut(args, cwd, ['--import', REPORT_PEAK]))?.[1]) * 1024) / 1e6;
}

function speedUpFigure(seeds: number, least: number, cwd: string, runs: number): Figure {
  const [one, two] = ['1', '2'].map((jobs) => millisOf(['run', '--seeds', String(seeds), '--jobs', jobs], cwd, runs));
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
export function waitFigures(baselineMillis: number, cwd: string): Figure[] {
  const inBaselines = (name: string, millis: number, most: number): Figure => ({
    name,
    measured: `${(millis / baselineMillis).toFixed(0)} B (${grouped(Math.round(millis))} ms)`,
    required: `at most ${most} B`,
    isMet: millis <= most * baselineMillis,
  });
  const bare = measure('a bare node', () => node(['-e', '0'], cwd), 21, 2);
  const oneSeed = millisOf(['run', '--seeds', '1'], cwd, 21) - bare;
  const app = millisOf(['app', SAFE_SAVE], cwd, 7) / bare;
  return [
    inBaselines('a run of 1 seed, beyond a bare node', oneSeed, 25),
    inBaselines('a run of 1,000 seeds', millisOf(['run'], cwd, 5), 300),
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

/** Runs so long that warming up does not matter. */
export function longRunFigures(cwd: string): Figure[] {
  const [few, many] = [MEMORY_SEEDS, 10 * MEMORY_SEEDS].map((seeds) =>
    peakMegabytes(['run', '--jobs', '1', '--seeds', String(seeds)], cwd),
  );
  return [
    speedUpFigure(60_000, 1.7, cwd, 1),
    {
      name: `peak memory, ${grouped(10 * MEMORY_SEEDS)} seeds against ${grouped(MEMORY_SEEDS)}`,
      measured: `${(many / few).toFixed(2)} times (${Math.round(many)} MB)`,
      required: 'at most 1.25, 300 MB',
      isMet: many <= 1.25 * few && many < 300,
    },
  ];
}
