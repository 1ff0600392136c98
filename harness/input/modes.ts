/** How a report or a repro file names one model of programs with its settings. */
import type { FaultModel } from '../../engine/disk/durability.ts';
import type { Format, FsType } from '../../engine/fs/calls.ts';

export interface Mode {
  readonly format: { readonly fs: string; readonly blockSize: Format['blockSize'] };
  /** A model with no simulated disk has empty `options`, and no `disk`. */
  readonly simulation: { readonly options: string; readonly disk?: FaultModel['disk']; readonly torn: boolean };
}

/** The file systems that the engine can put on the simulated disk. */
export const SIMULATED: readonly FsType[] = ['ext3', 'ext4'];

export function isSimulated(fs: string): fs is FsType {
  return (SIMULATED as readonly string[]).includes(fs);
}
