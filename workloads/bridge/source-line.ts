import { fileURLToPath } from 'node:url';
import type { Source } from './kernel.ts';

/** The bundle that holds the bridge, and all else of powercut in a scenario's thread. */
const OWN_FILE = fileURLToPath(import.meta.url);
const FRAMES = 40;
/** These only pass on the calls of other packages. */
const WRAPPERS = /\/node_modules\/(graceful-fs|universalify|stubborn-fs)\//;

export function isWrapper(line = ''): boolean {
  return WRAPPERS.test(line);
}

/** The program's lines in a stack trace. */
export function sourceIn(stack: string): Source | undefined {
  let library: string | undefined;
  for (const [, where, line] of stack.matchAll(/^\s+at (?:async )?(?:.*? \()?((?:file:\/\/)?\/.*):(\d+):\d+\)?$/gm)) {
    // A fresh import has a query in its URL, which this drops.
    const file = where.startsWith('file:') ? fileURLToPath(where) : where;
    if (file === OWN_FILE) continue;
    if (!file.includes('/node_modules/')) return { own: `${file}:${line}`, library };
    if (library === undefined || (isWrapper(library) && !isWrapper(file))) library = `${file}:${line}`;
  }
  return library === undefined ? undefined : { library };
}

export function currentStack(): string {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = FRAMES;
  const { stack } = new Error();
  Error.stackTraceLimit = stackTraceLimit;
  return String(stack);
}

export function currentSource(): Source | undefined {
  return sourceIn(currentStack());
}
