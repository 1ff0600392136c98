// Generated from reports/litmus.schema.json by `npm run types`. Do not edit.

/**
 * The result of powercut litmus. Later releases may add fields.
 */
export interface LitmusReport {
  formatVersion: 1;
  /**
   * Of the crash contract. A property that does not hold is a measurement, not a failure.
   */
  verdict: 'pass' | 'fail' | 'incomplete';
  /**
   * The release of the real kernel that was measured. Its schedules are a sample, so a property that holds was only not seen to fail.
   */
  kernel?: string;
  /**
   * The file system. ext3 if left out.
   */
  fs?: 'ext3' | 'ext4' | 'xfs' | 'btrfs' | 'f2fs';
  /**
   * In bytes. 1024 if left out.
   */
  blockSize?: 1024 | 4096;
  columns: {
    name: string;
    /**
     * As for -o.
     */
    options: string;
  }[];
  rows: {
    workload: string;
    property: string;
    /**
     * One for each column.
     */
    cells: LitmusCell[];
  }[];
}
export interface LitmusCell {
  /**
   * Null if no outcome broke it, but not every state was covered.
   */
  holds: boolean | null;
  /**
   * How many distinct ones there are.
   */
  outcomes: number;
  /**
   * An outcome that breaks the property.
   */
  witness?: string;
  /**
   * A breach of the contract, or why not every state was covered.
   */
  problem?: string;
}
