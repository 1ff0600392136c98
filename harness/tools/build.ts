/** `npm run bundle`: all of dist but the type declarations, which are tsc's. */

import { isAscii } from 'node:buffer';
import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import standalone from 'ajv/dist/standalone/index.js';
import { invariant } from '../../engine/sim/errors.ts';
import manifest from '../../package.json' with { type: 'json' };
import { BYTECODE_FILE } from '../cli/launch.ts';
import { FILE_SYSTEMS } from '../explore/file-systems.ts';
import { SCHEMA_NAMES } from '../input/validate.ts';
import { builtFile } from '../package.ts';
import { bundle } from './bundles.ts';

const ROOT = builtFile('..');

/** Compiling a schema takes longer than a short run. */
function writeValidators(): void {
  const schemas = SCHEMA_NAMES.map((name) =>
    JSON.parse(readFileSync(join(ROOT, manifest.exports[`./schemas/${name}.json`]), 'utf8')),
  );
  // The published schema takes any name, so that a new model changes no schema. This build knows which names it has.
  schemas[SCHEMA_NAMES.indexOf('config')].properties.fs = {
    anyOf: [{ enum: FILE_SYSTEMS }, { type: 'string', pattern: ',' }],
  };
  const ajv = new Ajv({ schemas, discriminator: true, verbose: true, code: { source: true } });
  mkdirSync(builtFile('validators'), { recursive: true });
  for (const name of SCHEMA_NAMES)
    writeFileSync(builtFile(`validators/${name}.cjs`), standalone.default(ajv, ajv.getSchema(`powercut/${name}.json`)));
}

/** V8 compiles a function when it is first called, so the bytecode is taken after a run. */
function writeBytecode(): void {
  const script = `
    const bundle = require(${JSON.stringify(builtFile('launch.cjs'))}).launch();
    const path = ${JSON.stringify(builtFile(BYTECODE_FILE))};
    process.on('exit', () => require('node:fs').writeFileSync(path, bundle.createCachedData()));`;
  const cwd = mkdtempSync(join(tmpdir(), 'powercut-build-'));
  writeFileSync(join(cwd, 'warm.cjs'), script);
  // How the run ends is for the tests to judge. Without bytecode, the command line only starts more slowly.
  spawnSync(process.execPath, ['warm.cjs', 'run', '--seeds', '3'], {
    cwd,
    stdio: 'ignore',
    env: {},
    timeout: 30_000,
    killSignal: 'SIGKILL',
  });
  rmSync(cwd, { recursive: true });
}

/** The bundles hold copies of these packages. */
function writeLicences(inputs: readonly string[]): void {
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []));
  const texts = [...folders].sort().map((folder) => {
    const files = readdirSync(join(ROOT, folder));
    const file = files.find((name) => /^licen[cs]e/i.test(name)) ?? files.find((name) => /^readme/i.test(name));
    const text = file && /(?:MIT License|Copyright).*$/is.exec(readFileSync(join(ROOT, folder, file), 'utf8'))?.[0];
    invariant(text !== undefined, `${folder} is bundled, but has no licence text`);
    return `${folder.replace(/^.*node_modules\//, '')}\n\n${text.trim()}\n`;
  });
  writeFileSync(builtFile('LICENSES.txt'), texts.join('\n\n'));
}

// V8 tells bytecode for another source only by that source's length.
for (const name of readdirSync(builtFile(''))) if (name.endsWith('.cache')) rmSync(builtFile(name));
const bundling = bundle({ root: ROOT });
writeValidators();
writeLicences(await bundling);
// `launch` reads this bundle one byte to a character, which is fastest. esbuild escapes other characters, but not in a tagged template.
invariant(
  isAscii(readFileSync(builtFile('cli.cjs'))),
  'a tagged template is not ASCII: use an HTML entity or a \\u escape',
);
writeBytecode();
