/** The pool's entry point in each worker thread. */
import { workerData } from 'node:worker_threads';
import { InputError, invariant } from '../../engine/sim/errors.ts';
import { MEASURE_SEEDS, SHRINK_EXAMPLE } from './compare/jobs.ts';
import { CROSSCHECK_SEED } from './crosscheck/jobs.ts';
import { type Heartbeat, type Job, PULSE, type Reply, type Request } from './job.ts';
import { EXPLAIN_RUN, JUDGE_SEED, SEEK_KIND } from './linux/jobs.ts';
import { MEASURE_LITMUS } from './litmus/jobs.ts';
import { VERIFY_RULE } from './rules/jobs.ts';
import { RUN_BATCH, SHRINK_FAILURE } from './run/jobs.ts';
import { tuneV8 } from './tune-v8.ts';

const JOBS: readonly Job<unknown, unknown>[] = [
  RUN_BATCH,
  SHRINK_FAILURE,
  MEASURE_SEEDS,
  SHRINK_EXAMPLE,
  CROSSCHECK_SEED,
  MEASURE_LITMUS,
  VERIFY_RULE,
  JUDGE_SEED,
  SEEK_KIND,
  EXPLAIN_RUN,
];

if ((workerData as { tunesV8: boolean }).tunesV8) tuneV8();

export async function work({ name, input, pulse }: Request): Promise<Reply> {
  const heartbeat: Heartbeat = (seed, gauge = 0) => {
    Atomics.store(pulse, PULSE.seed, seed);
    Atomics.store(pulse, PULSE.gauge, gauge);
    Atomics.add(pulse, PULSE.beats, 1);
  };
  const job = JOBS.find((each) => each.name === name);
  invariant(job !== undefined, `workers have no job named ${name}`);
  try {
    return { output: await job.run(input, heartbeat) };
  } catch (error) {
    if (error instanceof InputError) return { refusal: error.message };
    throw error;
  }
}
