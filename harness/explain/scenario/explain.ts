/** Recovers one crash state from its real bytes, checks it, and words the failure. Findings and replays both come here. */
import { posix } from 'node:path';
import type { BlockReader } from '../../../engine/disk/block.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { findNode } from '../../../oracles/tree.ts';
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { plural } from '../../../reports/plain-text.ts';
import { CrashSpace } from '../../explore/crash-space.ts';
import type { Settings } from '../../input/settings.ts';
import { Inspector } from '../../judge/inspector.ts';
import type { Checker } from '../../judge/scenario/checker.ts';
import type { CheckSighting } from '../../judge/scenario/search.ts';
import type { Entry, State, States } from '../../judge/scenario/states.ts';
import { marksIn, type Program } from '../../record/scenario/program.ts';
import type { Sandbox } from '../../record/scenario/sandbox.ts';
import { executeProgram, startOf } from '../../record/scenario/schedules.ts';
import { COMPARED_BYTES, type Evidence, findCause } from './causes.ts';
import { describeContent, describeSteps } from './describe.ts';

export interface AppReproduction extends CheckSighting {
  readonly program: Program;
  readonly settings: Settings;
  readonly seed: number;
}

export interface Explained {
  readonly image: BlockReader;
  /** Undefined if the check passes. */
  readonly failure: Omit<AppFailure, 'repro'> | undefined;
}

export class CrashMisfit extends InputError {}

const STEPS_BEFORE = 200;
const STEPS_AFTER = 8;
const MOST_FILES = 50;

function contentOf(states: States, state: State, entry: Entry): Buffer {
  const original = state.layout.entries.find(({ path }) => path === (entry.linkTo ?? entry.path)) as Entry;
  const content = Buffer.alloc(Math.min(entry.size, COMPARED_BYTES));
  for (const { offset, data } of states.piecesOf(state, original))
    if (offset < content.length) data.copy(content, offset);
  return content;
}

function describeCrash(steps: Evidence['steps'], { crash, program }: AppReproduction): string {
  const calls = steps.filter((_, at) => program.run[at].op !== 'mark');
  const last = calls.findLast(({ began }) => began);
  if (last === undefined) return "Power failed before run's first call, so this is the state that setup left.";
  const lost = crash.lost.length === 0 ? '' : ` The disk lost ${plural(crash.lost.length, 'cached write')}.`;
  const kept = calls.findLast(({ committed }) => committed)?.number;
  const partial = calls.findLast(({ mayBePartial }) => mayBePartial)?.number;
  const whole = kept === undefined ? 'none of the calls' : `the calls up to ${kept}`;
  const journal = partial === undefined ? whole : `${whole} in full, and perhaps a part of call ${partial}`;
  return `Power failed ${last.returned ? 'after' : 'during'} call ${last.number} (crash point ${crash.point}). The journal had committed ${journal}.${lost}`;
}

export async function explain(given: AppReproduction, sandbox: Sandbox, checker: Checker): Promise<Explained> {
  const { program, settings, seed, schedule, crash } = given;
  const { dir, run } = program;
  const execution = executeProgram(program, startOf(program, settings.format), settings, schedule, seed);
  const space = new CrashSpace(execution.trace, settings.faults);
  const window = execution.markWindows[given.marks];
  if (!space.allows(crash) || !(window?.from <= crash.point && crash.point < window.until))
    throw new CrashMisfit('The stored crash does not fit these calls and options. Run "powercut app" again.');
  const image = space.imageOf(crash);
  const { replay, checked } = new Inspector(execution.trace, settings.rules).inspect(image);
  const marks = marksIn(run).slice(0, given.marks);
  const lastMark = run.flatMap(({ op }, at) => (op === 'mark' ? [at] : []))[given.marks - 1] ?? -1;
  const firstUncommitted = (replay.superblock?.sequence ?? 0) + replay.scan.committed.length;
  let number = 0;
  const steps = execution.steps.map(({ invokedAt, returnedAt, opening, transaction }, at) => {
    const isMark = run[at].op === 'mark';
    const began = isMark ? at <= lastMark : invokedAt < crash.point;
    const committed = began && transaction < firstUncommitted && firstUncommitted > execution.firstTransaction;
    const mayBePartial = began && !committed && opening !== undefined && opening < firstUncommitted;
    return { number: isMark ? number : ++number, began, returned: returnedAt <= crash.point, committed, mayBePartial };
  });
  const next = steps.findLastIndex(({ began }) => began) + 1;
  const calls = describeSteps(program)
    .map((text, at) => {
      const { op, source, library } = run[at];
      return { number: op === 'mark' ? undefined : steps[at].number, text, source, library, began: steps[at].began };
    })
    .slice(Math.max(0, next - STEPS_BEFORE), next + STEPS_AFTER);
  const common = { seed, options: settings.simulation.options, ...settings.format };
  const story = { calls, crash: describeCrash(steps, given), marks };
  if (checked.tree === undefined) {
    const { kind, message } = checked.finding;
    return { image, failure: { ...common, kind: kind as AppFailure['kind'], message, ...story, files: [] } };
  }

  const { states } = checker;
  const state = states.stateOf(checked.tree, replay);
  const { thrown, pathsUsed } = await checker.judge(state, marks);
  if (thrown === undefined) return { image, failure: undefined };
  const used = new Set([...pathsUsed].map((path) => posix.join(dir, path)));
  const { entries } = state.layout;
  const cause = findCause(program, {
    steps,
    lastMark,
    exists: (path) => findNode(checked.tree.root, posix.normalize(path)) !== undefined,
    matters: (path) => used.has(path) || used.has(posix.dirname(path)),
    isNamed: (path) => used.has(path),
    recovered(path) {
      const entry = entries.find((each) => dir + each.path === posix.normalize(path));
      return entry?.type === 'file' ? contentOf(states, state, entry) : undefined;
    },
  });
  const isUsed = ({ path }: Entry): number => Number(used.has(dir + path));
  const files = entries
    .slice(1)
    .sort((left, right) => isUsed(right) - isUsed(left))
    .slice(0, MOST_FILES)
    .map((entry) => {
      const { path, type, size, target } = entry;
      const content =
        type === 'file' ? describeContent(contentOf(states, state, entry)) : type === 'dir' ? '' : `-> ${target}`;
      return { path: path.slice(1), type, size, content };
    });
  const thrownAt = sandbox.lineOf(thrown.source);
  return {
    image,
    failure: { ...common, kind: 'check-failed', message: thrown.message, thrownAt, cause, ...story, files },
  };
}
