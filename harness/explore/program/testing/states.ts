// Crash states of small programs: from the simulated disk, and the facts that there are to know of one.

import fc from 'fast-check';
import { settingsOf } from '../../../input/settings.ts';
import { Inspector } from '../../../judge/inspector.ts';
import { atOnce } from '../../../pacing.ts';
import { startOf } from '../../../record/program/execution.ts';
import { effectsOf } from '../../../record/program/program.ts';
import { performRun } from '../../../record/program/schedules.ts';
import { CrashSpace } from '../../crash-space.ts';
import { ExtHistory } from '../ext-history.ts';
import { everythingIn } from '../facts.ts';
import { ListedCursor, layoutOf } from '../listed.ts';
import { Contents } from '../states.ts';
import { findUntouched } from '../untouched.ts';

export function prepare(program, mode) {
  const settings = settingsOf({ blockSize: 4096, ...mode });
  const contents = new Contents();
  const start = startOf(program, settings.format);
  const recover = (execution, crash) => {
    const image = new CrashSpace(execution.trace, settings.faults).imageOf(crash);
    const { replay, checked } = new Inspector(execution.trace, settings.rules).inspect(image);
    const { layout, locations } = layoutOf(checked.tree, program, 4096);
    const choices = locations.map(({ block, length }) => [contents.idOf(replay.read(block).bytes, length)]);
    return new ListedCursor(layout, choices, contents);
  };
  const execute = (schedule, seed = 1) => atOnce(performRun(program, start, settings, schedule, seed));
  const effects = effectsOf(program);
  const history = atOnce(ExtHistory.of(program, effects, atOnce(findUntouched(effects)), settings));
  return { settings, contents, recover, execute, history };
}

export function factsOf(state, root) {
  return everythingIn(state).flatMap(([kind, path, , until = 1]) =>
    Array.from({ length: Math.ceil(until / 4096) }, (_, at) => root.below(path).fact(kind, at)),
  );
}

export const schedules = fc.record(
  {
    commit: fc.oneof(fc.constant('every'), fc.integer({ min: 1, max: 4 })),
    writeback: fc.oneof(fc.constant('every'), fc.integer({ min: 1, max: 4 })),
    stride: fc.integer({ min: 2, max: 9 }),
    paused: fc.boolean(),
    convertPages: fc.constantFrom('forwards', 'backwards'),
    slowPage: fc.integer({ min: 1, max: 3 }),
  },
  { requiredKeys: [] },
);

/** Which file a name leads to has another number in each source. */
export const withoutId = ({ kind }, value) =>
  kind === 'node' ? String(value).replace(/^(\w+ \d+) \d+ /, '$1  ') : value;
