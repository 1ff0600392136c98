import { setTimeout } from 'node:timers/promises';
import { afterEach } from 'vitest';

// Many tests block on a child process. vitest gives up on a worker that never gets to read its messages.
afterEach(() => setTimeout(0));
