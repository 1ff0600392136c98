/** The programs in which the power fails a second time: a first crash, and then the calls that a check made to recover from it. */
import type { Recovery } from '../../input/schemas/app-repro.generated.ts';
import { callsIn, callsToMake, type Program, type Step } from './program.ts';

function secondsIn(steps: readonly Step[]): number {
  return steps.reduce((sum, step) => sum + (step.op === 'pause' ? step.seconds : 0), 0);
}

function withRecovery(
  program: Program,
  { after, text }: Omit<Recovery, 'step'>,
  before: readonly Step[],
  steps: readonly Step[],
): Program {
  const { dir, seconds, setup, judge } = program;
  const firstFree = 1 + [...setup, ...before].reduce((most, step) => Math.max(most, ('fd' in step && step.fd) || 0), 0);
  const own = steps.map((step) =>
    'fd' in step && step.fd !== undefined ? { ...step, fd: step.fd + firstFree } : step,
  );
  // What the recovery writes is newer than all that the program wrote.
  const restart: Step = { op: 'pause', seconds: secondsIn(program.run) - secondsIn(before) + 1 };
  const recovery = { after, step: before.length + 1, text };
  return { dir, seconds, setup, run: [...before, restart, ...own], judge, recovery };
}

/** `tree` are the calls that make the first crash's state. All of it is durable, and so many marks had been made. */
export function afterPowerCut(
  program: Program,
  tree: readonly Step[],
  marks: number,
  steps: readonly Step[],
  text: string,
): Program {
  const setup = [...callsToMake(program.dir), ...tree];
  return withRecovery(
    { ...program, setup },
    { after: 'power', text },
    program.run.filter(({ op }) => op === 'mark').slice(0, marks),
    steps,
  );
}

/** The program is killed after so many steps. What it had not synced is still in the cache, and Linux closes its descriptors. */
export function afterKill(program: Program, taken: number, steps: readonly Step[], text: string): Program {
  // A process does not die before its sync has returned.
  const before = program.run
    .slice(0, taken)
    .map((step, at) =>
      'overlaps' in step && step.overlaps ? { ...step, overlaps: Math.min(step.overlaps, taken - at - 1) } : step,
    );
  const open = new Set<number>();
  for (const step of callsIn([...program.setup, ...before])) {
    if (step.op === 'open') open.add(step.fd);
    if (step.op === 'close') open.delete(step.fd);
  }
  const closes = [...open].map((fd): Step => ({ op: 'close', fd, isImplied: true }));
  return withRecovery(program, { after: 'kill', text }, [...before, ...closes], steps);
}
