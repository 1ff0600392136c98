/** A saved recording lets several machines search the very same calls. */
import { basename } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import { loadSteps, storeSteps } from '../../explain/program/stored-steps.ts';
import { LIMITS, readDocument } from '../../input/document.ts';
import type { SavedRecording } from '../../input/schemas/recording.generated.ts';
import { VERSION } from '../../package.ts';
import type { Recorder } from '../../record/faults/rerun.ts';
import type { RecordedProgram } from '../../record/program/program.ts';
import { writeOutput } from '../outputs.ts';
import type { AppPlan } from './plan.ts';

/** A scenario may lie in another folder on each machine. */
function originOf({ subject, setup }: AppPlan): Pick<SavedRecording, 'command' | 'recordingOf' | 'setup'> {
  const { kind: command, name } = subject;
  return { command, recordingOf: command === 'exec' ? name : basename(name), setup };
}

/** `programs` are by seed. */
export async function saveRecording(
  path: string,
  plan: AppPlan,
  programs: ReadonlyMap<number, RecordedProgram>,
): Promise<void> {
  const saved: SavedRecording = { formatVersion: 1, version: VERSION, ...originOf(plan), programs: [] };
  const mostBytes = LIMITS.recording.mib * 2 ** 20;
  let bytes = 0;
  for (const [seed, { dir, seconds, overlapped, outside, notes, unfinished, doubt, ...program }] of programs) {
    const steps = { setup: await storeSteps(program.setup), run: await storeSteps(program.run) };
    const lists = { outside: [...outside], notes: [...notes] };
    saved.programs.push({ seed, dir, seconds, overlapped, ...lists, unfinished, doubt, ...steps });
    for (const step of [...steps.setup, ...steps.run]) bytes += Buffer.byteLength(JSON.stringify(step)) + 1;
  }
  if (bytes > 0.99 * mostBytes)
    throw new InputError(
      `Cannot write ${path}: the recording is larger than the limit of ${LIMITS.recording.mib} MiB.`,
    );
  writeOutput(path, `${JSON.stringify(saved)}\n`);
}

/** A recorder that gives what the file holds, and the folder that it was recorded in. */
export function loadRecording(path: string, plan: AppPlan): { recorder: Recorder; dir: string } {
  const document = readDocument<SavedRecording>(path, 'recording');
  const { value } = document;
  const words = { command: 'command of powercut', recordingOf: 'program', setup: 'setup' } as const;
  for (const key of ['command', 'recordingOf', 'setup'] as const) {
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
    programs.set(seed, { ...program, setup, run, notes: [...program.notes, note] });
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
  return { recorder, dir };
}
