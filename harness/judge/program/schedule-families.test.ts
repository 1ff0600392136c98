import { expect, test } from 'vitest';
import { Random } from '../../../engine/sim/random.ts';
import { CrashSpace } from '../../explore/crash-space.ts';
import { keyOfLayout, layoutOf } from '../../explore/program/listed.ts';
import { Contents } from '../../explore/program/states.ts';
import { settingsOf } from '../../input/settings.ts';
import { atOnce } from '../../pacing.ts';
import { startOf } from '../../record/program/execution.ts';
import { performRun } from '../../record/program/schedules.ts';
import { Inspector } from '../inspector.ts';
import { crashFor, familiesOfSchedule } from './schedule-families.ts';

const write = (fd, offset, letter, length) => ({ op: 'pwrite', fd, offset, data: Buffer.alloc(length, letter) });
const program = {
  dir: '/d',
  disk: { freeBlocks: 64, freeInodes: 8, logBlocks: 256 },
  setup: [
    { op: 'mkdir', path: '/d' },
    { op: 'open', path: '/d/f', fd: 1, flags: ['O_RDWR', 'O_CREAT'] },
    write(1, 0, 'a', 3000),
  ],
  run: [
    write(1, 500, 'b', 4000),
    { op: 'mark', name: 'one' },
    { op: 'open', path: '/d/t', fd: 2, flags: ['O_RDWR', 'O_CREAT'] },
    write(2, 0, 'c', 2500),
    write(1, 0, 'd', 1500),
    { op: 'fsync', fd: 1 },
    { op: 'mark', name: 'two' },
    { op: 'rename', from: '/d/t', to: '/d/f' },
  ],
};

test.each([
  [{ options: 'data=writeback' }, { commit: 'every', writeback: 'every' }],
  [
    { options: 'delalloc', torn: true },
    { writeback: 'every', commit: 2 },
  ],
  [
    { fs: 'ext4', blockSize: 1024 },
    { writeback: 'every', commit: 'every' },
  ],
  [{ options: 'data=journal,journal_async_commit' }, { commit: 'every' }],
])('with %o, every crash state is in a family, and every family holds only crash states', (config, schedule) => {
  const settings = settingsOf(config);
  const states = new Contents();
  const execution = atOnce(performRun(program, startOf(program, settings.format), settings, schedule, 1));
  const space = new CrashSpace(execution.trace, settings.faults);
  const { families } = atOnce(familiesOfSchedule(execution, settings, program, states));
  const recover = (crash) => {
    const { replay, checked } = new Inspector(execution.trace, settings.rules).inspect(space.imageOf(crash));
    const { layout, locations } = layoutOf(checked.tree, program, settings.format.blockSize);
    return { layout, contents: locations.map(({ block, length }) => states.idOf(replay.read(block).bytes, length)) };
  };
  const random = new Random(1, 'test');
  for (let point = 0; point < space.points; point++) {
    const lost = space.pendingAt(point).flatMap(({ id }) => (random.chance(0.4) ? [{ write: id }] : []));
    const { layout, contents } = recover({ point, lost });
    const holds = (family) =>
      keyOfLayout(family.layout) === keyOfLayout(layout) &&
      contents.every((id, slot) => family.choices[slot].includes(id));
    for (const [marks, { from, until }] of execution.markWindows.entries()) {
      if (from <= point && point < until)
        expect(families.some((family) => family.marks === marks && holds(family))).toBe(true);
    }
  }
  expect(families.length).toBeGreaterThan(5);
  for (const family of families) {
    const contents = family.choices.map((ids) => random.pick(ids));
    const crash = crashFor(execution, settings, program, states, family, contents);
    expect(space.allows(crash)).toBe(true);
    expect(recover(crash)).toEqual({ layout: family.layout, contents });
  }
});
