/** Generated workloads. A seed fixes the process count, the mix of calls, the disk and the timing. */
import fc from 'fast-check';
import type { DiskShape } from '../engine/fs/mkfs.ts';
import { Random } from '../engine/sim/random.ts';
import { GESTURES } from './gestures.ts';
import { FILES, Script } from './script.ts';
import { simplerWorkloads } from './simplify.ts';
import type { Workload } from './workload.ts';

export interface WorkloadSize {
  /** At least this many calls: the last gesture is always finished. */
  readonly ops: number;
  /** By default 2 to 4. */
  readonly procs?: number | undefined;
}

/** Mostly small, so that a short workload wraps the log and runs out of blocks and inodes. */
const DISKS: readonly DiskShape[] = [
  { freeBlocks: 14, freeInodes: 5, logBlocks: 48 },
  { freeBlocks: 32, freeInodes: 13, logBlocks: 48 },
  { freeBlocks: 32, freeInodes: 13, logBlocks: 64 },
  { freeBlocks: 80, freeInodes: 13, logBlocks: 56 },
  { freeBlocks: 80, freeInodes: 21, logBlocks: 96 },
  // Transaction numbers wrap around.
  { freeBlocks: 48, freeInodes: 13, logBlocks: 64, firstSequence: 2 ** 32 - 4 },
  // Free blocks and inodes lie in two groups.
  { freeBlocks: 64, freeInodes: 21, logBlocks: 72, blocksPerGroup: 1048 },
  { freeBlocks: 400, freeInodes: 37, logBlocks: 128 },
];

/** Some seeds lack a gesture altogether and some are obsessed with it, which reaches states that an even mix does not. */
const EMPHASIS = [0, 1, 1, 1, 4];

type GestureName = keyof typeof GESTURES;
const GESTURE_NAMES = Object.keys(GESTURES) as GestureName[];

interface Theme {
  readonly names: readonly string[];
  /** The only gestures, with their weights. By default, all. */
  readonly weights?: Partial<Record<GestureName, number>>;
  readonly timing?: Workload['timing'];
}

const MIXED: Theme = { names: FILES };

/** A third of the seeds keep to one subject, for bugs that need several rare calls to meet. */
const THEMES: readonly Theme[] = [
  ...new Array<Theme>(8).fill(MIXED),
  // No call waits for the disk, so the processes stay side by side and meet inside each other's calls.
  {
    names: ['/a', '/b', '/d/a'],
    timing: { thinkMicros: 0, preemptChance: 0.1 },
    weights: {
      race: 8,
      shuttle: 6,
      look: 3,
      link: 2,
      renameFile: 2,
      mkdir: 2,
      rmdir: 1,
      renameDirectory: 2,
      moveDirectory: 1,
      close: 1,
    },
  },
  { names: ['/a', '/b', '/c'], weights: { moveEnd: 8, truncateDeep: 2, overwriteSynced: 1, read: 1 } },
  { names: FILES, weights: { writeForged: 5, writeMore: 2, overwriteSynced: 2, mkdir: 1, sync: 1 } },
  { names: FILES, weights: { recycleMetadata: 4, truncateDeep: 2, unlink: 2, writeAt: 1, unlinkWhileOpen: 1 } },
];

export class WorkloadArbitrary extends fc.Arbitrary<Workload> {
  constructor(private readonly size: WorkloadSize) {
    super();
  }

  generate(random: fc.Random): fc.Value<Workload> {
    const disk = DISKS[random.nextInt(0, DISKS.length - 1)];
    const drawnProcs = random.nextInt(2, 4);
    const { names, weights, timing } = THEMES[random.nextInt(0, THEMES.length - 1)];
    const script = new Script(random, this.size.procs ?? drawnProcs, disk.firstSequence ?? 1, names);
    const gestures = Object.values(GESTURES);
    let total = 0;
    const bounds = GESTURE_NAMES.map((name) => {
      if (weights !== undefined) total += weights[name] ?? 0;
      else total += GESTURES[name].weight * (script.pick(EMPHASIS) || (name === 'writeFile' ? 1 : 0));
      return total;
    });
    for (let turn = 0; script.count < this.size.ops; turn++) {
      script.actor = turn < script.processes.length ? turn : script.between(0, script.processes.length - 1);
      const draw = script.between(0, total - 1);
      gestures[bounds.findIndex((bound) => draw < bound)].perform(script);
    }
    return new fc.Value({ processes: script.processes, disk, ...(timing && { timing }) }, undefined);
  }

  canShrinkWithoutContext(value: unknown): value is Workload {
    return typeof value === 'object' && value !== null && 'processes' in value;
  }

  shrink(workload: Workload): fc.Stream<fc.Value<Workload>> {
    return fc.stream(simplerWorkloads(workload)).map((simpler) => new fc.Value(simpler, undefined));
  }
}

export function generateWorkload(seed: number, size: WorkloadSize): Workload {
  const [workload] = fc.sample(new WorkloadArbitrary(size), {
    seed: new Random(seed, 'workload').below(2 ** 31),
    numRuns: 1,
  });
  return workload;
}
