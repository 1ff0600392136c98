import { resolve } from 'node:path';
import type { Command } from 'commander';
import { InputError } from '../../../engine/sim/errors.ts';
import { plural } from '../../../reports/plain-text.ts';
import { traceText } from '../../../reports/trace-text.ts';
import { checkTrace } from '../../campaign/trace.ts';
import { pathWord } from '../../input/disks/conversion.ts';
import { ImageFile } from '../../input/disks/image-file.ts';
import { openWriteLog } from '../../input/disks/write-log.ts';
import { importTrace } from '../../record/block-log.ts';
import { deliver } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { hosting } from '../host.ts';
import { opening, partitionField, writeFileSystem } from '../images.ts';
import { checkFiles, configOf } from '../options.ts';
import { notice, show, streamBeside } from '../terminal.ts';

/** Every state reads the base image's metadata again. */
const CACHE_FACTOR = 16;

export async function main(command: Command): Promise<number> {
  const started = performance.now();
  const [basePath, logPath] = command.args;
  const config = configOf(command);
  const { image, json, partition } = config;
  checkFiles(command, config, [basePath, logPath]);
  const base = await opening(basePath, ImageFile.open(basePath, { partition, cacheFactor: CACHE_FACTOR }));
  base.notices.forEach(notice);
  const imported = importTrace(base, await opening(logPath, openWriteLog(logPath)));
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
  const { report: result, crashed } = await hosting((host) => checkTrace(imported, config, host));
  const report = {
    ...result,
    ...partitionField(base),
    timing: { seconds: Math.round(performance.now() - started) / 1000 },
  };
  deliver(report, { text: traceText }, config);
  if (image !== undefined && crashed === undefined) notice(`There is no finding, so ${image} was not written.`);
  if (image !== undefined && crashed !== undefined && (await writeFileSystem(image, crashed, base)) === 'written') {
    const word = pathWord(resolve(image));
    const hint = `The first finding's disk is written. To confirm: e2fsck -y -E journal_only ${word}; e2fsck -fn ${word}`;
    show(`\n${hint}`, streamBeside([json]));
  }
  return EXIT[report.verdict];
}
