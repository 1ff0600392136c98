/** Stryker lists the mutants, and marks the places where they would be executed. It judges none of them. */
import { Instrumenter } from '@stryker-mutator/instrumenter';
import { identify, type Mutant, type Sources } from './mutant.ts';

export interface Instrumented {
  readonly mutants: readonly Mutant[];
  /** The sources with no mutant active. They call `probe.note(...)` with indexes into `mutants`, once for each place. */
  readonly probed: Sources;
}

const [never, ignore] = [(): boolean => false, (): void => {}];
const SILENT_LOGGER = {
  isTraceEnabled: never,
  isDebugEnabled: never,
  isInfoEnabled: never,
  isWarnEnabled: never,
  isErrorEnabled: never,
  isFatalEnabled: never,
  trace: ignore,
  debug: ignore,
  info: ignore,
  warn: ignore,
  error: ignore,
  fatal: ignore,
};

export async function instrument(sources: Sources): Promise<Instrumented> {
  const { files, mutants } = await new Instrumenter(SILENT_LOGGER).instrument(
    Object.entries(sources).map(([name, content]) => ({ name, content, mutate: true })),
    { plugins: null, excludedMutations: [], ignorers: [], noHeader: true },
  );
  const changes = mutants.map(({ fileName, mutatorName, location, replacement }) => ({
    file: fileName,
    mutator: mutatorName,
    start: offsetOf(sources[fileName], location.start),
    end: offsetOf(sources[fileName], location.end),
    replacement,
  }));
  return {
    mutants: identify(changes, sources),
    probed: Object.fromEntries(files.map(({ name, content }) => [name, withProbes(content)])),
  };
}

/** Stryker counts both lines and columns from 0. */
function offsetOf(text: string, { line, column }: { line: number; column: number }): number {
  return text.split('\n', line).reduce((offset, { length }) => offset + length + 1, column);
}

/** Stryker's own helpers count every hit in a dictionary. After its first hit, a probe costs one array read. */
function withProbes(code: string): string {
  return code.replace(/stryMutAct_\w+\("\d+"\)/g, 'false').replace(/stryCov_\w+\(([^)]*)\)/g, (_, quoted: string) => {
    const indexes = quoted.replaceAll('"', '');
    return `(probe.seen[${Number.parseInt(indexes, 10)}] || probe.note(${indexes}))`;
  });
}
