import { setTimeout } from 'node:timers/promises';
import { afterAll, afterEach } from 'vitest';
import { removeScratch } from './cli.ts';

// Only slows the start of the hundreds of processes that the tests run.
delete process.env.NODE_EXTRA_CA_CERTS;

afterAll(removeScratch);

// Many tests block on a child process. vitest gives up on a worker that never gets to read its messages.
afterEach(() => setTimeout(0));
