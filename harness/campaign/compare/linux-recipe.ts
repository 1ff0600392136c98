/** How to get a row on real Linux, worked out from its settings. Checked against Linux 6.1 and mke2fs 1.47. */
import type { Format } from '../../../engine/fs/calls.ts';
import type { LinuxRecipe } from '../../../reports/compare-result.generated.ts';
import { linuxRefusalOf, type MountFlags } from '../../input/mount-options.ts';
import type { Settings } from '../../input/settings.ts';

/** The disk's behaviour is no part of a recipe: no option makes a disk lie or tear a block. */
export function linuxRecipe({ simulation, format, mount }: Settings): LinuxRecipe {
  if (simulation.journalStyle === 'xv6') return { status: 'none', note: 'Linux has no xv6 journal.' };
  if (simulation.break.length > 0) return { status: 'none', note: 'No option breaks a rule as --break does.' };
  // The mount option only turns a checksum on. Linux then takes v3 with metadata_csum, and v1 without.
  const addsMetadataCsum = format.fs === 'ext3' && mount.checksum === 'v3';
  const commands = {
    mke2fs: `mke2fs -t ${format.fs} -b ${format.blockSize}${addsMetadataCsum ? ' -O metadata_csum' : ''}`,
    mount: mountCommand(format, mount),
  };
  const refusal = linuxRefusalOf(mount);
  if (refusal !== undefined) return { status: 'refused', ...commands, note: refusal };
  if (!addsMetadataCsum) return { status: 'mounts', ...commands };
  return { status: 'nearest', ...commands, note: 'v3 comes only with checksums on the metadata too.' };
}

/** Names only what differs from the defaults that Linux has for this file system and this -t. */
function mountCommand({ fs, blockSize }: Format, mount: MountFlags): string {
  const { data, checksum, asyncCommit, delalloc, dioreadNolock, commitSeconds } = mount;
  // With -t ext3, Linux refuses checksums and delalloc. With -t ext4 it mounts an ext3 too, but with delalloc on.
  const type = fs === 'ext3' && checksum === 'none' && !delalloc ? 'ext3' : 'ext4';
  const options = [
    `data=${data}`,
    !mount.barrier && 'barrier=0',
    checksum === 'v1' && !asyncCommit && 'journal_checksum',
    checksum === 'none' && fs === 'ext4' && 'nojournal_checksum',
    asyncCommit && 'journal_async_commit',
    commitSeconds !== undefined && `commit=${commitSeconds}`,
    type === 'ext4' && data !== 'journal' && !delalloc && 'nodelalloc',
    // It is the default only where a block is as large as a page.
    dioreadNolock && blockSize !== 4096 && 'dioread_nolock',
    fs === 'ext4' && delalloc && !dioreadNolock && 'dioread_lock',
    !mount.autoDaAlloc && 'noauto_da_alloc',
  ];
  return `mount -t ${type} -o ${options.filter(Boolean).join(',')}`;
}
