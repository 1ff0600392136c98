export type FindingKind =
  | 'recovery-failed'
  | 'corrupt'
  | 'leak'
  | 'stale-data'
  | 'lost-sync'
  | 'not-linearizable'
  | 'unstable-recovery'
  | 'stuck'
  | 'check-failed';

export interface Finding {
  readonly kind: FindingKind;
  /** A short, stable name for what was wrong, without numbers or paths. Failures are grouped by kind and cause. */
  readonly cause: string;
  readonly message: string;
}
