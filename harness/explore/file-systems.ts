/** Every name that --fs takes: the simulated file systems, those of a real kernel, and the rule sets. */
import { KERNEL_ONLY, SIMULATED } from '../input/modes.ts';
import { oneOf } from '../input/spelling.ts';
import type { RuleSet } from './program/rule-set.ts';
import * as ruleSets from './rule-sets.ts';

export const RULE_SETS: readonly RuleSet[] = Object.values(ruleSets);
export const FILE_SYSTEMS: readonly string[] = [
  ...new Set([...SIMULATED, ...KERNEL_ONLY, ...RULE_SETS.map(({ fs }) => fs)]),
];
export const parseFs = oneOf('file system', FILE_SYSTEMS);

/** For `app` and `exec`: names with commas between them, each once. */
export function parseFsList(text: string): string {
  return [...new Set(text.split(',').map((name) => parseFs(name.trim())))].join(',');
}
