/** What recover and trace have in common: reading and writing large images, which may be one partition of a disk. */

import type { BlockReader } from '../../engine/disk/block.ts';
import { grouped } from '../../reports/plain-text.ts';
import type { RecoveryReport } from '../../reports/recovery.generated.ts';
import type { Progress } from '../campaign/campaign.ts';
import { writeImage } from '../campaign/outputs.ts';
import type { ImageFile } from '../input/disks/image-file.ts';
import { ProgressDisplay } from './progress.ts';
import { notice, tryToWrite } from './terminal.ts';

/** Asking the clock costs more than reading a block of zeros. */
const READS_PER_UPDATE = 1024;

/** For an input that may have to be unpacked first. */
export async function opening<File>(path: string, open: Promise<File>): Promise<File> {
  const display = new ProgressDisplay();
  display.update({ done: 0, noun: 'files read', detail: `still reading ${path}` });
  return open.finally(() => display.stop());
}

/** Shows how many blocks `use` has read. It does not yield, and Ctrl-C ends it as it would any program. */
export function showingReads<Result>(
  image: BlockReader,
  count: Pick<Progress, 'noun' | 'total'>,
  use: (image: BlockReader) => Result,
): Result {
  let display: ProgressDisplay | undefined = new ProgressDisplay();
  let done = 0;
  const read: BlockReader['read'] = (block) => {
    if (++done % READS_PER_UPDATE === 0) display?.update({ ...count, done });
    return image.read(block);
  };
  try {
    return use({ blockSize: image.blockSize, blockCount: image.blockCount, read });
  } finally {
    display.stop();
    display = undefined;
  }
}

export function partitionField({ partition }: ImageFile): Pick<RecoveryReport, 'partition'> {
  if (partition === undefined) return {};
  const { number, start, size, name } = partition;
  return { partition: { number, start, size, ...(name !== '' && { name }) } };
}

/** The partition alone is written, since that is what e2fsck, debugfs and mount take. Returns whether it was. */
export function writeFileSystem(path: string, image: BlockReader, { partition }: ImageFile): boolean {
  const count = { noun: 'blocks written', total: image.blockCount };
  const isWritten = tryToWrite(() => showingReads(image, count, (watched) => writeImage(path, watched)));
  if (isWritten && partition !== undefined) {
    const { number, start } = partition;
    notice(
      `${path} holds partition ${number} alone, not the whole disk. On the disk it starts at byte ${grouped(start)}.`,
    );
  }
  return isWritten;
}
