import type { Command } from 'commander';
import { InputError } from '../../../engine/sim/errors.ts';
import { renderComparisonMarkdown } from '../../../reports/compare-markdown.ts';
import { renderComparisonText } from '../../../reports/compare-text.ts';
import { renderComparisonHtml } from '../../../reports/html/comparison-page.ts';
import { runComparison } from '../../campaign/compare/comparison.ts';
import { MATRIX_KEYS, matrixSets, type OptionSet, ownSets } from '../../campaign/compare/sets.ts';
import { checkFolder } from '../../campaign/outputs.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { DEFAULT_OUT } from '../../input/values.ts';
import { deliver } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { hosting, interruptedWithout, interruptSignal } from '../host.ts';
import { checkFiles, configOf, giveNotices, workloadsOf } from '../options.ts';
import { notice } from '../terminal.ts';

export async function main(command: Command): Promise<number> {
  const signal = interruptSignal();
  const config = configOf(command);
  const sets = setsOf(command, config);
  const workloads = workloadsOf(config);
  checkFiles(
    command,
    config,
    workloads.map(({ path }) => path),
  );
  checkFolder(config.out ?? DEFAULT_OUT);
  giveNotices(...sets.map((set) => set.config));
  const comparison = await hosting((host) => runComparison(sets, workloads, host), signal);
  if (comparison === undefined) return interruptedWithout('comparison. Fewer --seeds finish sooner');
  deliver(
    comparison,
    { text: renderComparisonText, markdown: renderComparisonMarkdown, html: renderComparisonHtml },
    config,
  );
  // Some designs are meant to fail. That is the result, not an error.
  return EXIT.pass;
}

function setsOf(command: Command, config: Config): OptionSet[] {
  if (config.set !== undefined && config.set.length > 0) return ownSets(config.set, config);
  for (const key of MATRIX_KEYS.filter((name) => config[name] !== undefined)) {
    const flag = command.options.find((option) => option.attributeName() === key)?.long;
    if (command.getOptionValue(key) !== undefined)
      throw new InputError(`The built-in comparison varies ${flag} itself. Give sets of your own with -o.`);
    notice(`the built-in comparison varies "${key}" itself, so the config file's is not used.`);
  }
  return matrixSets(config);
}
