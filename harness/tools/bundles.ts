/** The package's JavaScript. One file loads in a tenth of the time that its hundreds of modules would take. */
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, relative, sep } from 'node:path';
import { type BuildOptions, build, type Plugin } from 'esbuild';

export interface BundleOptions {
  /** The checkout. */
  readonly root: string;
  /** The package whose dist folder is written. By default the checkout. */
  readonly target?: string;
  /** Texts to use in place of these sources, by their paths from the root. */
  readonly sources?: Readonly<Record<string, string>>;
}

/** These are native, or find files of their own at run time. */
const EXTERNAL = ['@node-rs/crc32', 'piscina', 'tsx'];

const COMMON_JS: BuildOptions = {
  format: 'cjs',
  define: { 'import.meta.url': 'bundleUrl' },
  banner: { js: '"use strict"; const bundleUrl = require("node:url").pathToFileURL(__filename).href;' },
};

/** By output. A script that runs from bytecode has no import(), and only a scenario's code needs one. */
const BUNDLES = {
  'cli.cjs': {
    ...COMMON_JS,
    entryPoints: ['harness/cli/program.ts'],
    supported: { 'dynamic-import': false },
    // One function, which `launch` calls.
    banner: { js: `(function (require, __filename) { ${COMMON_JS.banner?.js}` },
    footer: { js: '})' },
  },
  'launch.cjs': { ...COMMON_JS, entryPoints: ['harness/cli/launch.ts'] },
  'worker.cjs': { ...COMMON_JS, entryPoints: ['harness/campaign/worker.ts'] },
  'record-thread.cjs': { ...COMMON_JS, entryPoints: ['harness/record/scenario/inside/record-thread.ts'] },
  'check-thread.cjs': { ...COMMON_JS, entryPoints: ['harness/judge/program/checks/check-thread.ts'] },
  'native-main.cjs': { ...COMMON_JS, entryPoints: ['harness/record/scenario/inside/native-main.ts'] },
  'janitor.cjs': { ...COMMON_JS, entryPoints: ['harness/record/traced/janitor.ts'] },
  // For Jest, and whatever else has only require.
  'library.cjs': { ...COMMON_JS, entryPoints: ['harness/index.ts'] },
  'library.js': { format: 'esm', entryPoints: ['harness/index.ts'] },
} satisfies Record<string, BuildOptions>;

/** Joined, in this order, they are guest.pl. */
const GUEST_PARTS = ['helpers', 'disk', 'listing', 'programs', 'init'].map(
  (name) => `harness/record/linux/guest/${name}.pl`,
);
const PERL_SCRIPTS = [
  'harness/record/traced/gate.pl',
  'harness/record/traced/files.pl',
  'harness/record/traced/serve.pl',
  'harness/judge/program/checks/launcher.pl',
];

/** The paths by which the package is known. Node starts sooner on CommonJS. */
const ENTRY_FILES = {
  'harness/index.js': "export * from '../library.js';\n",
  'harness/cli/main.js': "#!/usr/bin/env node\nrequire('../../launch.cjs').launch();\n",
  'harness/cli/package.json': '{ "type": "commonjs" }\n',
};

/** Those of the command line that hold the engine and the oracles, and those that run a scenario's code. */
export const CLI_BUNDLES = ['launch.cjs', 'cli.cjs', 'worker.cjs'] as const;
export const SCENARIO_BUNDLES = ['record-thread.cjs', 'check-thread.cjs', 'native-main.cjs'] as const;

/** Returns the files that went in, by their paths from the root. */
export async function bundle(
  { root, target = root, sources = {} }: BundleOptions,
  names = Object.keys(BUNDLES) as readonly (keyof typeof BUNDLES)[],
): Promise<string[]> {
  for (const [name, text] of Object.entries(ENTRY_FILES)) {
    const path = join(target, 'dist', name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
  }
  for (const path of PERL_SCRIPTS) copyFileSync(join(root, path), join(target, 'dist', basename(path)));
  writeFileSync(join(target, 'dist/guest.pl'), GUEST_PARTS.map((path) => readFileSync(join(root, path))).join('\n'));
  const results = names.map((name) =>
    build({
      ...BUNDLES[name],
      absWorkingDir: root,
      outfile: join(target, 'dist', name),
      bundle: true,
      platform: 'node',
      target: 'node20',
      mainFields: ['module', 'main'],
      external: EXTERNAL,
      plugins: [replacing(root, sources), LIGHTER_LIBRARIES],
      metafile: true,
      logLevel: 'silent',
    }),
  );
  return (await Promise.all(results)).flatMap(({ metafile }) => Object.keys(metafile.inputs));
}

/** Each of these would load a part of Node that takes as long as several seeds, and that powercut makes no use of. */
const LIGHTER_LIBRARIES: Plugin = {
  name: 'lighter libraries',
  setup({ onResolve, onLoad }) {
    const namespace = 'lighter';
    const standIns: Record<string, string> = {
      // Its other generators want node:crypto.
      seedrandom: 'exports.alea = require("seedrandom/lib/alea.js");',
      // commander wants it for subcommands that are programs of their own.
      'node:child_process': '',
    };
    onResolve({ filter: /^seedrandom$/ }, ({ path, resolveDir }) => ({ path, namespace, pluginData: resolveDir }));
    onResolve({ filter: /^node:child_process$/ }, ({ path, importer }) =>
      /node_modules.commander/.test(importer) ? { path, namespace } : undefined,
    );
    onLoad({ filter: /./, namespace }, ({ path, pluginData }) => ({
      contents: standIns[path],
      resolveDir: pluginData,
    }));
  },
};

function replacing(root: string, sources: Readonly<Record<string, string>>): Plugin {
  return {
    name: 'replace sources',
    setup({ onLoad }) {
      if (Object.keys(sources).length === 0) return;
      onLoad({ filter: /\.ts$/ }, ({ path }) => {
        const contents = sources[relative(root, path).replaceAll(sep, '/')];
        return contents === undefined ? undefined : { contents, loader: 'ts' };
      });
    },
  };
}
