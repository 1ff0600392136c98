/** What recover and trace add to their outputs when the file system is one partition of a disk. */
import type { BlockReader } from '../../engine/disk/block.ts';
import { grouped } from '../../reports/plain-text.ts';
import type { RecoveryReport } from '../../reports/recovery.generated.ts';
import type { ImageFile } from '../io/image-file.ts';
import { writeImage } from '../io/output.ts';
import { notice } from './terminal.ts';

export function partitionField({ partition }: ImageFile): Pick<RecoveryReport, 'partition'> {
  if (partition === undefined) return {};
  const { number, start, size, name } = partition;
  return { partition: { number, start, size, ...(name !== '' && { name }) } };
}

/** The partition alone is written, since that is what e2fsck, debugfs and mount take. */
export function writeFileSystem(path: string, image: BlockReader, { partition }: ImageFile): void {
  writeImage(path, image);
  if (partition === undefined) return;
  const { number, start } = partition;
  notice(
    `${path} holds partition ${number} alone, not the whole disk. On the disk it starts at byte ${grouped(start)}.`,
  );
}
