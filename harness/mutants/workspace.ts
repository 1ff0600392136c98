/** A private snapshot of the checkout in a temporary folder, so that the checkout is free to change and never changed. */
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, sep } from 'node:path';
import ts from 'typescript';
import { invariant } from '../../engine/sim/errors.ts';
import type { Sources } from './mutant.ts';

export const MUTATED_FOLDERS = ['engine/journal', 'engine/fs'];
const NOT_A_SOURCE = /\.test\.ts$|\/(testing|fixtures)\//;

/** The files under `folder` with that ending, from `root`, in a fixed order. */
export function filesUnder(root: string, folder: string, ending: string): string[] {
  return readdirSync(join(root, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith(ending))
    .map((name) => `${folder}/${name.replaceAll(sep, '/')}`)
    .sort();
}

export class Workspace {
  readonly sources: Sources;
  /** The unchanged package. */
  readonly snapshot: string;
  private readonly folder = mkdtempSync(join(tmpdir(), 'powercut-mutants-'));
  private readonly options: ts.CompilerOptions;
  private lanesMade = 0;

  constructor(private readonly root: string) {
    process.on('exit', () => rmSync(this.folder, { recursive: true, force: true, maxRetries: 3 }));
    const read = (file: string): string => readFileSync(join(root, file), 'utf8');
    const files = MUTATED_FOLDERS.flatMap((folder) => filesUnder(root, folder, '.ts'));
    this.sources = Object.fromEntries(
      files.filter((file) => !NOT_A_SOURCE.test(file)).map((file) => [file, read(file)]),
    );

    // With a package.json of its own, a copy resolves `powercut/...` to itself, and so its workers load its own dist.
    this.snapshot = join(this.folder, 'snapshot');
    const { exports } = JSON.parse(read('package.json')) as { exports: Record<string, unknown> };
    const exportedFiles = Object.values(exports).filter((target) => typeof target === 'string');
    const filter = (path: string): boolean => !path.endsWith('.d.ts') && path !== join(root, 'dist/harness/mutants');
    for (const path of ['dist', ...exportedFiles])
      cpSync(join(root, path), join(this.snapshot, path), { recursive: true, filter });

    const { config } = ts.parseConfigFileTextToJson('tsconfig.json', read('tsconfig.json'));
    const { options } = ts.convertCompilerOptionsFromJson(config.compilerOptions, root);
    // Given one file, NodeNext cannot see the package's "type", and would emit CommonJS.
    this.options = { ...options, module: ts.ModuleKind.ES2022, moduleResolution: ts.ModuleResolutionKind.Bundler };
  }

  /** Calls `work` for each item, in at most `jobs` lanes at a time. Each lane starts as a fresh copy. */
  async inLanes<T>(items: readonly T[], jobs: number, work: (item: T, lane: Lane) => Promise<void>): Promise<void> {
    const waiting = [...items];
    const drain = async (): Promise<void> => {
      const folder = join(this.folder, `lane-${this.lanesMade++}`);
      cpSync(this.snapshot, folder, { recursive: true });
      symlinkSync(join(this.root, 'node_modules'), join(folder, 'node_modules'), 'junction');
      const lane = new Lane(folder, this.options);
      for (let item = waiting.shift(); item !== undefined; item = waiting.shift()) await work(item, lane);
    };
    await Promise.all(Array.from({ length: Math.min(jobs, items.length) }, drain));
  }
}

/** A copy of the package that one run at a time uses. */
export class Lane {
  constructor(
    readonly folder: string,
    private readonly options: ts.CompilerOptions,
  ) {}

  /** Builds these sources into the copy, for as long as `work` takes. */
  async withSources<T>(sources: Sources, work: () => Promise<T>): Promise<T> {
    const originals = new Map<string, Buffer>();
    try {
      for (const [file, text] of Object.entries(sources)) {
        const built = join(this.folder, 'dist', file.replace(/\.ts$/, '.js'));
        originals.set(built, readFileSync(built));
        writeFileSync(built, this.transpile(file, text));
      }
      return await work();
    } finally {
      for (const [built, bytes] of originals) writeFileSync(built, bytes);
    }
  }

  private transpile(file: string, text: string): string {
    const input = {
      fileName: join(this.options.rootDir ?? '', file),
      compilerOptions: this.options,
      reportDiagnostics: true,
    };
    const { outputText, diagnostics = [] } = ts.transpileModule(text, input);
    // A syntax error of this tool's making would otherwise count as a caught mutant.
    const errors = diagnostics.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' '));
    invariant(errors.length === 0, `the changed ${file} does not parse: ${errors.join(' ')}`);
    return outputText;
  }
}
