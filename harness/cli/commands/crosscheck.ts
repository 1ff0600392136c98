import type { Command } from 'commander';
import { grouped, plural, printable, shellWord, table, wrap } from '../../../reports/plain-text.ts';
import type { CrosscheckReport, Disagreement } from '../../campaign/crosscheck/crosscheck.generated.ts';
import { crosscheck } from '../../campaign/crosscheck/crosscheck.ts';
import { checkFolder } from '../../campaign/outputs.ts';
import { settingsOf } from '../../input/settings.ts';
import { DEFAULT_OUT } from '../../input/values.ts';
import { deliver } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { hosting } from '../host.ts';
import { checkFiles, configOf, giveNotices } from '../options.ts';
import { notice } from '../terminal.ts';

const MOST_SHOWN = 3;

export async function main(command: Command): Promise<number> {
  const config = configOf(command);
  checkFiles(command, config);
  checkFolder(config.out ?? DEFAULT_OUT);
  giveNotices(config);
  if (!settingsOf(config).rules.holds('sequence-check')) {
    notice('sequence-check is a rule of our recovery, and e2fsck keeps it. Expect the two to disagree.');
  }
  const report = await hosting((host) => crosscheck(config, host));
  deliver(report, { text: describe }, config);
  return EXIT[report.verdict];
}

function describe({ verdict, e2fsckVersion, totals, allowances, failures, timing }: CrosscheckReport): string {
  const used = Object.entries(allowances).filter(([, states]) => states > 0);
  const sample = `${plural(totals.states, 'crash state')} of ${plural(totals.seeds, 'seed')}`;
  return [
    ...failures.slice(0, MOST_SHOWN).map(describeFailure),
    `${verdict.toUpperCase()}  powercut and e2fsck ${printable(e2fsckVersion)} recovered ${sample} in ${timing.seconds.toFixed(1)} s`,
    `  ${grouped(totals.agreed)} agree, ${grouped(totals.damaged)} of them damaged. ` +
      `Disagreements: ${grouped(totals.explained)} explained, ${grouped(totals.disagreements)} unexplained.`,
    ...(verdict === 'incomplete' ? ['  It was interrupted, so the other seeds were not run.'] : []),
    '',
    ...table([['allowed for', 'states'], ...used.map(([name, states]) => [name, grouped(states)])], [1]).map(
      (row) => `  ${row}`,
    ),
  ].join('\n');
}

function describeFailure({ seed, config, message, image }: Disagreement): string {
  const flags = Object.entries(config).flatMap(([key, value]) => {
    const flag = `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
    return value === true ? [flag] : value === false || String(value) === '' ? [] : [flag, shellWord(String(value))];
  });
  return [
    `FAIL seed ${seed}  powercut and e2fsck disagree`,
    wrap(printable(message), '  '),
    `  The crashed disk: ${shellWord(image)}`,
    `  powercut crosscheck --seeds ${seed}..${seed} ${flags.join(' ')}`,
    '',
  ].join('\n');
}
