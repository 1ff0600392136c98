// Generated from harness/input/schemas/recording.schema.json by `npm run types`. Do not edit.
import type {Judge} from '../../../reports/app-report.generated.ts';
import type {StoredStep} from '../../../harness/input/schemas/app-repro.generated.ts';

/**
 * The calls that a program made under powercut app or exec, as --save-recording writes them.
 */
export interface SavedRecording {
  formatVersion: 1;
  /**
   * Of the powercut that wrote it.
   */
  version: string;
  /**
   * native stands for app --native.
   */
  command: 'exec' | 'app' | 'native';
  /**
   * The program's command line, or the name of the scenario's file.
   */
  recordingOf: string;
  /**
   * For exec: the setup's shell command.
   */
  setup?: string;
  /**
   * For exec: the server's shell command.
   */
  serve?: string;
  /**
   * One for each seed.
   *
   * @minItems 1
   */
  programs: {
    seed: number;
    dir: string;
    /**
     * The time of day during the run.
     */
    seconds?: number;
    /**
     * Another seed could have put the calls in another order.
     */
    overlapped: boolean;
    /**
     * The paths that it changed outside dir.
     */
    outside: string[];
    notes: string[];
    /**
     * Why these calls can fail, but cannot pass.
     */
    unfinished?: string;
    /**
     * Why they can neither fail nor pass.
     */
    doubt?: string;
    judge?: Judge;
    setup: StoredStep[];
    run: StoredStep[];
  }[];
}
