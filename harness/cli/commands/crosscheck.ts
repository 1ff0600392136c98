import { availableParallelism } from 'node:os';
import { Presets, SingleBar } from 'cli-progress';
import type { Command } from 'commander';
import { InputError } from '../../../engine/sim/errors.ts';
import { E2fsck, E2fsckFailure, findE2fsck, SBIN_FOLDERS } from '../../../oracles/e2fsck/e2fsck.ts';
import { grouped, plural, printable, shellWord, table, wrap } from '../../../reports/plain-text.ts';
import { settingsOf } from '../../config/settings.ts';
import { DEFAULT_OUT, parseSeeds } from '../../config/values.ts';
import type { CrosscheckReport, Disagreement } from '../../crosscheck/crosscheck.generated.ts';
import { crosscheck } from '../../crosscheck/crosscheck.ts';
import { matrixSeeds } from '../../crosscheck/matrix.ts';
import { checkFolder, checkOutputs, writeJson } from '../../io/output.ts';
import { EXIT } from '../exit-codes.ts';
import { configOf, giveNotices } from '../flags.ts';
import { notice, show } from '../terminal.ts';

const MOST_SHOWN = 3;

export async function main(command: Command): Promise<number> {
  const config = configOf(command);
  const { json, out = DEFAULT_OUT, jobs = availableParallelism() } = config;
  const seeds = parseSeeds(config.seeds ?? matrixSeeds(config.fs));
  checkOutputs([json], [command.opts<{ config?: string }>().config]);
  checkFolder(out);
  giveNotices(config);
  const program = findE2fsck();
  if (program === undefined) {
    const places = `on PATH or in ${SBIN_FOLDERS.join(', ')}`;
    throw new InputError(`crosscheck needs e2fsck, and there is none ${places}. Install the package e2fsprogs.`);
  }
  if (!settingsOf(config).rules.holds('sequence-check')) {
    notice('sequence-check is a rule of our recovery, and e2fsck keeps it. Expect the two to disagree.');
  }

  const startedMillis = performance.now();
  const bar = new SingleBar(
    { format: '{bar} {value}/{total} seeds', clearOnComplete: true, linewrap: true },
    Presets.shades_classic,
  );
  bar.start(seeds.last - seeds.first + 1, 0);
  const result = await crosscheck(new E2fsck(program), { config, seeds, jobs, out, onSeedDone: () => bar.increment() })
    .catch((error: unknown) => {
      throw error instanceof E2fsckFailure ? new InputError(error.message) : error;
    })
    .finally(() => bar.stop());
  const report = { ...result, timing: { seconds: Math.round(performance.now() - startedMillis) / 1000 } };
  show(describe(report), [json]);
  if (json !== undefined) writeJson(json, report);
  return report.verdict === 'pass' ? EXIT.pass : EXIT.fail;
}

function describe({ verdict, e2fsckVersion, totals, allowances, failures, timing }: CrosscheckReport): string {
  const used = Object.entries(allowances).filter(([, states]) => states > 0);
  const sample = `${plural(totals.states, 'crash state')} of ${plural(totals.seeds, 'seed')}`;
  return [
    ...failures.slice(0, MOST_SHOWN).map(describeFailure),
    `${verdict.toUpperCase()}  powercut and e2fsck ${printable(e2fsckVersion)} recovered ${sample} in ${timing.seconds.toFixed(1)} s`,
    `  ${grouped(totals.agreed)} agree, ${grouped(totals.damaged)} of them damaged. ` +
      `Disagreements: ${grouped(totals.explained)} explained, ${grouped(totals.disagreements)} unexplained.`,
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
