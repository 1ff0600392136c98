/** Has a kernel mount a crashed disk, which recovers it, and lists what it shows. The disk may be damaged in any way. */
import type { BlockNumber, BlockReader } from '../../../engine/disk/block.ts';
import { errnoName } from './abi.ts';
import { messagesOf } from './file-systems.ts';
import { endsIn, imageAfter, inTurn, type Kernel } from './kernel.ts';
import { listing } from './listing.ts';
import { KernelLost } from './machine.ts';
import { COPY, DISK, MOUNT_POINT, type Mounting, mounting, READ_MESSAGES, UNMOUNT } from './mounting.ts';
import type { Ended } from './protocol.ts';
import { checkDisk } from './tools.ts';

export interface KernelRecovery {
  /** The error of a mount that failed. */
  readonly refusal?: string | undefined;
  /** For `decodeListing`. */
  readonly listing: Buffer;
  /** What the file system logged. */
  readonly messages: string[];
  /** The blocks of the crashed disk that all this depends on, in the order in which they were read, if that is known. */
  readonly reads: readonly BlockNumber[] | undefined;
  /** What fsck said of the disk afterwards, if it was asked. */
  readonly complaints?: string[] | undefined;
}

/** After 'stay mounted', the kernel is of no further use. */
export async function recoverOnLinux(
  kernel: Kernel,
  crashed: BlockReader,
  how: Mounting,
  then: 'unmount' | 'unmount and fsck' | 'stay mounted' = 'unmount',
): Promise<KernelRecovery> {
  const { fs, top } = how;
  await kernel.load(fs);
  const usesCopy = fs.readsAll && then === 'unmount';
  if (usesCopy) await kernel.loadCopy();
  const steps = [
    mounting(how, usesCopy ? COPY.device : DISK),
    listing(MOUNT_POINT + top),
    ...(then === 'stay mounted' ? [] : [UNMOUNT]),
  ];
  const log = await kernel.exchange([
    kernel.inserting(crashed, { logsWrites: then === 'unmount and fsck' }),
    ...(usesCopy ? [{ verb: 'copy', file: COPY.file } as const] : []),
    inTurn([READ_MESSAGES, ...steps, READ_MESSAGES]),
    ...(usesCopy ? [] : [{ verb: 'reads' } as const]),
  ]);
  const [, mounted, listed, ...rest] = endsIn(log) as Ended[];
  const messages = messagesOf(fs, (rest.pop() as Ended).bytes);
  const reads = log.find((entry) => entry.kind === 'reads')?.blocks;
  if (mounted.result < 0) return { refusal: errnoName(mounted.result), listing: Buffer.alloc(0), messages, reads };
  if (rest[0]?.result < 0) throw new KernelLost(`failed in umount with ${errnoName(rest[0].result)}`);
  const complaints =
    then === 'unmount and fsck' ? await checkDisk(kernel.folder, fs, imageAfter(crashed, log)) : undefined;
  return { listing: listed.bytes, messages, reads, complaints };
}

/** fsck takes as long as many mounts. */
const STATES_FOR_EACH_FSCK = 50;
const MOST_ERRORS = 3;

/** For the nth state of a campaign. Of the kernel's log, it keeps only what tells of damage. */
export async function recoverState(
  kernel: Kernel,
  crashed: BlockReader,
  how: Mounting,
  nth: number,
): Promise<Omit<KernelRecovery, 'messages'> & { readonly errors?: string[] }> {
  // The first state is the disk as it was before the run.
  const then = nth % STATES_FOR_EACH_FSCK === 1 ? 'unmount and fsck' : 'unmount';
  const { messages, ...recovery } = await recoverOnLinux(kernel, crashed, how, then);
  const errors = messages.filter((message) => how.fs.errors.test(message));
  const told =
    errors.length === 0 && recovery.refusal !== undefined ? messages.slice(-MOST_ERRORS) : errors.slice(0, MOST_ERRORS);
  return { ...recovery, ...(told.length > 0 && { errors: told }) };
}
