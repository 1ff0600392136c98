import { expect, test } from 'vitest';
import { isZero } from '../../engine/disk/block.ts';
import { Random } from '../../engine/sim/random.ts';
import { findNode } from '../../oracles/tree.ts';
import { makeExplicit } from '../../workloads/workload.ts';
import { settingsOf } from '../input/settings.ts';
import { checkTrial } from './check-trial.ts';
import { dirtyTailIn } from './dirty-tail.ts';
import { Trial } from './trial.ts';

const APPEND = [
  { op: 'open', path: '/f', fd: 0, flags: ['O_WRONLY', 'O_CREAT', 'O_APPEND'] },
  { op: 'write', fd: 0, length: 100 },
];

/** The size of /f in each state that was found, and whether its block is zero from there on. */
function tailsUnder(options) {
  // Writeback comes before the commit.
  const timing = { writebackMicros: 100, commitMicros: 1e6 };
  const workload = { setup: APPEND, processes: [[...APPEND, { op: 'sleep', micros: 50_000 }]], timing };
  const trial = new Trial(makeExplicit(workload, 1), 1, settingsOf({ options }));
  const tails = [];
  const leaf = (explorer, inspection) => {
    const tail = dirtyTailIn(explorer, inspection);
    if (tail === undefined) return;
    const crash = explorer.stateAt(Math.max(tail.from, explorer.from), [tail], new Random(1, 'test'));
    const { replay, checked } = trial.run().inspector.inspect(explorer.space.imageOf(crash));
    const { size, extents } = findNode(checked.tree.root, '/f');
    tails.push(`${size} ${isZero(replay.read(extents[0].block).bytes, size)}`);
  };
  checkTrial(trial, { leaf });
  return [...new Set(tails)];
}

test('an append can leave bytes beyond the old size, unless data is journaled', () => {
  expect(tailsUnder('data=ordered')).toEqual(['100 false']);
  expect(tailsUnder('data=journal')).toEqual([]);
});
