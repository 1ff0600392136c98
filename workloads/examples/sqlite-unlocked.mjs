// sqlite.mjs, with the stale lock removed as a user would remove it. It still fails in every mode: the journal is not
// rolled back, so the database is malformed or shows half of the transaction. Before it rolls back, SQLite asks
// whether another process holds the lock. This build answers by looking for the directory that it has just made itself.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { check as checkDatabase } from './sqlite.mjs';

export { run, setup } from './sqlite.mjs';

export function check({ dir }) {
  rmSync(join(dir, 'app.db.lock'), { recursive: true, force: true });
  checkDatabase({ dir });
}
