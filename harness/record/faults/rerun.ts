/** What every recorder offers for faults. */
import type { Mode } from '../../input/modes.ts';
import type { Fault } from '../../input/schemas/app-repro.generated.ts';
import type { RecordedProgram, Step } from '../program/program.ts';
import { isWithin } from '../traced/paths.ts';
import { isEcho } from './failed-sync.ts';
import type { FaultPlan, Injection } from './injector.ts';

/** A run that is of no use says why. */
export type Rerun =
  | { readonly program: RecordedProgram; readonly injection: Injection; readonly problem?: undefined }
  | { readonly problem: string; readonly isHang?: boolean | undefined; readonly needsHome?: boolean };

export interface Recorder {
  readonly hasRealFolder: boolean;
  /** A recording holds only for the mode that it was made in, and its calls are not the program's own. */
  readonly usesKernel?: boolean;
  record(seed: number, mode: Mode): Promise<RecordedProgram>;
  /** After `record` of that seed. Without a slot, no other run or check is under way. */
  rerun(seed: number, plan: FaultPlan, slot: number | undefined): Promise<Rerun>;
}

const UNMARKED_ECHO =
  'a synchronous write returned the error of an earlier sync, and the recording counts it as synced';

/** Only a run that met its fault may fail. `failure` says how it did. */
export function rerunOf(
  program: RecordedProgram,
  injection: Injection,
  met: Omit<Fault, 'ending'> | undefined,
  failure: string | undefined,
): Rerun {
  if (program.doubt !== undefined) return { problem: program.doubt };
  if (met === undefined)
    return failure === undefined ? { program, injection } : { problem: `with no fault, the program ${failure}` };
  const fault = { ...met, ending: failure ?? 'ran to its end' };
  const hasUnmarked = injection.echoes > program.run.filter(isEcho).length;
  return { program: { ...program, fault, ...(hasUnmarked && { unfinished: UNMARKED_ECHO }) }, injection };
}

/** The same run, as if it had been in a folder beside its own. */
export function movedTo(rerun: Rerun, dir: string): Rerun {
  if (rerun.problem !== undefined) return rerun;
  const { program } = rerun;
  const at = (path: string): string => (isWithin(path, program.dir) ? dir + path.slice(program.dir.length) : path);
  const move = (step: Step): Step => {
    if (step.op === 'mark') return { ...step, name: step.name.replaceAll(program.dir, dir) };
    if ('from' in step) return { ...step, from: at(step.from), to: at(step.to) };
    return 'path' in step && step.path !== undefined ? { ...step, path: at(step.path) } : step;
  };
  const fault = program.fault && { ...program.fault, ending: program.fault.ending.replaceAll(program.dir, dir) };
  return { ...rerun, program: { ...program, dir, setup: program.setup.map(move), run: program.run.map(move), fault } };
}

/** A program that changes files outside, or stores the path of dir, cannot run beside itself in another folder. */
export function needsToBeAlone(
  { dir, setup, run, outside, movedIn = [] }: RecordedProgram,
  hasRealFolder: boolean,
): boolean {
  const namesDir = (step: Step): boolean =>
    step.op === 'symlink'
      ? step.target.includes(dir)
      : step.op === 'pwrite' && Buffer.from(step.data.buffer, step.data.byteOffset, step.data.length).includes(dir);
  return outside.length + movedIn.length > 0 || (hasRealFolder && [...setup, ...run].some(namesDir));
}
