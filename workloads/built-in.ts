import { LITMUS, UPDATES } from './litmus.ts';
import { SCENARIOS } from './scenarios.ts';
import type { Workload } from './workload.ts';

/** The workloads that --workload knows by name. */
export const BUILT_IN: ReadonlyMap<string, Workload> = new Map([
  ...Object.entries(SCENARIOS),
  ...LITMUS.map(({ name, workload }) => [name, workload] as const),
  ...Object.entries(UPDATES),
]);
