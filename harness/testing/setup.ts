import { setTimeout } from 'node:timers/promises';
import { afterAll, afterEach, beforeEach } from 'vitest';
import { removeScratch } from './cli.ts';

// Only slows the start of the hundreds of processes that the tests run.
delete process.env.NODE_EXTRA_CA_CERTS;

afterAll(removeScratch);

// Most of these take seconds each, and together they would keep `npm test` from ending in four minutes.
beforeEach(({ task, skip }) => {
  if (!task.name.includes('(long)') || process.env.POWERCUT_LONG || process.env.POWERCUT_SKIP_NOTHING) return;
  process.stderr.write(`skipped (needs POWERCUT_LONG=1): ${task.name}\n`);
  skip();
});

// Many tests block on a child process. vitest gives up on a worker that never gets to read its messages.
afterEach(() => setTimeout(0));
