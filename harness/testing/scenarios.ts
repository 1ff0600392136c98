// Writes small scenarios, and runs them.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { scratch } from './cli.ts';

/** The built library, which is several times quicker than one that the test runner transforms. */
export const { runApp, runProgram } = await import('../../dist/harness/index.js');

export const example = (name) => fileURLToPath(new URL(`../../workloads/examples/${name}`, import.meta.url));

/** Each part is the body of that function, with `fs`, `assert` and the file `f` in scope. A check of null is left out. */
export function scenario({ top = '', setup = '', run = '', dump = null, check = dump === null ? '' : null }) {
  const path = join(scratch(), 'scenario.mjs');
  const hook = (name, body) =>
    body === null ? '' : `export async function ${name}({ dir, mark, marks }) { const f = dir + '/f';\n${body}\n}\n`;
  const imports = "import fs from 'node:fs'; import assert from 'node:assert';";
  writeFileSync(
    path,
    `${imports} ${top}\n${hook('run', run)}${hook('setup', setup)}${hook('check', check)}${hook('dump', dump)}`,
  );
  return path;
}

/** Each mode's, as in "pass pass fail fail fail". */
export const verdictsOf = ({ modes }) => modes.map(({ verdict }) => verdict).join(' ');

/** A shell command under `exec`, in one mode unless `options` is given as undefined. */
export function tryCommand(command, options) {
  return runProgram(['sh', '-ec', command], { options: 'data=ordered', check: 'true', out: scratch(), ...options });
}

/** In one mode, unless `options` is given as undefined. */
export function tryScenario(parts, options = {}) {
  return runApp(scenario(parts), { options: 'data=ordered', out: scratch(), ...options });
}
