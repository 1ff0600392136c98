/** Generated workloads. A seed fixes the process count, the mix of calls, the disk and the timing. */
import * as fc from 'fast-check';
import { type Format, SMALL_EXT3 } from '../engine/fs/calls.ts';
import { Random } from '../engine/sim/random.ts';
import { FILES, Script } from './script.ts';
import { simplerWorkloads } from './simplify.ts';
import { DISKS, GESTURES, gesturesOn, type Theme, themeOf } from './themes.ts';
import type { Workload } from './workload.ts';

export interface WorkloadSize {
  /** At least this many calls: the last gesture is always finished. */
  readonly ops: number;
  /** By default 2 to 4. */
  readonly procs?: number | undefined;
}

/** Some seeds lack a gesture altogether and some are obsessed with it, which reaches states that an even mix does not. */
const EMPHASIS = [0, 1, 1, 1, 4];
const CAUTIONS = [0, 70, 90, 90, 100, 100];

export class WorkloadArbitrary extends fc.Arbitrary<Workload> {
  constructor(
    private readonly size: WorkloadSize,
    private readonly theme: Omit<Theme, 'share'> = {},
    private readonly format: Format = SMALL_EXT3,
  ) {
    super();
  }

  generate(random: fc.Random): fc.Value<Workload> {
    const pick = <T>(items: readonly T[]): T => items[random.nextInt(0, items.length - 1)];
    const { names = FILES, disk = pick(DISKS), caution = pick(CAUTIONS), opening, weights, timing } = this.theme;
    const drawnProcs = random.nextInt(2, 4) | 0;
    const processes = this.size.procs ?? drawnProcs;
    const script = new Script(random, {
      format: this.format,
      processes,
      firstSequence: disk.firstSequence ?? 1,
      names,
      caution,
    });
    const gestures = gesturesOn(this.format);
    let total = 0;
    const bounds = gestures.map((name) => {
      if (weights !== undefined) total += weights[name] ?? 0;
      else total += GESTURES[name].weight * (pick(EMPHASIS) || (name === 'writeFile' ? 1 : 0));
      return total;
    });
    opening?.(script);
    // Every process gets a turn, even after a long opening.
    for (let turn = 0; script.count < this.size.ops || (opening !== undefined && turn < processes); turn++) {
      script.actor = turn < processes ? turn : script.between(0, processes - 1);
      const draw = script.between(0, total - 1);
      GESTURES[gestures[bounds.findIndex((bound) => draw < bound)]].perform(script);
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

export function generateWorkload(seed: number, size: WorkloadSize, format: Format): Workload {
  const [workload] = fc.sample(new WorkloadArbitrary(size, themeOf(seed, format), format), {
    seed: new Random(seed, 'workload').below(2 ** 31),
    numRuns: 1,
  });
  return workload;
}
