// steno, which lowdb writes with, renames a temporary file over the old one and never calls fsync.
// ext3 covers for it, except with data=writeback. On ext4's defaults, a crash can leave a file of zeros.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Writer } from 'steno';

const database = (version) => JSON.stringify({ version, notes: 'x'.repeat(2500) });

export function setup({ dir }) {
  writeFileSync(join(dir, 'db.json'), database(1));
}

export async function run({ dir }) {
  await new Writer(join(dir, 'db.json')).write(database(2));
}

export function check({ dir }) {
  const found = readFileSync(join(dir, 'db.json'), 'utf8');
  if (found !== database(1) && found !== database(2)) throw new Error('db.json is neither the old one nor the new one');
}
