// Runs the built command line in a process of its own, as a user would.

import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

export const CLI = fileURLToPath(new URL('../../dist/harness/cli/main.js', import.meta.url));

const folders = [];

export function removeScratch() {
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true });
}

/** An empty folder that is removed after the test file. */
export function scratch() {
  folders.push(mkdtempSync(join(tmpdir(), 'powercut-test-')));
  return folders.at(-1);
}

export function powercut(args, { cwd = scratch(), env = {}, cli = CLI } = {}) {
  const options = { cwd, env: { ...process.env, ...env }, encoding: 'utf8', maxBuffer: 2 ** 28 };
  const { status, stdout, stderr } = spawnSync(process.execPath, [cli, ...args], options);
  return { status, stdout, stderr, cwd, json: () => JSON.parse(stdout) };
}

/** For a test that signals it. `output` grows as it runs, and `ended` gives its exit code. */
export function startPowercut(args, { cwd = scratch(), env = {}, cli = CLI } = {}) {
  const child = spawn(process.execPath, [cli, ...args], { cwd, env: { ...process.env, ...env } });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  return { child, cwd, output, ended: once(child, 'close').then(([status]) => status) };
}

export async function until(holds) {
  while (!holds()) await setTimeout(5);
}

export function filesIn(...parts) {
  return existsSync(join(...parts)) ? readdirSync(join(...parts)).sort() : [];
}
