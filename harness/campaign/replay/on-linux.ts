/** `replay --linux`: a real kernel mounts the crashed disk. The host's own kernel never sees it. */
import type { LinuxMount } from '../../../reports/report.generated.ts';
import { type CrashedDisk, compareTrees } from '../../judge/linux-tree.ts';
import type { Installation } from '../../record/linux/installation.ts';
import { type Listing, listOnLinux } from '../../record/linux/listing.ts';
import { KernelLost } from '../../record/linux/machine.ts';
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
    const options = `data=${disk.settings.mount.data}`;
    const listing = await kernels
      .use((kernel) => listOnLinux(kernel, disk.image, options))
      .catch((error: unknown): Listing => {
        if (!(error instanceof KernelLost)) throw error;
        const [how, ...messages] = error.message.split('\n');
        return { refusal: `the kernel ${how}`, entries: [], messages: messages.map((line) => line.trim()) };
      });
    return compareTrees(disk, kernels.release, listing);
  });
}
