import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { buildVariant } from '../tools/variant.ts';
import { scratch } from './cli.ts';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** Builds powercut with one change to a source file, and returns the path of that command line. */
export function plant(file, from, to) {
  const text = readFileSync(join(ROOT, file), 'utf8');
  expect(text.split(from), `places to plant it in ${file}`).toHaveLength(2);
  return buildVariant(ROOT, scratch(), { [file]: text.replace(from, to) });
}
