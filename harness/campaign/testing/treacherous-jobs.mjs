// Runs seeds as usual, except that its worker dies on seed 40 and hangs on seed 70.
import { runBatch as runFaithfully } from '../../../dist/harness/campaign/seed-jobs.js';

export function runBatch(batch, heartbeat) {
  return runFaithfully(batch, (seed) => {
    heartbeat(seed);
    if (seed === 40) process.exit(1);
    while (seed === 70);
  });
}
