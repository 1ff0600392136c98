import { resolve } from 'node:path';
import type { Command } from 'commander';
import { InputError } from '../../../engine/sim/errors.ts';
import { plural } from '../../../reports/plain-text.ts';
import { traceText } from '../../../reports/trace-text.ts';
import { pathWord } from '../../io/conversion.ts';
import { ImageFile } from '../../io/image-file.ts';
import { checkOutputs, writeJson } from '../../io/output.ts';
import { checkTrace } from '../../real/check-trace.ts';
import { importTrace } from '../../real/import-trace.ts';
import { Progress } from '../../real/progress.ts';
import { openWriteLog } from '../../real/write-log.ts';
import { EXIT } from '../exit-codes.ts';
import { configOf } from '../flags.ts';
import { partitionField, writeFileSystem } from '../partition-outputs.ts';
import { notice, show } from '../terminal.ts';

/** Every state reads the base image's metadata again. */
const CACHE_FACTOR = 16;

export async function main(command: Command): Promise<number> {
  const started = performance.now();
  const [basePath, logPath] = command.args;
  const config = configOf(command);
  const { image, json, partition } = config;
  checkOutputs([image, json], [basePath, logPath, command.opts().config]);
  const progress = new Progress(notice);
  const opening = ImageFile.open(basePath, { partition, cacheFactor: CACHE_FACTOR });
  const base = await progress.during(opening, `still reading ${basePath}`);
  base.notices.forEach(notice);
  const imported = importTrace(base, await progress.during(openWriteLog(logPath), `still reading ${logPath}`));
  const { outside } = imported;
  const place = base.partition && `partition ${base.partition.number}`;
  if (outside > 0) notice(`Left out what ${plural(outside, 'log entry', 'log entries')} wrote outside ${place}.`);
  // A pass would say nothing about the kernel.
  if (imported.trace.writes.length === 0) {
    const hint = outside > 0 ? ' If only the partition was logged, the base image must be a copy of that alone.' : '';
    throw new InputError(
      `${logPath} holds no writes${place ? ` to ${place}` : ''}, so there is nothing to check.${hint}`,
    );
  }
  let states = 0;
  const describe = (): string => `${plural(states, 'state')} checked so far`;
  const { report: result, crashed } = checkTrace(imported, config, () => {
    progress.step(describe);
    states++;
  });
  const report = {
    ...result,
    ...partitionField(base),
    timing: { seconds: Math.round(performance.now() - started) / 1000 },
  };
  if (image !== undefined && crashed !== undefined) writeFileSystem(image, progress.writing(image, crashed), base);
  if (json !== undefined) writeJson(json, report);
  show(traceText(report), [json]);
  if (image !== undefined && crashed === undefined) notice(`There is no finding, so ${image} was not written.`);
  else if (image !== undefined) {
    const word = pathWord(resolve(image));
    show(`\nThe first finding's disk is written. To confirm: e2fsck -y -E journal_only ${word}; e2fsck -fn ${word}`, [
      json,
    ]);
  }
  return EXIT[report.verdict];
}
