// Generated from harness/input/schemas/repro.schema.json by `npm run types`. Do not edit.
import type {Config} from '../../../harness/input/schemas/config.generated.ts';
import type {Workload} from '../../../workloads/workload.generated.ts';
import type {Transcript} from '../../../harness/input/schemas/transcript.generated.ts';

/**
 * One failure, with all that is needed to see it again.
 */
export interface Repro {
  formatVersion: 1;
  /**
   * Of the powercut that wrote it. In another, the stored crash may be another state. Version 0.1.0 left this out.
   */
  version?: string;
  /**
   * The seed that found it.
   */
  seed: number;
  config: Config;
  workload: Workload;
  /**
   * Seeds the scheduler and the disk.
   */
  schedule: number;
  /**
   * Where the finding arose.
   */
  stage: 'setup' | 'run' | 'recovery' | 'next-mount';
  /**
   * The crash in the run, then the one in recovery or the next mount. A finding that needs no crash has one fewer.
   *
   * @maxItems 2
   */
  crashes: Crash[];
  finding: {
    kind:
      | 'recovery-failed'
      | 'corrupt'
      | 'leak'
      | 'stale-data'
      | 'lost-sync'
      | 'not-linearizable'
      | 'unstable-recovery'
      | 'stuck'
      | 'check-failed';
    message: string;
  };
  transcript?: Transcript;
  /**
   * The calls of the original workload.
   */
  shrunkFrom?: number;
}
export interface Crash {
  /**
   * The power fails after this many events.
   */
  point: number;
  /**
   * The submitted writes that the disk did not keep.
   */
  lost: {
    /**
     * Writes count from 0, in order of submission.
     */
    write: number;
    /**
     * Only these were lost.
     */
    sectors?: number[];
  }[];
}
