/** `--fs posix`. Its rules are in `model.ts`. */
import type { RuleSet } from '../program/rule-set.ts';
import { statesOfParts } from './cursor.ts';
import { PosixHistory } from './model.ts';

export const POSIX: RuleSet = {
  fs: 'posix',
  summary: 'a model of any file system',
  traits: { copiesOnWrite: true, syncsAreNarrow: true, bug: 'sync-past-size' },
  statesOf: (program, effects, mode, contents) =>
    statesOfParts(new PosixHistory(program).follow(effects), mode, contents),
};
