/** The public API. All that is exported here keeps working in every later release. */

export type { AppFailure, AppReport } from '../reports/app-report.generated.ts';
export type { Failure, FindingKind, Report } from '../reports/report.generated.ts';
export type { Workload, WorkloadCall } from '../workloads/workload.generated.ts';
export {
  type AppOptions,
  assertAppPasses,
  assertProgramPasses,
  type ProgramOptions,
  runApp,
  runProgram,
} from './campaign/app/library.ts';
export { assertPasses, type RunOptions, run } from './campaign/run/library.ts';
