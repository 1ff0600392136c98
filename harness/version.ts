import { createRequire } from 'node:module';

export const VERSION = (createRequire(import.meta.url)('powercut/package.json') as { version: string }).version;
