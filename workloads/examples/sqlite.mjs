// One transaction over several pages, with node-sqlite3-wasm 0.8.60. It fails in every mode: this build locks a
// database by making a directory, a crash leaves that behind, and the database is then locked for good.
// sqlite-unlocked.mjs shows what happens once the directory is removed.
import { join } from 'node:path';
import sqlite from 'node-sqlite3-wasm';

const ROWS = 6;

function withDatabase(dir, use) {
  const database = new sqlite.Database(join(dir, 'app.db'));
  try {
    return use(database);
  } finally {
    database.close();
  }
}

export function setup({ dir }) {
  withDatabase(dir, (database) => {
    database.exec('CREATE TABLE items (version INTEGER, padding TEXT)');
    for (let row = 0; row < ROWS; row++) database.run('INSERT INTO items VALUES (1, ?)', 'x'.repeat(1500));
  });
}

export function run({ dir }) {
  withDatabase(dir, (database) => database.exec('BEGIN; UPDATE items SET version = 2; COMMIT'));
}

export function check({ dir }) {
  const versions = withDatabase(dir, (database) => database.all('SELECT version FROM items')).map((row) => row.version);
  if (versions.length !== ROWS || new Set(versions).size !== 1)
    throw new Error(`half a transaction: the rows have versions ${versions.join(', ')}`);
}
