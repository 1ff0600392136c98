import { availableParallelism } from 'node:os';
import { Command, InvalidArgumentError, Option } from 'commander';
import { MAX_SEED } from '../../input/values.ts';

export interface Flags {
  readonly sample: number;
  readonly seed: number;
  readonly seeds: number;
  readonly jobs: number;
  readonly file?: string[];
  readonly only?: string[];
  readonly json?: string;
  readonly unreached?: boolean;
}

function wholeFrom(least: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= MAX_SEED) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${least} to ${MAX_SEED}.`);
  };
}

function fileName(text: string): string {
  if (text === '-') throw new InvalidArgumentError('It is rewritten after each mutant, so give a file name.');
  return text;
}

export function parseFlags(): Flags {
  const drawing = ['sample', 'seed'];
  return new Command('npm run mutants --')
    .description(
      'Change the journal and the file system mechanically, and count the changes that powercut run catches.',
    )
    .option('--sample <n>', 'how many mutants to draw', wholeFrom(1), 150)
    .option('--seed <s>', 'the seed of the sample', wholeFrom(0), 1)
    .option('--seeds <n>', 'the seeds that powercut run gets in each mode', wholeFrom(1), 1000)
    .option('--jobs <n>', 'mutants at a time', wholeFrom(1), availableParallelism())
    .option('--file <path...>', 'only mutants of these sources')
    .addOption(new Option('--only <id...>', 'these mutants, and no sample').conflicts([...drawing, 'file']))
    .option('--json <file>', 'write the results, anew after each mutant', fileName)
    .addOption(new Option('--unreached', 'only list the mutants that no mode executes').conflicts(drawing))
    .addHelpText('after', '\nExit codes: 0 met, 1 not met or the control failed, 2 bad usage, 3 interrupted.')
    .exitOverride()
    .parse()
    .opts<Flags>();
}
