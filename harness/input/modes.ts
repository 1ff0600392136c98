/** How a report or a repro file names one model of programs with its settings. */
import type { FaultModel } from '../../engine/disk/durability.ts';
import type { Format, FsType } from '../../engine/fs/calls.ts';

export interface Mode {
  readonly format: { readonly fs: string; readonly blockSize: Format['blockSize'] };
  /** A model with no simulated disk has empty `options`, and no `disk`. */
  readonly simulation: { readonly options: string; readonly disk?: FaultModel['disk']; readonly torn: boolean };
  /** The release of the real kernel, if the program runs on one. */
  readonly kernel?: string | undefined;
}

/** The file systems that the engine can put on the simulated disk. */
export const SIMULATED: readonly FsType[] = ['ext3', 'ext4'];

/** Those that only a real kernel can run and recover. */
export const KERNEL_ONLY = ['xfs', 'btrfs', 'f2fs'] as const;

export type KernelOnlyFs = (typeof KERNEL_ONLY)[number];

export function isKernelOnly(fs: string | undefined): fs is KernelOnlyFs {
  return KERNEL_ONLY.some((each) => each === fs);
}

export function isSimulated(fs: string): fs is FsType {
  return (SIMULATED as readonly string[]).includes(fs);
}
