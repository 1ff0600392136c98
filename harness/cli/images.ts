/** What recover and trace have in common: reading and writing large images, which may be one partition of a disk. */

import type { BlockReader } from '../../engine/disk/block.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { grouped } from '../../reports/plain-text.ts';
import type { RecoveryReport } from '../../reports/recovery.generated.ts';
import { writeImageInTurns } from '../campaign/outputs.ts';
import type { ImageFile } from '../input/disks/image-file.ts';
import { hosting } from './host.ts';
import { ProgressDisplay } from './progress.ts';
import { noteUnwritten, notice } from './terminal.ts';

/** Asking the clock costs more than reading a block of zeros. */
const READS_PER_UPDATE = 1024;

/** For an input that may have to be unpacked first. */
export async function opening<File>(path: string, open: Promise<File>): Promise<File> {
  const display = new ProgressDisplay();
  display.update({ done: 0, noun: 'files read', detail: `still reading ${path}` });
  return open.finally(() => display.stop());
}

/** Shows how many blocks `use` has read. It does not yield, and Ctrl-C ends it as it would any program. */
export function showingReads<Result>(image: BlockReader, use: (image: BlockReader) => Result): Result {
  let display: ProgressDisplay | undefined = new ProgressDisplay();
  let done = 0;
  const read: BlockReader['read'] = (block) => {
    if (++done % READS_PER_UPDATE === 0) display?.update({ done, noun: 'blocks read' });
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

/** The partition alone is written, since that is what e2fsck, debugfs and mount take. */
export async function writeFileSystem(
  path: string,
  image: BlockReader,
  { partition }: ImageFile,
): Promise<'written' | 'failed' | 'interrupted'> {
  const outcome = await hosting(async ({ signal, onProgress }) => {
    for (const done of writeImageInTurns(path, image)) {
      onProgress?.({ done, total: image.blockCount, noun: 'blocks written' });
      await new Promise(setImmediate);
      if (signal?.aborted) return 'interrupted';
    }
    return 'written';
  }).catch((error: unknown) => {
    if (!(error instanceof InputError)) throw error;
    noteUnwritten(error);
    return 'failed' as const;
  });
  if (outcome === 'interrupted') notice(`interrupted, so ${path} was not written.`);
  if (outcome === 'written' && partition !== undefined) {
    const { number, start } = partition;
    notice(
      `${path} holds partition ${number} alone, not the whole disk. On the disk it starts at byte ${grouped(start)}.`,
    );
  }
  return outcome;
}
