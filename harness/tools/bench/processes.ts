/** Measurements that need a process of their own. */

import { spawnSync } from 'node:child_process';
import { invariant } from '../../../engine/sim/errors.ts';
import { builtFile } from '../../package.ts';

const REPORT_PEAK = `data:text/javascript,import { isMainThread } from 'node:worker_threads';
  if (isMainThread) process.on('exit', () => process.stdout.write(' peak ' + process.resourceUsage().maxRSS));`;

/** It passes, so no mode ends early. */
export const SAFE_SAVE = builtFile('../workloads/examples/safe-save.mjs');

/** With an empty environment: NODE_OPTIONS or NODE_EXTRA_CA_CERTS can double the start-up of a bare node. */
export function node(args: readonly string[], cwd: string): string {
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, env: {}, encoding: 'utf8' });
  invariant(status === 0, `node ${args.join(' ')} exited with ${status}: ${stdout}${stderr}`);
  return stdout;
}

export function powercut(args: readonly string[], cwd: string, nodeFlags: readonly string[] = []): string {
  return node([...nodeFlags, builtFile('harness/cli/main.js'), ...args], cwd);
}

/** The whole process at its largest, with one job. */
export function peakMegabytes(seeds: number, cwd: string): number {
  const output = powercut(['run', '--jobs', '1', '--seeds', String(seeds)], cwd, ['--import', REPORT_PEAK]);
  return (Number(/peak (\d+)$/.exec(output)?.[1]) * 1024) / 1e6;
}
