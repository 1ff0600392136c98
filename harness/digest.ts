import { createRequire } from 'node:module';

/** It takes as long to load as a few seeds take to run, and a run that passes needs none of it. */
let crypto: typeof import('node:crypto') | undefined;

/** SHA-256, in hexadecimal. */
export function digest(...parts: readonly (string | Uint8Array)[]): string {
  crypto ??= createRequire(import.meta.url)('node:crypto') as NonNullable<typeof crypto>;
  const hash = crypto.createHash('sha256');
  for (const part of parts) hash.update(part);
  return hash.digest('hex');
}
