/** What to do with a scenario, worked out from its options. */
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import { withFile } from '../../input/file-error.ts';
import { readMountOptions } from '../../input/mount-options.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { type Settings, settingsOf } from '../../input/settings.ts';
import { DEFAULT_OUT, parseDurationMillis, parseSeeds, type SeedSpan } from '../../input/values.ts';
import type { Budget } from '../../judge/scenario/search.ts';
import { checkFolder } from '../outputs.ts';

export interface AppPlan {
  /** An absolute path. */
  readonly scenario: string;
  readonly modes: readonly Settings[];
  readonly seeds: SeedSpan | undefined;
  readonly budget: Budget;
  readonly checkTimeout: string | undefined;
  readonly out: string;
}

/** From the safest to the least safe. */
const MODES = [
  'data=journal',
  'data=ordered,nodelalloc',
  'data=ordered,delalloc',
  'data=ordered,delalloc,noauto_da_alloc',
  'data=writeback,nodelalloc',
];
export const DEFAULT_BUDGET: Budget = { states: 100_000, checkRuns: 500 };
const DEFAULT_CHECK_TIMEOUT = '10s';

export function timeoutMillisOf(checkTimeout = DEFAULT_CHECK_TIMEOUT): number {
  return parseDurationMillis(checkTimeout);
}

/** Without a choice of file system, options about delayed allocation mean ext4, as they would to anyone on Linux. */
export function modesOf({ options, fs, blockSize = 4096 }: Config): Config[] {
  return (options === undefined ? MODES : [options]).map((mode) => {
    const { delalloc, autoDaAlloc, dioreadNolock, checksum } = readMountOptions(mode);
    // Only ext3 can have checksum v1.
    const meansExt4 = ((delalloc ?? autoDaAlloc !== undefined) || dioreadNolock !== undefined) && checksum !== 'v1';
    return { fs: fs ?? (meansExt4 ? 'ext4' : 'ext3'), blockSize, options: mode };
  });
}

export function appPlanOf(scenario: string, config: Config): AppPlan {
  const { disk, torn, maxStates, checkTimeout, out = DEFAULT_OUT } = config;
  if (process.platform === 'win32') throw new InputError('powercut app needs POSIX paths. On Windows, use WSL.');
  if (!withFile('read', scenario, () => statSync(scenario).isFile()))
    throw new InputError(`${scenario} is not a file. A scenario is a JavaScript module.`);
  checkFolder(out);
  return {
    scenario: resolve(scenario),
    modes: modesOf(config).map((mode) => settingsOf({ ...mode, disk, torn, maxStates })),
    seeds: config.seeds === undefined ? undefined : parseSeeds(config.seeds),
    budget: maxStates === undefined ? DEFAULT_BUDGET : { states: maxStates, checkRuns: Number.POSITIVE_INFINITY },
    checkTimeout,
    out: resolve(out),
  };
}
