import { expect, test } from 'vitest';
import { Stuck } from '../sim/errors.ts';
import { Handle } from './handles.ts';
import { Rules } from './rules.ts';
import { Transaction } from './transaction.ts';

test('a handle that outruns its reservation is a finding about the file system, not a fault in powercut', () => {
  const handle = new Handle({ options: { rules: Rules.INTACT } }, new Transaction(1), 1);
  handle.revoke(7);
  expect(() => handle.revoke(8)).toThrow(Stuck);
});
