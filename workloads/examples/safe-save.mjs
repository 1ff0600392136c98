// A temporary file, fsync, rename, and fsync of the directory. It passes in every mode.
import { open, readFile, rename, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';

async function save(path, text) {
  await writeFile(`${path}.tmp`, text, { flush: true });
  await rename(`${path}.tmp`, path);
  const directory = await open(dirname(path));
  await directory.sync();
  await directory.close();
}

const settings = (version) => JSON.stringify({ version, notes: 'x'.repeat(2500) });

export async function setup({ dir }) {
  await save(join(dir, 'settings.json'), settings(1));
}

export async function run({ dir, mark }) {
  await save(join(dir, 'settings.json'), settings(2));
  mark('saved');
}

export async function check({ dir, marks }) {
  const found = await readFile(join(dir, 'settings.json'), 'utf8');
  if (found === settings(2)) return;
  if (found !== settings(1)) throw new Error('settings.json is neither the old one nor the new one');
  if (marks.includes('saved')) throw new Error('a save that had returned was lost');
}
