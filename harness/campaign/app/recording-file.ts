/** A saved recording lets several machines search the very same calls. */
import { basename } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import { endWithSteps, lengthOf, loadSteps, startOfObject } from '../../explain/program/stored-steps.ts';
import { LIMITS, readDocument } from '../../input/document.ts';
import type { SavedRecording } from '../../input/schemas/recording.generated.ts';
import type { SeedSpan } from '../../input/values.ts';
import { VERSION } from '../../package.ts';
import type { Recorder } from '../../record/faults/rerun.ts';
import type { RecordedProgram } from '../../record/program/program.ts';
import { writePieces } from '../outputs.ts';
import type { AppPlan } from './plan.ts';

const NO_CHECK_THEN =
  'The scenario exported no check when it was recorded, so none was run. If it has one now, record it again.';

/** A scenario may lie in another folder on each machine. */
function originOf({ subject, setup }: AppPlan): Pick<SavedRecording, 'command' | 'recordingOf' | 'setup' | 'serve'> {
  const { kind: command, name } = subject;
  const serve = subject.kind === 'exec' ? subject.server?.serve : undefined;
  return { command, recordingOf: command === 'exec' ? name : basename(name), setup, serve };
}

/** `programs` are by seed. */
export async function saveRecording(
  path: string,
  plan: AppPlan,
  programs: ReadonlyMap<number, RecordedProgram>,
): Promise<void> {
  const head = { formatVersion: 1, version: VERSION, ...originOf(plan) };
  const pieces = [startOfObject(head), Buffer.from(',\n  "programs": [')];
  for (const [at, [seed, program]] of [...programs].entries()) {
    const { dir, seconds, overlapped, outside, notes, unfinished, doubt } = program;
    // For exec, the flags of each search say how to judge.
    const judge = plan.subject.kind === 'exec' ? undefined : program.judge;
    const start = startOfObject({ seed, dir, seconds, overlapped, outside, notes, unfinished, doubt, judge });
    pieces.push(Buffer.from(at === 0 ? '' : ','), start, ...(await endWithSteps(program)));
  }
  pieces.push(Buffer.from(']}\n'));
  const { mib } = LIMITS.recording;
  if (lengthOf(pieces) > mib * 2 ** 20)
    throw new InputError(`Cannot write ${path}: the recording is larger than the limit of ${mib} MiB.`);
  writePieces(path, pieces);
}

/** A recorder that gives what the file holds, the folder that it was recorded in, and its seeds. */
export function loadRecording(path: string, plan: AppPlan): { recorder: Recorder; dir: string; seeds: SeedSpan } {
  const document = readDocument<SavedRecording>(path, 'recording');
  const { value } = document;
  const words = { command: 'command of powercut', recordingOf: 'program', setup: 'setup', serve: 'server' } as const;
  for (const key of ['command', 'recordingOf', 'setup', 'serve'] as const) {
    if (value[key] !== originOf(plan)[key])
      throw new InputError(`${path} was recorded with another ${words[key]}: ${value[key] ?? 'none'}`);
  }
  const { dir } = value.programs[0];
  const note = `The calls are those of a saved recording, so ${plan.subject.kind === 'exec' ? 'the setup and the program' : 'setup and run'} did not run.`;
  const programs = new Map<number, RecordedProgram>();
  for (const [at, { seed, ...program }] of value.programs.entries()) {
    if (program.dir !== dir) throw document.errorAt(['programs', at, 'dir'], 'all seeds must have one folder.');
    const [setup, run] = (['setup', 'run'] as const).map((key) =>
      loadSteps(document, ['programs', at, key], program[key]),
    );
    programs.set(seed, {
      ...program,
      setup,
      run,
      notes: [...program.notes, note, ...(program.judge ? [NO_CHECK_THEN] : [])],
    });
  }
  const recorder: Recorder = {
    hasRealFolder: false,
    async record(seed) {
      const program = programs.get(seed);
      if (program === undefined)
        throw new InputError(`${path} has no seed ${seed}. Give the --seeds that it was saved with.`);
      return program;
    },
    rerun() {
      throw new Error('a saved recording cannot run again');
    },
  };
  const seeds = [...programs.keys()].sort((left, right) => left - right);
  return { recorder, dir, seeds: { first: seeds[0], last: seeds[seeds.length - 1] } };
}
