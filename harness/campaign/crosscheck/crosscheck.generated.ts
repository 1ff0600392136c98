// Generated from harness/campaign/crosscheck/crosscheck.schema.json by `npm run types`. Do not edit.
import type {Config} from '../../../harness/input/schemas/config.generated.ts';

/**
 * The result of powercut crosscheck.
 */
export interface CrosscheckReport {
  formatVersion: 1;
  verdict: 'pass' | 'fail' | 'incomplete';
  e2fsckVersion: string;
  totals: {
    seeds: number;
    /**
     * Crash states that both recovered.
     */
    states: number;
    /**
     * The same verdict, and the same bytes outside the masks.
     */
    agreed: number;
    /**
     * Of those agreed, the ones that both call damaged.
     */
    damaged: number;
    /**
     * In a known class of disagreement.
     */
    explained: number;
    /**
     * Unexplained.
     */
    disagreements: number;
    /**
     * States of a second crash, during recovery.
     */
    duringRecovery: number;
  };
  /**
   * States by mount options.
   */
  byOptions: {
    [k: string]: number;
  };
  /**
   * For each exception to the comparison of bytes and verdicts, the states that needed it.
   */
  allowances: {
    [k: string]: number;
  };
  /**
   * The first 20 unexplained disagreements.
   */
  failures: Disagreement[];
  timing: {
    seconds: number;
  };
}
export interface Disagreement {
  seed: number;
  config: Config;
  message: string;
  /**
   * The crashed disk, as e2fsck got it.
   */
  image: string;
}
