/** An `exec` or `app` that ends with no verdict writes no report. An older one in its place must not pass for its result. */
import { closeSync, lstatSync, openSync, readSync, statSync } from 'node:fs';
import { InputError } from '../../engine/sim/errors.ts';
import { isPlainFile, removeFile, writeOutput } from '../campaign/outputs.ts';
import { withFile } from '../input/file-error.ts';

const OUTPUT_FLAG = /^--(?:json|junit|markdown|html)(?:=(.*))?$/s;
/** How each form of a report begins. */
const REPORT = /^\{\s*"formatVersion": \d+,.*"verdict": |<testsuites name="powercut"|^## powercut: |<title>powercut/s;
const START_BYTES = 1 << 18;

/** For outputs that are known to be no inputs. A symlink stays, and leads to an empty file. */
export function withdraw(paths: readonly (string | undefined)[]): void {
  for (const path of paths) {
    if (path === undefined || !isPlainFile(path) || !statSync(path, { throwIfNoEntry: false })) continue;
    if (lstatSync(path).isSymbolicLink()) writeOutput(path, '');
    else withFile('write', path, () => removeFile(path));
  }
}

function isReport(path: string): boolean {
  return withFile('read', path, () => {
    if (!statSync(path).isFile()) return false;
    const [fd, start] = [openSync(path, 'r'), Buffer.alloc(START_BYTES)];
    const count = readSync(fd, start);
    closeSync(fd);
    return REPORT.test(start.toString('latin1', 0, count));
  });
}

/** For a command line that was refused. Its words may not be what they seem, so only files that powercut wrote are withdrawn. */
export function withdrawNamedIn(words: readonly string[]): void {
  const flags = words.includes('--') ? words.slice(0, words.indexOf('--')) : words;
  for (const [at, word] of flags.entries()) {
    const [flag, path = flags[at + 1]] = OUTPUT_FLAG.exec(word) ?? [];
    try {
      if (flag !== undefined && path !== undefined && isReport(path)) withdraw([path]);
    } catch (error) {
      // The refusal itself says more than this would.
      if (!(error instanceof InputError)) throw error;
    }
  }
}
