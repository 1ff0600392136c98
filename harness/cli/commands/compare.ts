import type { Command } from 'commander';
import { InputError } from '../../../engine/sim/errors.ts';
import { renderComparisonMarkdown } from '../../../reports/compare-markdown.ts';
import { renderComparisonText } from '../../../reports/compare-text.ts';
import { renderComparisonHtml } from '../../../reports/html/comparison-page.ts';
import { plural } from '../../../reports/plain-text.ts';
import { runComparison } from '../../compare/comparison.ts';
import { MATRIX_KEYS, matrixSets, type OptionSet, ownSets } from '../../compare/sets.ts';
import type { Config } from '../../config/config.generated.ts';
import { DEFAULT_OUT } from '../../config/values.ts';
import { checkFolder, checkOutputs, writeJson, writeOutput } from '../../io/output.ts';
import { EXIT } from '../exit-codes.ts';
import { configOf, giveNotices } from '../flags.ts';
import { interruptSignal } from '../interrupt.ts';
import { ProgressDisplay } from '../progress.ts';
import { outputsOf } from '../report-outputs.ts';
import { notice, show } from '../terminal.ts';
import { workloadsOf } from './run.ts';

export async function main(command: Command): Promise<number> {
  const signal = interruptSignal();
  const config = configOf(command);
  const sets = setsOf(command, config);
  const workloads = workloadsOf(config);
  checkOutputs(outputsOf(config), [...workloads.map(({ path }) => path), command.opts<{ config?: string }>().config]);
  checkFolder(config.out ?? DEFAULT_OUT);
  giveNotices(...sets.map((set) => set.config));

  const display = new ProgressDisplay('runs');
  const onShrink = (failures: number): void => {
    display.stop();
    if (failures > 0) notice(`shrinking ${plural(failures, 'failure')}`);
  };
  const hooks = { signal, onProgress: display.update, onShrink };
  const comparison = await runComparison(sets, workloads, hooks).finally(display.stop);
  if (comparison === undefined) {
    notice('interrupted, so there is no comparison. Fewer --seeds finish sooner.');
    return EXIT.incomplete;
  }
  show(renderComparisonText(comparison), outputsOf(config));
  if (config.json !== undefined) writeJson(config.json, comparison);
  if (config.markdown !== undefined) writeOutput(config.markdown, renderComparisonMarkdown(comparison));
  if (config.html !== undefined) writeOutput(config.html, renderComparisonHtml(comparison));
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
