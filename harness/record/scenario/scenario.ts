/** A scenario's module, as powercut sees it from outside. */
import { readFileSync, statSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, relative, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Source } from '../../../workloads/bridge/kernel.ts';
import { withFile } from '../../input/file-error.ts';
import type { Lines, Step } from '../program/program.ts';
import type { Phase, ThreadRequest, Thrown } from './protocol.ts';

/** The import, setup and run happen once, so they may take this many times as long as a check. */
export const PATIENCE = 6;
const LEAST_IMPORT_MILLIS = 5000;
const TYPED = /\.[cm]?tsx?$/;
/** What follows each word that may bring a module in. A comment can match too, which only costs time. */
const IMPORTING =
  /\b(?:from\s*(?=['"/])|import\s*(?=['"/])|(?:import|require|createRequire)\s*\(\s*)(?:(['"])(.*?)\1)?/g;

function survey(path: string): Pick<ThreadRequest, 'imports' | 'builtIns' | 'isTyped'> {
  const files = new Set([path]);
  const builtIns = new Set<string>();
  let hasOthers = false;
  for (const file of files) {
    for (const [, , name = '?'] of withFile('read', file, () => readFileSync(file, 'latin1')).matchAll(IMPORTING)) {
      const beside = resolve(dirname(file), name);
      if (/^[./]/.test(name) && isFile(beside)) files.add(beside);
      else if (!isBuiltin(name)) hasOthers = true;
      // Loading one of these has effects of its own.
      else if (!/test|sqlite|wasi|domain|punycode|sys$|repl|inspector|trace_events/.test(name)) builtIns.add(name);
    }
  }
  const imports = hasOthers ? 'packages' : files.size > 1 ? 'own' : 'none';
  return { imports, builtIns: [...builtIns], isTyped: [...files].some((file) => TYPED.test(file)) };
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** Node gives the place of an ES module's syntax error only when it prints the error itself. */
function hintFor({ message, source }: Thrown): string {
  return message.startsWith('SyntaxError') && source === undefined ? '. Run it with node to see where.' : '';
}

export class Scenario {
  readonly request: ThreadRequest;

  constructor(
    /** An absolute path. */
    readonly path: string,
    readonly dir: string,
    readonly timeoutMillis: number,
  ) {
    this.request = { url: pathToFileURL(path).href, ...survey(path), dir, waitMillis: timeoutMillis };
  }

  millisFor(phase: Phase): number {
    const allowed = phase === 'check' ? this.timeoutMillis : PATIENCE * this.timeoutMillis;
    return Math.min(2 ** 31 - 1, phase === 'import' ? Math.max(LEAST_IMPORT_MILLIS, allowed) : allowed);
  }

  linesOf({ own, library }: Source = {}): Lines {
    return { source: own && this.shorten(own), library: library && this.shorten(library) };
  }

  /** For the steps that a thread recorded. */
  withShortLines(steps: readonly Step[]): Step[] {
    return steps.map((step) => ({ ...step, ...this.linesOf({ own: step.source, library: step.library }) }));
  }

  lineOf(source: Source | undefined): string | undefined {
    const line = source?.own ?? source?.library;
    return line && this.shorten(line);
  }

  refusal(problem: string, source?: Source, advice = ''): InputError {
    const line = this.lineOf(source);
    return new InputError(`${this.path}: ${problem}${line ? ` (at ${line})` : ''}${advice && `\n${advice}`}`);
  }

  unsupported(phase: Phase | undefined, name: string, source?: Source): InputError {
    return this.refusal(`${phase} used ${name} under dir, which powercut cannot simulate without --native`, source);
  }

  /** Only what a check throws is a finding. Any other trouble leaves no verdict. */
  failure(phase: Phase | undefined, thrown: Thrown, advice?: string): Error | undefined {
    if (phase === undefined) return new Error(`a scenario's code did not start: ${thrown.message}`);
    if (phase === 'check') return undefined;
    const problem =
      phase === 'import'
        ? `cannot be loaded: ${thrown.message}${hintFor(thrown)}`
        : `${phase} failed, with no crash: ${thrown.message}`;
    return this.refusal(problem, thrown.source, advice);
  }

  /** What a check's error says, with its line. It throws for any other trouble. */
  complaintOf(phase: Phase | undefined, thrown: Thrown): Thrown & { thrownAt: string | undefined } {
    const failure = this.failure(phase, thrown);
    if (failure !== undefined) throw failure;
    return { ...thrown, thrownAt: this.lineOf(thrown.source) };
  }

  /** FILE:LINE as a report shows it. */
  private shorten(line: string): string {
    const packages = line.lastIndexOf('/node_modules/');
    return packages < 0 ? relative(dirname(this.path), line) : line.slice(packages + '/node_modules/'.length);
  }
}

export function timedOut(millis: number): Thrown {
  return { message: `timed out: it did not finish in ${millis / 1000} s (see --check-timeout)`, isTimeout: true };
}
