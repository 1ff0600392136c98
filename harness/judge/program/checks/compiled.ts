/** A scenario's modules as the body of one function. Calling it evaluates them anew, many times sooner than an import. */
import { createRequire } from 'node:module';
import type { Scenario } from '../../../record/scenario/scenario.ts';

const LOADER_FLAG = /(^|\s)(-r|--(import|require|loader|experimental-loader))\b/;

/** Undefined where that might not mean the same: with packages, CommonJS, import.meta, top-level await or a loader. */
export async function compile({ path, errand }: Scenario): Promise<string | undefined> {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  if (errand.imports === 'packages' || LOADER_FLAG.test(flags)) return undefined;
  try {
    // Loaded here, since only a long search gains by it.
    const { build } = createRequire(import.meta.url)('esbuild') as typeof import('esbuild');
    const { outputFiles, warnings, metafile } = await build({
      entryPoints: [path],
      bundle: true,
      treeShaking: false,
      keepNames: true,
      platform: 'node',
      format: 'cjs',
      metafile: true,
      write: false,
      logLevel: 'silent',
    });
    const isPlain = warnings.length === 0 && Object.values(metafile.inputs).every(({ format }) => format === 'esm');
    return isPlain ? `'use strict';${outputFiles[0].text}` : undefined;
  } catch {
    return undefined;
  }
}
