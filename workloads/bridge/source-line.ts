import { fileURLToPath } from 'node:url';
import type { Source } from './kernel.ts';

const BRIDGE_FOLDER = fileURLToPath(new URL('.', import.meta.url));
const WORKER_FOLDER = fileURLToPath(new URL('../../harness/app/', import.meta.url));
const FRAMES = 40;
/** These only pass on the calls of other packages. */
const WRAPPERS = /\/node_modules\/(graceful-fs|universalify|stubborn-fs)\//;

/** The program's lines in a stack trace. */
export function sourceIn(stack: string): Source | undefined {
  let library: string | undefined;
  for (const [, where, line] of stack.matchAll(/^\s+at (?:async )?(?:.*? \()?((?:file:\/\/)?\/.*):(\d+):\d+\)?$/gm)) {
    const file = where.startsWith('file:') ? fileURLToPath(where) : where;
    if (file.startsWith(BRIDGE_FOLDER) || file.startsWith(WORKER_FOLDER)) continue;
    if (!file.includes('/node_modules/')) return { own: `${file}:${line}`, library };
    if (library === undefined || (WRAPPERS.test(library) && !WRAPPERS.test(file))) library = `${file}:${line}`;
  }
  return library === undefined ? undefined : { library };
}

export function currentSource(): Source | undefined {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = FRAMES;
  const { stack } = new Error();
  Error.stackTraceLimit = stackTraceLimit;
  return sourceIn(String(stack));
}
