import { Bench } from 'tinybench';
import { invariant } from '../../../engine/sim/errors.ts';
import { notice } from '../../cli/terminal.ts';

export interface Figure {
  readonly name: string;
  readonly measured: string;
  readonly required: string;
  readonly isMet: boolean;
}

/** The median time of one call, in milliseconds. */
export function measure(name: string, work: () => void, iterations: number, warmupIterations: number): number {
  notice(`measuring ${name}`);
  const bench = new Bench({
    iterations,
    time: 0,
    warmup: warmupIterations > 0,
    warmupIterations,
    warmupTime: 0,
    throws: true,
  });
  const [{ result }] = bench.add(name, work, { async: false }).runSync();
  invariant(result.state === 'completed', `the benchmark ${name} did not finish`);
  return result.latency.p50;
}
