import type { Command } from 'commander';
import { grouped, printable, table, wrap } from '../../../reports/plain-text.ts';
import { checkModels, type Difference, type ModelsResult, type Tally } from '../../campaign/models/models.ts';
import { verdictOf } from '../../campaign/tally.ts';
import { deliver } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { hosting, interruptedWithout, interruptSignal } from '../host.ts';
import { configOf } from '../options.ts';

const MOST_SHOWN = 10;

export async function main(command: Command): Promise<number> {
  const config = configOf(command);
  const result = await hosting((host) => checkModels(config, host), interruptSignal());
  if (result === undefined) return interruptedWithout('result');
  const verdict = verdictOf(result.tallies.flatMap(({ differences }) => differences).length, result.isWhole);
  deliver({ ...result, verdict }, { text: describe }, config);
  return EXIT[verdict];
}

function describeDifference({ fs, title }: Tally, { seed, program, marks, what, tree }: Difference): string {
  const statements = program.runLines.toSpliced(marks + 1, Number.POSITIVE_INFINITY);
  return [
    `FAIL seed ${seed}  (${title})`,
    wrap(printable(what), '  '),
    ...program.setupLines.map((line) => `    setup  ${line}`),
    ...statements.map((line, at) => `    ${at < marks ? 'run  ' : 'maybe'}  ${line}`),
    '  Linux left:',
    ...tree.map((line) => `    ${printable(line)}`),
    `  powercut models --fs ${fs} --seeds ${seed}..${seed}`,
    '',
  ].join('\n');
}

function describe({ verdict, kernel, tallies, seconds }: ModelsResult & { verdict: string }): string {
  const rows = tallies.map(({ title, programs, trees, differences, knownBugs }) => [
    title,
    ...[programs, trees, differences.length, knownBugs].map(grouped),
  ]);
  return [
    ...tallies.flatMap((tally) =>
      tally.differences.slice(0, MOST_SHOWN).map((each) => describeDifference(tally, each)),
    ),
    ...table([['', 'programs', 'trees', 'differ', 'known bugs'], ...rows], [1, 2, 3, 4]).map((row) => `  ${row}`),
    ...tallies.flatMap(({ fs, skipped }) =>
      skipped.slice(0, MOST_SHOWN).map((why) => wrap(printable(`Not compared on ${fs}, ${why}`), '  ')),
    ),
    `${verdict.toUpperCase()}  ${verdict === 'fail' ? 'a tree' : 'no tree'} of Linux ${printable(kernel)} is missing from its model  (${seconds.toFixed(1)} s)`,
  ].join('\n');
}
