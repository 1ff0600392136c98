/** The models of programs that have no simulated disk, one a line. Each is a RuleSet. */
export { POSIX } from './posix/rule-set.ts';
