/** The public API. All that is exported here keeps working in every later release. */
export type { Failure, FindingKind, Report } from '../reports/report.generated.ts';
export type { Workload, WorkloadCall } from '../workloads/workload.generated.ts';
export { assertPasses, type RunOptions, run } from './campaign/library.ts';
