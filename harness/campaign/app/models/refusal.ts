/** A model that cannot represent one of a program's calls has nothing to say about the program: no failure, and no pass. */
import { listSteps } from '../../../explain/program/describe.ts';
import type { Refusal } from '../../../explore/program/walk.ts';
import type { Program } from '../../../record/program/program.ts';
import type { Source } from './model.ts';

function nameCall(program: Program, { phase, step }: Refusal): string {
  const steps = program[phase];
  const listed = listSteps(phase === 'run' ? program : { dir: program.dir, setup: [], run: steps }).steps[step];
  const call = listed?.call ?? steps[step].op;
  if (phase === 'setup') return `the setup's ${call}`;
  return listed?.number === undefined ? call : `call ${listed.number} (${call})`;
}

/** The source itself, or if its rules refused a call, one with no states that names the call. */
export function unlessRefused(source: Source, program: Program): Source {
  const { rules } = source;
  if (rules.refusal === undefined) return source;
  return {
    rules,
    counts: { schedules: 0, crashPoints: 0, states: 0n },
    incomplete: `the model cannot represent ${nameCall(program, rules.refusal)}: ${rules.refusal.reason}`,
    feed: async () => {},
    witness: async () => {},
    plainStates: () => undefined,
    families: () => undefined,
    end: async () => undefined,
  };
}
