/** An `exec` or `app` that ends with no verdict writes no report. An older one in its place must not pass for its result. */
import { closeSync, lstatSync, openSync, readFileSync, readSync, statSync } from 'node:fs';
import { InputError } from '../../engine/sim/errors.ts';
import { isPlainFile, removeFile, writeOutput } from '../campaign/outputs.ts';
import { withFile } from '../input/file-error.ts';

const FLAG = /^--(json|junit|markdown|html|config)(?:=(.*))?$/s;
const OUTPUTS = ['json', 'junit', 'markdown', 'html'];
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

/** It is not validated, since a bad value in it may be why there is no verdict. */
function configAt(path: string | undefined): Record<string, unknown> {
  try {
    return path !== undefined && statSync(path).isFile() ? { ...JSON.parse(readFileSync(path, 'utf8').trim()) } : {};
  } catch {
    return {};
  }
}

/** For a command line that was refused. Its words may not be what they seem, so only files that powercut wrote are withdrawn. */
export function withdrawNamedIn(words: readonly string[]): void {
  const flags = words.includes('--') ? words.slice(0, words.indexOf('--')) : words;
  const given: Record<string, string | undefined> = {};
  for (const [at, word] of flags.entries()) {
    const [, name, value = flags[at + 1]] = FLAG.exec(word) ?? [];
    if (name !== undefined) given[name] = value;
  }
  const config = configAt(given.config);
  for (const path of OUTPUTS.map((name) => given[name] ?? config[name])) {
    try {
      if (typeof path === 'string' && isReport(path)) withdraw([path]);
    } catch (error) {
      // The refusal itself says more than this would.
      if (!(error instanceof InputError)) throw error;
    }
  }
}
