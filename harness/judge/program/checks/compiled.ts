/**
 * Compiles a scenario's modules into the body of one function. Calling that evaluates them anew, many times faster than
 * an import.
 */
import { createRequire } from 'node:module';
import type { Scenario } from '../../../record/scenario/scenario.ts';

const LOADER_FLAG = /(^|\s)(-r|--(import|require|loader|experimental-loader))\b/;

/**
 * Returns undefined where that might not mean the same: with packages, CommonJS, import.meta, top-level await or a
 * loader.
 */
export async function compile({ path, request }: Scenario): Promise<string | undefined> {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  if (request.imports === 'packages' || LOADER_FLAG.test(flags)) return undefined;
  try {
    // esbuild is loaded only here, since only a long search gains by it.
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
