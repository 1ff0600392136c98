/** `powercut replay` for the repro files of `powercut app` and `exec`. */

import { InputError } from '../../../engine/sim/errors.ts';
import type { AppReport } from '../../../reports/app-report.generated.ts';
import { renderAppFailure } from '../../../reports/app-text.ts';
import { describeMode, titleOfKind } from '../../../reports/app-wording.ts';
import { linuxText } from '../../../reports/linux-text.ts';
import { printable } from '../../../reports/plain-text.ts';
import { verdictWord } from '../../../reports/text.ts';
import { joinReplays, replayApp } from '../../campaign/app/replay.ts';
import type { Document } from '../../input/document.ts';
import type { AppRepro } from '../../input/schemas/app-repro.generated.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { deliver, outputsOf } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { hosting, interruptedWithout, interruptSignal } from '../host.ts';
import { APP_FORMS } from './app.ts';
import { askLinux, saveDisk } from './replay-disk.ts';

const NOT_FOR_APPS = [
  'fs',
  'blockSize',
  'options',
  'disk',
  'torn',
  'cacheBlocks',
  'journalStyle',
  'faults',
  'point',
  'c',
] as const;

/** Returns the exit code. Without `isAll`, repro files of `run` were given too. */
export async function replayApps(documents: readonly Document[], config: Config, isAll: boolean): Promise<number> {
  const misplaced = NOT_FOR_APPS.find((key) => config[key] !== undefined);
  if (misplaced !== undefined)
    throw new InputError(
      `${documents[0].name} is from "powercut app" or "exec", so the option "${misplaced}" does not apply to it.`,
    );
  const replays: Awaited<ReturnType<typeof replayApp>>[] = [];
  const signal = interruptSignal();
  try {
    for (const document of documents)
      replays.push(
        await hosting(
          (host) => replayApp(document as Document<AppRepro>, [...outputsOf(config), config.image], host),
          signal,
        ),
      );
  } catch (error) {
    if (!signal.aborted) throw error;
    return interruptedWithout('replay');
  }
  const [{ disk }] = replays;
  const linux = await askLinux(config, disk);
  const text = ({ notes }: AppReport, colour: boolean): string => {
    const isAlone = isAll && documents.length === 1;
    const lines = replays.map(({ report }, at) =>
      isAlone && report.failures.length > 0
        ? renderAppFailure(report.failures[0], colour)
        : lineOf(documents[at].name, report, colour),
    );
    return [...lines, '', ...notes.map(printable), ...(linux ? ['', linuxText(linux)] : [])].join('\n');
  };
  const report = joinReplays(replays.map((replay) => replay.report));
  deliver({ ...report, ...(linux && { linux }) }, { ...APP_FORMS, text }, config);
  saveDisk(config, disk);
  return EXIT[report.verdict];
}

function lineOf(name: string, { verdict, failures: [failure], modes: [mode] }: AppReport, colour: boolean): string {
  const passes = `check passes on ${mode.statesChecked > 1 ? 'every state of these calls' : 'this state'}`;
  return `${verdictWord(verdict, colour)} ${printable(name)}: ${failure ? titleOfKind(failure) : (mode.reason ?? passes)}  (${describeMode(mode)})`;
}
