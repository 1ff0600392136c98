/** Runs setup and run, once, and keeps what they did. Everything up to the checks is a pure function of that. */
import { lstatSync } from 'node:fs';
import type { Call } from '../../../engine/fs/calls.ts';
import type { DiskShape } from '../../../engine/fs/disk-plan.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { Random } from '../../../engine/sim/random.ts';
import type { Source } from '../../../workloads/bridge/kernel.ts';
import { callsToMake, LIVE_FORMAT, LiveDisk } from './live-disk.ts';
import { refusalOf } from './permissions.ts';
import { CLOCK } from './phase-times.ts';
import type { Sandbox } from './sandbox.ts';

/** A call or a mark, with the lines that made it as a report shows them. */
export type Step = (Call | { readonly op: 'mark'; readonly name: string }) & {
  readonly source?: string;
  readonly library?: string;
};

export interface Program {
  readonly dir: string;
  readonly disk: DiskShape;
  readonly setup: readonly Step[];
  /** In the order in which they took effect. */
  readonly run: readonly Step[];
}

const LOG_BLOCKS = { least: 256, most: 32_768 };

export function callsIn(steps: readonly Step[]): Call[] {
  return steps.filter((step) => step.op !== 'mark');
}

export function marksIn(steps: readonly Step[]): string[] {
  return steps.flatMap((step) => (step.op === 'mark' ? [step.name] : []));
}

interface RecordedProgram extends Program {
  /** Another seed could have put the calls in another order. */
  readonly overlapped: boolean;
  readonly leftTimers: boolean;
}

export async function recordProgram(sandbox: Sandbox, seed: number, blockSize: number): Promise<RecordedProgram> {
  const { dir } = sandbox;
  const disk = new LiveDisk(CLOCK.setup);
  const random = new Random(seed, 'app order');
  const setup: Step[] = callsToMake(dir);
  const run: Step[] = [];
  let steps = setup;
  let overlapped = false;
  let leftTimers = false;
  for (const call of callsIn(setup)) disk.call(call);
  const linesOf = ({ own, library }: Source = {}): Pick<Step, 'source' | 'library'> => ({
    source: own && sandbox.shorten(own),
    library: library && sandbox.shorten(library),
  });
  await sandbox.perform(
    { hasSlowSyncs: seed % 2 === 1, hasSymlinks: false },
    {
      begin(phase) {
        if (phase === 'run') [steps, disk.nowSeconds] = [run, CLOCK.run];
      },
      call(call, source) {
        const logged = disk.log.length;
        const result = refusalOf(call, disk) ?? disk.call(call);
        if (disk.log.length > logged) steps.push({ ...disk.log[logged].call, ...linesOf(source) });
        return result;
      },
      pick(count) {
        overlapped ||= steps === run;
        return seed === 1 ? 0 : random.below(count);
      },
      leftTimers() {
        leftTimers = true;
      },
      mark: (name, source) => void run.push({ op: 'mark', name, ...linesOf(source) }),
    },
  );
  if (lstatSync(dir, { throwIfNoEntry: false }) !== undefined) {
    throw new InputError(
      `${sandbox.scenario}: something made ${dir} on the real disk. Child processes, worker threads and native addons do not see the simulated one.`,
    );
  }
  return { dir, disk: shapeFor(setup, run, disk.shape, blockSize), setup, run, overlapped, leftTimers };
}

/** So roomy that neither a full disk nor a full log forces a commit, which could hide a missing fsync. */
function shapeFor(setup: readonly Step[], run: readonly Step[], live: DiskShape, blockSize: number): DiskShape {
  const blocksFor = (steps: readonly Step[]): number =>
    steps.reduce((sum, step) => sum + (step.op === 'pwrite' ? (1.01 * step.data.length) / blockSize + 5 : 2), 0);
  const creates = (step: Step): boolean =>
    step.op === 'mkdir' || step.op === 'symlink' || (step.op === 'open' && step.flags.includes('O_CREAT'));
  // Recovery reads the whole log at every crash state, so it is no longer than one transaction could need.
  let unsynced = 0;
  let mostUnsynced = 0;
  for (const step of run) {
    unsynced = step.op === 'fsync' ? 0 : unsynced + blocksFor([step]);
    mostUnsynced = Math.max(mostUnsynced, unsynced);
  }
  const all = [...setup, ...run];
  return {
    freeBlocks: Math.min(Math.ceil(blocksFor(all)) + 16, (4 * live.freeBlocks * LIVE_FORMAT.blockSize) / blockSize),
    freeInodes: Math.min(all.filter(creates).length + 4, 2 * live.freeInodes),
    logBlocks: Math.max(LOG_BLOCKS.least, Math.min(LOG_BLOCKS.most, Math.ceil(4 * mostUnsynced) + 128)),
  };
}
