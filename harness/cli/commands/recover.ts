import type { Command } from 'commander';
import { plural } from '../../../reports/plain-text.ts';
import { recoveryText } from '../../../reports/recovery-text.ts';
import { subjectOf } from '../../input/disks/conversion.ts';
import { ImageFile } from '../../input/disks/image-file.ts';
import { recoverImage } from '../../judge/real-disks/recover-image.ts';
import { MAX_HASHED_HOLES_GIB } from '../../judge/real-disks/tree-rows.ts';
import { deliver } from '../deliver.ts';
import { EXIT } from '../exit-codes.ts';
import { opening, partitionField, showingReads, writeFileSystem } from '../images.ts';
import { checkFiles, configOf } from '../options.ts';
import { notice } from '../terminal.ts';

export async function main(command: Command): Promise<number> {
  const [path] = command.args;
  const config = configOf(command);
  const { output, json, tree, journal, partition } = config;
  checkFiles(command, config, [path]);
  const crashed = await opening(path, ImageFile.open(path, { partition }));
  crashed.notices.forEach(notice);
  const name = subjectOf(path, crashed.partition);
  const { report: result, image } = showingReads(crashed, (watched) => recoverImage(name, watched, { tree, journal }));
  const report = { ...result, ...partitionField(crashed) };
  const unhashed = report.tree?.filter(({ sha256 }) => sha256 === null).length ?? 0;
  if (unhashed > 0)
    notice(`No SHA-256 for ${plural(unhashed, 'file')}: holes are hashed up to ${MAX_HASHED_HOLES_GIB} GiB in all.`);
  const shown = json === '-' ? { ...report, tree: undefined, journal: undefined } : report;
  deliver(report, { text: () => recoveryText(name, shown) }, config);
  const outcome = output === undefined ? undefined : await writeFileSystem(output, image, crashed);
  return outcome === 'interrupted' && report.verdict === 'pass' ? EXIT.incomplete : EXIT[report.verdict];
}
