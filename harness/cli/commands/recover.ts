import type { Command } from 'commander';
import { plural } from '../../../reports/plain-text.ts';
import { recoveryText } from '../../../reports/recovery-text.ts';
import { subjectOf } from '../../io/conversion.ts';
import { ImageFile } from '../../io/image-file.ts';
import { checkOutputs, writeJson } from '../../io/output.ts';
import { Progress } from '../../real/progress.ts';
import { recoverImage } from '../../real/recover-image.ts';
import { MAX_HASHED_HOLES_GIB } from '../../real/tree-rows.ts';
import { EXIT } from '../exit-codes.ts';
import { configOf } from '../flags.ts';
import { partitionField, writeFileSystem } from '../partition-outputs.ts';
import { notice, show } from '../terminal.ts';

export async function main(command: Command): Promise<number> {
  const [path] = command.args;
  const { output, json, tree, journal, partition } = configOf(command);
  checkOutputs([output, json], [path, command.opts().config]);
  const progress = new Progress(notice);
  const crashed = await progress.during(ImageFile.open(path, { partition }), `still reading ${path}`);
  crashed.notices.forEach(notice);
  const name = subjectOf(path, crashed.partition);
  const { report: result, image } = recoverImage(name, progress.checking(crashed), { tree, journal });
  const report = { ...result, ...partitionField(crashed) };
  const unhashed = report.tree?.filter(({ sha256 }) => sha256 === null).length ?? 0;
  if (unhashed > 0)
    notice(`No SHA-256 for ${plural(unhashed, 'file')}: holes are hashed up to ${MAX_HASHED_HOLES_GIB} GiB in all.`);
  if (output !== undefined) writeFileSystem(output, progress.writing(output, image), crashed);
  if (json !== undefined) writeJson(json, report);
  show(recoveryText(name, json === '-' ? { ...report, tree: undefined, journal: undefined } : report), [json]);
  return EXIT[report.verdict];
}
