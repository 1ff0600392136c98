/** Makes the disk that a run starts from, where powercut's own mkfs cannot. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import { errnoName } from './abi.ts';
import { messagesOf } from './file-systems.ts';
import { demandSuccess, endsIn, imageAfter, inTurn, type Kernel } from './kernel.ts';
import { entering, LEAVE, type Mounting, mounting, READ_MESSAGES, refusedMount, UNMOUNT } from './mounting.ts';
import type { Ended, GuestCall } from './protocol.ts';

/** The calls run with a formatted disk as their root, and then it is unmounted. */
export async function prepareDisk(
  kernel: Kernel,
  formatted: BlockReader,
  how: Mounting,
  calls: readonly GuestCall[],
): Promise<BlockReader> {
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
