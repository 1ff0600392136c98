/** `npm run bench`. It exits 1 if a figure misses its bound in figures.ts. */

import { availableParallelism, cpus } from 'node:os';
import { InputError, invariant } from '../../../engine/sim/errors.ts';
import { table } from '../../../reports/plain-text.ts';
import { runBatch } from '../../campaign/run/jobs.ts';
import { tuneV8 } from '../../campaign/tune-v8.ts';
import { EXIT } from '../../cli/exit-codes.ts';
import { notice, show } from '../../cli/terminal.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { settingsOf } from '../../input/settings.ts';
import { Baseline, CHECKS_PER_RUN } from './baseline.ts';
import { databaseFigures } from './databases.ts';
import { type Figure, HEADINGS, isWithinBound, rowOf } from './figures.ts';
import { measure } from './measure.ts';
import { longRunFigures, waitFigures } from './processes.ts';
import { programFigures } from './programs.ts';
import { StageTimes } from './stages.ts';

const SEEDS = 1000;

/** One whole seed, exactly as a worker runs it. */
function seedMillis(config: Config, seeds: number): number {
  const batch = {
    simulation: settingsOf(config).simulation,
    workload: undefined,
    range: { first: 1, last: seeds },
    keepGoing: false,
    out: '',
  };
  const run = (): void =>
    invariant(
      runBatch(batch, () => {}).subtotal.totals.exhaustiveSeeds === seeds,
      'a benchmark seed was not exhaustive',
    );
  return measure(`seeds under ${JSON.stringify(config)}`, run, 5, 2) / seeds;
}

function stageTimes(useMemo: boolean): StageTimes {
  let times = new StageTimes(settingsOf({}), useMemo);
  const run = (): void => {
    times = new StageTimes(settingsOf({}), useMemo);
    for (let seed = 1; seed <= 2 * SEEDS; seed++) times.runSeed(seed);
  };
  measure(useMemo ? 'stages' : 'states without the memo', run, 1, 1);
  return times;
}

function inProcessFigures(baselineMillis: number): Figure[] {
  const ordered = seedMillis({}, SEEDS);
  const asyncCommit = seedMillis({ options: 'data=journal,journal_async_commit' }, SEEDS);
  const ext4 = seedMillis({ fs: 'ext4' }, SEEDS);
  const { statesMillis, states } = stageTimes(false);
  const stateMillis = statesMillis / states;
  const longer = seedMillis({ ops: 300 }, SEEDS / 5);
  return [
    { name: 'run: one warm seed, data=ordered', value: ordered / baselineMillis, millis: ordered },
    { name: 'run: one warm seed, journal_async_commit', value: asyncCommit / baselineMillis, millis: asyncCommit },
    { name: 'run: one warm seed, ext4 against ext3', value: ext4 / ordered, millis: ext4 },
    { name: 'run: states recovered and checked, no memo', value: baselineMillis / stateMillis, millis: stateMillis },
    { name: 'run: --ops 300 against 30', value: longer / ordered, millis: longer },
  ];
}

function stageLines(): string[] {
  const { millis, seeds } = stageTimes(true);
  const stages = Object.entries(millis).map(([stage, total]) => [stage, `${((1000 * total) / seeds).toFixed(0)} us`]);
  return table([['stage', 'per seed'], ...stages], [1]);
}

function main(baseline: Baseline): number {
  const isWhole = !process.argv.includes('--programs');
  const figures = [
    ...programFigures(baseline),
    ...databaseFigures(baseline.folder),
    ...(isWhole ? waitFigures(baseline) : []),
  ];
  const baselineMillis = measure('the baseline', () => baseline.run(), 15, 2) / CHECKS_PER_RUN;
  if (isWhole) figures.push(...inProcessFigures(baselineMillis));
  const stages = isWhole ? ['', ...stageLines()] : [];
  if (isWhole && !process.argv.includes('--quick')) figures.push(...longRunFigures(baseline.folder));
  show(
    [
      `${cpus()[0]?.model.trim()}, ${availableParallelism()} cores, Node.js ${process.versions.node}`,
      `B = ${baselineMillis.toFixed(2)} ms: copy one crash image${baseline.isOnTmpfs ? ' on tmpfs' : ''} and run e2fsck -fy`,
      "C: one bare run of a scenario's check on its finished folder",
      '',
      ...table([HEADINGS, ...figures.map(rowOf)]),
      ...stages,
    ].join('\n'),
  );
  return figures.every(isWithinBound) ? EXIT.pass : EXIT.fail;
}

tuneV8();
const baseline = new Baseline();
try {
  process.exitCode = main(baseline);
} catch (error) {
  if (!(error instanceof InputError)) throw error;
  notice(error.message);
  process.exitCode = EXIT.badInput;
} finally {
  baseline.dispose();
}
