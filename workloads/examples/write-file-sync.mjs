// The commonest way to save settings. It fails in every mode: the file can come back empty or torn.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const settings = (version) => JSON.stringify({ version, notes: 'x'.repeat(2500) });

export function setup({ dir }) {
  writeFileSync(join(dir, 'settings.json'), settings(1));
}

export function run({ dir }) {
  writeFileSync(join(dir, 'settings.json'), settings(2));
}

export function check({ dir }) {
  const found = readFileSync(join(dir, 'settings.json'), 'utf8');
  if (found === '') throw new Error('settings.json is empty');
  if (found !== settings(1) && found !== settings(2)) throw new Error('settings.json is torn');
}
