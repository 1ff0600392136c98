// sqlite.mjs, with the stale lock removed as a user would remove it. It still fails in every mode: the journal is not
// rolled back, so half of the transaction shows. SQLite asks whether another process holds the lock before it rolls
// back, and this build answers by looking for the lock directory, which it has just made itself.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { check as checkDatabase } from './sqlite.mjs';

export { run, setup } from './sqlite.mjs';

export function check({ dir }) {
  rmSync(join(dir, 'app.db.lock'), { recursive: true, force: true });
  checkDatabase({ dir });
}
