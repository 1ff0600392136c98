/** What `replay` can do with the crashed disk: write it to a file, and have a real kernel mount it. */
import type { LinuxMount } from '../../../reports/report.generated.ts';
import { writeImage } from '../../campaign/outputs.ts';
import { mountOnLinux } from '../../campaign/replay/on-linux.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import type { CrashedDisk } from '../../judge/linux-tree.ts';
import { findInstallation } from '../../record/linux/installation.ts';
import { withMountableLog } from '../../record/linux/mountable-log.ts';
import { hosting } from '../host.ts';
import { notice, tryToWrite } from '../terminal.ts';

/** The flag that asks for the disk, if one does. */
export function diskFlag({ image, linux }: Config): string | undefined {
  return linux ? '--linux' : image === undefined ? undefined : '--image';
}

export async function askLinux(config: Config, disk: CrashedDisk | undefined): Promise<LinuxMount | undefined> {
  if (!config.linux || disk === undefined) return undefined;
  const mount = await hosting((host) => mountOnLinux(disk, findInstallation(config.kernel), host));
  if (mount === undefined) notice('interrupted, so Linux was not asked.');
  return mount;
}

export function saveDisk(config: Config, disk: CrashedDisk | undefined): void {
  const { image } = config;
  if (diskFlag(config) !== undefined && disk === undefined) notice(`there is no crashed disk for ${diskFlag(config)}.`);
  else if (image !== undefined && disk !== undefined) tryToWrite(() => writeImage(image, withMountableLog(disk.image)));
}
