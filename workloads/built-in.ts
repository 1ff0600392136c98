import { LITMUS, UPDATES } from './litmus.ts';
import type { Workload } from './workload.ts';

/** The workloads that --workload knows by name. */
export const BUILT_IN: ReadonlyMap<string, Workload> = new Map([
  ...LITMUS.map(({ name, workload }) => [name, workload] as const),
  ...Object.entries(UPDATES),
]);
