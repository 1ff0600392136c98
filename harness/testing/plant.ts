import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { buildVariant } from '../tools/variant.ts';
import { scratch } from './cli.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

function changed([file, from, to]) {
  const text = readFileSync(join(ROOT, file), 'utf8');
  expect(text.split(from), `places to plant it in ${file}`).toHaveLength(2);
  return [file, text.replace(from, to)];
}

/** Builds powercut with one change to a source file, and returns the path of that command line. `more` are in other files. */
export function plant(file, from, to, ...more) {
  return buildVariant(ROOT, scratch(), Object.fromEntries([[file, from, to], ...more].map(changed)));
}
