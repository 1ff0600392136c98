/** The models of file systems that have no simulated disk, one a line. Each is a RuleSet. */
export { BTRFS } from './logged/btrfs.ts';
export { XFS } from './logged/xfs.ts';
export { POSIX } from './posix/rule-set.ts';
