/** Makes the disk that a run starts from, where powercut's own mkfs cannot. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import { errnoName } from './abi.ts';
import { messagesOf } from './file-systems.ts';
import { demandSuccess, endsIn, imageAfter, inTurn, type Kernel } from './kernel.ts';
import { entering, LEAVE, type Mounting, mounting, READ_MESSAGES, refusedMount, UNMOUNT } from './mounting.ts';
import type { Ended, Step } from './protocol.ts';
import { formatDisk } from './tools.ts';

/** The real mkfs formats it. Then the calls run, with the disk as their root, and it is unmounted. */
export async function prepareDisk(
  kernel: Kernel,
  how: Mounting,
  calls: readonly Step[],
  mebibytes?: number,
): Promise<BlockReader> {
  const formatted = await formatDisk(kernel.folder, how.fs, mebibytes);
  await kernel.load(how.fs);
  const first = await kernel.exchange([
    kernel.inserting(formatted),
    inTurn([READ_MESSAGES, mounting(how), READ_MESSAGES]),
  ]);
  const [, { result }, { bytes }] = endsIn(first) as Ended[];
  if (result < 0) throw refusedMount(how.options, [errnoName(result), ...messagesOf(how.fs, bytes)].join('\n  '));
  const steps = [...entering(''), ...calls, ...LEAVE, UNMOUNT];
  const second = await kernel.exchange([inTurn(steps)]);
  demandSuccess(steps, second);
  return imageAfter(formatted, [...first, ...second]);
}
