/** Simulated logs are short, so that they wrap. Linux refuses those, so a disk that leaves powercut gets a longer one. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import { LayeredImage } from '../../../engine/disk/image.ts';
import { locateJournal } from '../../../engine/fs/recovery/locate-journal.ts';
import { parseJournalSuperblock, withLength } from '../../../engine/journal/superblock.ts';

/** The journal's inode always has this many blocks, so nothing else on the disk has to move. */
export const LINUX_LOG_BLOCKS = 1024;

/** From its start on, the longer ring reads as the short one did. No checksum covers a block's place in the log. */
export function withMountableLog(crashed: BlockReader): BlockReader {
  const location = locateJournal(crashed);
  const log = 'problem' in location ? undefined : location.log;
  if (log === undefined || log.length < LINUX_LOG_BLOCKS) return crashed;
  const superblock = crashed.read(log[0]).parse(parseJournalSuperblock);
  if ('problem' in superblock || superblock.length >= LINUX_LOG_BLOCKS) return crashed;

  const { first, start, length } = superblock;
  const image = new LayeredImage(crashed);
  image.write(log[0], withLength(crashed.read(log[0]), LINUX_LOG_BLOCKS));
  const homeIn = (ringEnd: number, steps: number): number => log[first + ((start - first + steps) % (ringEnd - first))];
  for (let steps = 0; start !== 0 && steps < length - first; steps++)
    image.write(homeIn(LINUX_LOG_BLOCKS, steps), crashed.read(homeIn(length, steps)));
  return image;
}
