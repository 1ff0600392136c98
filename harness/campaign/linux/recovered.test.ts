// The contract of XFS, btrfs and f2fs, on stored runs whose recovered trees are then damaged in one way each.
import { describe, expect, test } from 'vitest';
import { failureOf, replay, textOf } from './testing/fixtures.ts';

test.each(['btrfs-large-offset', 'btrfs-read-beside-append', 'xfs-rename-onto-folder'])(
  'the result in %s is legal',
  (name) => {
    expect(replay(textOf(name)).subtotal).toMatchObject({ failures: [], incomplete: [] });
  },
);

test('a run counts as exhaustive only if its mounts covered every state', () => {
  expect(replay(textOf('btrfs-whole-run')).subtotal.totals).toMatchObject({ exhaustiveSeeds: 1, statesChecked: 4 });
  expect(replay(textOf('xfs-whole-run')).subtotal.totals).toMatchObject({ exhaustiveSeeds: 0, sampledSeeds: 1 });
  const repro = JSON.parse(textOf('xfs-whole-run'));
  repro.transcript.recoveries.coverage = 'cut short';
  expect(replay(JSON.stringify(repro)).subtotal.incomplete[0].message).toContain('--max-states');
});

// The run writes /a, changes its mode and syncs it, which gives tree 2. It then writes /d/b, renames /a to /c and syncs all.
describe.each(['xfs', 'btrfs'])('on %s', (fs) => {
  const damaged = (change) => failureOf(`${fs}-whole-run`, ({ transcript }) => change(transcript.recoveries));
  const setting = (tree, at, values) => (recoveries) => Object.assign(recoveries.trees[tree][at].node, values);
  const inState =
    (values) =>
    ({ states }) =>
      Object.assign(states[1], values);

  test('the run passes', () => {
    expect(damaged(() => {})).toBeUndefined();
  });

  test.each([
    ['lost-sync', '/a is missing', ({ trees }) => trees[2].pop()],
    ['lost-sync', 'size of 4096', setting(2, 1, { size: 4096 })],
    ['lost-sync', 'bytes 4096-4999 hold zeros', ({ trees }) => trees[2][1].node.blocks.pop()],
    ['lost-sync', 'mode 0644', setting(2, 1, { mode: 0o644 })],
    ['not-linearizable', 'names of several moments', ({ trees }) => trees[3].pop()],
    ['stale-data', 'hold the data of call 2', setting(3, 3, { blocks: [{ index: 0, content: 0 }] })],
    ['not-linearizable', 'size of 6000', setting(2, 1, { size: 6000 })],
    ['not-linearizable', '/x should not exist', ({ trees }) => Object.assign(trees[1][1], { path: '/x' })],
    ['corrupt', 'link count is 2', setting(2, 1, { links: 2 })],
    ['corrupt', 'EIO', ({ trees }) => trees[2].splice(1, 1, { path: '/a', problem: 'EIO' })],
    ['corrupt', 'fsck says: bad', inState({ complaints: ['bad'] })],
    ['corrupt', 'csum failed', inState({ errors: ['csum failed'] })],
    ['recovery-failed', 'EUCLEAN', inState({ refusal: 'EUCLEAN', tree: undefined })],
  ])('it is %s where %s', (kind, words, change) => {
    expect(damaged(change)).toMatchObject({ kind, message: expect.stringContaining(words) });
  });

  test('a tree that is too large to list is no pass', () => {
    const repro = JSON.parse(textOf(`${fs}-whole-run`));
    repro.transcript.recoveries.trees[2][1] = { path: '/a', problem: 'too large to read' };
    expect(replay(JSON.stringify(repro)).subtotal).toMatchObject({ failures: [], incomplete: [{ seed: 1 }] });
  });

  test.each([
    ['a state that its run lacks', inState({ until: 1e6 })],
    ['a content that it lacks', setting(2, 1, { blocks: [{ index: 0, content: 99 }] })],
    ['a path out of place', ({ trees }) => Object.assign(trees[2][1], { path: '/no/a' })],
  ])('a transcript with %s is bad input', (words, change) => {
    expect(() => damaged(change)).toThrow(
      expect.objectContaining({ name: 'InputError', message: expect.stringContaining(words) }),
    );
  });
});

test('only XFS has to keep a later name from overtaking an earlier one, after an fsync', () => {
  const renamedEarly = (fs) =>
    failureOf('xfs-whole-run', ({ config, transcript: { recoveries } }) => {
      config.fs = fs;
      // This state stands for the moments within the last sync. It gets /c, but not the directory that was made before.
      const tree = recoveries.trees.push(recoveries.trees[3].slice(0, 2)) - 1;
      recoveries.states = [{ point: 1049, lost: [], from: 1049, until: 1050, tree }];
    });
  expect(renamedEarly('xfs')).toMatchObject({ kind: 'not-linearizable', cause: 'names out of order' });
  expect(renamedEarly('btrfs')).toBeUndefined();
});
