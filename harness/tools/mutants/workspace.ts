/** A private snapshot of the checkout in a temporary folder, so that the checkout is free to change and never changed. */
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, sep } from 'node:path';
import { buildVariant } from '../variant.ts';
import type { Sources } from './mutant.ts';

export const MUTATED_FOLDERS = ['engine/journal', 'engine/fs'];
const SOURCE_FOLDERS = ['engine', 'workloads', 'oracles', 'reports', 'harness'];
const NOT_A_SOURCE = /\.test\.ts$|\/(testing|fixtures)\//;

function sourcesUnder(root: string, folders: readonly string[]): Sources {
  const files = folders.flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' })
      .map((name) => `${folder}/${name.replaceAll(sep, '/')}`)
      .filter((file) => file.endsWith('.ts') && !NOT_A_SOURCE.test(file))
      .sort(),
  );
  return Object.fromEntries(files.map((file) => [file, readFileSync(join(root, file), 'utf8')]));
}

export class Workspace {
  /** Those to mutate. */
  readonly sources: Sources;
  /** All of them, as they were at the start. */
  readonly snapshot: Sources;
  private readonly folder = mkdtempSync(join(tmpdir(), 'powercut-mutants-'));

  constructor(private readonly root: string) {
    process.on('exit', () => rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 }));
    this.sources = sourcesUnder(root, MUTATED_FOLDERS);
    this.snapshot = sourcesUnder(root, SOURCE_FOLDERS);
  }

  /** Calls `work` for each item, in at most `jobs` lanes at a time. */
  async inLanes<T>(items: readonly T[], jobs: number, work: (item: T, lane: Lane) => Promise<void>): Promise<void> {
    const waiting = [...items];
    const drain = async (): Promise<void> => {
      const folder = mkdtempSync(join(this.folder, 'lane-'));
      // A syntax error of this tool's making fails the build, so it cannot count as a caught mutant.
      const build = (sources: Sources): Promise<unknown> =>
        buildVariant(this.root, folder, { ...this.snapshot, ...sources });
      for (let item = waiting.shift(); item !== undefined; item = waiting.shift()) await work(item, { folder, build });
    };
    await Promise.all(Array.from({ length: Math.min(jobs, items.length) }, drain));
  }
}

/** A copy of the package that one run at a time uses. */
export interface Lane {
  readonly folder: string;
  /** Builds it anew, with these sources in place of the snapshot's. */
  build(sources: Sources): Promise<unknown>;
}
