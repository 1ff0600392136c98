/** `replay --linux`: a real kernel mounts the crashed disk. The host's own kernel never sees it. */
import type { LinuxMount } from '../../../reports/report.generated.ts';
import { type CrashedDisk, compareTrees, type Listing } from '../../judge/linux-tree.ts';
import { KERNEL_FILE_SYSTEMS } from '../../record/linux/file-systems.ts';
import type { Installation } from '../../record/linux/installation.ts';
import { decodeListing } from '../../record/linux/listing.ts';
import { KernelLost } from '../../record/linux/machine.ts';
import { withMountableLog } from '../../record/linux/mountable-log.ts';
import { mountingOf } from '../../record/linux/mounting.ts';
import { recoverOnLinux } from '../../record/linux/recovery.ts';
import type { Host } from '../campaign.ts';
import { conductOnKernels } from '../linux/kernels.ts';

/** Undefined if it was interrupted. */
export function mountOnLinux(
  disk: CrashedDisk,
  installation: Installation,
  host: Host,
): Promise<LinuxMount | undefined> {
  return conductOnKernels(host, { installation, jobs: 1 }, async (_, kernels) => {
    // Recovery takes all else from the journal itself.
    const { settings, image } = disk;
    const ext = { fs: KERNEL_FILE_SYSTEMS.ext4, options: `data=${settings.mount.data},errors=continue`, top: '' };
    const mounting = settings.kernelOnly ? mountingOf(settings) : ext;
    const listing = await kernels
      .use((kernel) => recoverOnLinux(kernel, withMountableLog(image), mounting, 'stay mounted'))
      .then(({ refusal, listing, messages }): Listing => ({ refusal, entries: decodeListing(listing), messages }))
      .catch((error: unknown): Listing => {
        if (!(error instanceof KernelLost)) throw error;
        const [how, ...messages] = error.message.split('\n');
        return { refusal: `the kernel ${how}`, entries: [], messages: messages.map((line) => line.trim()) };
      });
    return compareTrees(disk, kernels.release, listing);
  });
}
