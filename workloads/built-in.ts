import { type Format, SMALL_EXT3 } from '../engine/fs/calls.ts';
import { litmusTests, UPDATES } from './litmus.ts';
import { scenariosFor } from './scenarios.ts';
import type { Workload } from './workload.ts';

/** The workloads that --workload knows by name. The names are the same for every format. */
export function builtInWorkloads(format: Format = SMALL_EXT3): ReadonlyMap<string, Workload> {
  return new Map([
    ...Object.entries(scenariosFor(format)),
    ...litmusTests(format.blockSize).map(({ name, workload }) => [name, workload] as const),
    ...Object.entries(UPDATES),
  ]);
}
