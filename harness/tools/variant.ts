/** A private build of the command line from changed sources, for mutants and for tests that plant a bug. */
import { copyFileSync, existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { bundle, CLI_BUNDLES, SCENARIO_BUNDLES } from './bundles.ts';

/** Returns the path of its command line. */
export async function buildVariant(
  root: string,
  target: string,
  sources: Readonly<Record<string, string>>,
): Promise<string> {
  await bundle({ root, target, sources }, CLI_BUNDLES);
  for (const shared of ['node_modules', 'dist/validators'])
    if (!existsSync(join(target, shared))) symlinkSync(join(root, shared), join(target, shared), 'junction');
  for (const name of SCENARIO_BUNDLES) copyFileSync(join(root, 'dist', name), join(target, 'dist', name));
  return join(target, 'dist/harness/cli/main.js');
}
