import { Bench } from 'tinybench';
import { invariant } from '../../../engine/sim/errors.ts';
import { notice } from '../../cli/terminal.ts';

/** The median time of one call, in milliseconds. */
export function measure(name: string, work: () => void, iterations: number, warmupIterations: number): number {
  notice(`measuring ${name}`);
  return medianMillis(work, iterations, warmupIterations);
}

function medianMillis(work: () => void, iterations: number, warmupIterations: number): number {
  const bench = new Bench({
    iterations,
    time: 0,
    warmup: warmupIterations > 0,
    warmupIterations,
    warmupTime: 0,
    throws: true,
  });
  const [{ result }] = bench.add('work', work, { async: false }).runSync();
  invariant(result.state === 'completed', 'a benchmark did not finish');
  return result.latency.p50;
}

/** Times the works in turn, round after round, and gives the median of each. A shared machine's pace changes by the minute. */
export function measureInTurns(name: string, works: readonly (() => void)[], rounds: number): number[] {
  notice(`measuring ${name}`);
  const times = works.map((): number[] => []);
  for (let round = 0; round < rounds; round++)
    for (const [at, work] of works.entries()) times[at].push(medianMillis(work, 1, 0));
  return times.map((each) => each.sort((left, right) => left - right)[rounds >>> 1]);
}
