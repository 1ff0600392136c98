/** What decides a seed's result, worked out from a config. */
import { type FaultModel, UNFLUSHED_CACHE_BLOCKS } from '../../engine/disk/durability.ts';
import type { Format } from '../../engine/fs/calls.ts';
import { needsFaults, RULE_NAMES, type Rule, Rules, rulesOf } from '../../engine/journal/rules.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { isKernelOnly, isSimulated, type KernelOnlyFs } from './modes.ts';
import { formatMountOptions, type MountFlags, parseMountOptions } from './mount-options.ts';
import type { Config } from './schemas/config.generated.ts';
import { DEFAULT_SAMPLES, FAULT_KINDS, parseFaults } from './values.ts';

/**
 * The part of a config that decides results, with its defaults filled in and one spelling for each meaning.
 * The format is left out where it is ext3 with 1 KiB blocks, as in files from before there was a choice.
 */
export interface Simulation
  extends Required<Pick<Config, 'options' | 'disk' | 'torn' | 'maxStates' | 'journalStyle' | 'ops'>>,
    Pick<Config, 'cacheBlocks' | 'procs' | 'samples'>,
    Partial<Pick<Format, 'blockSize'>> {
  fs?: Format['fs'] | KernelOnlyFs;
  recrash: Extract<Config['recrash'], string>;
  break: Rule[];
  /** Set if the disk fails one of the journal's writes. */
  faults?: 'eio';
}

export interface Settings {
  readonly simulation: Simulation;
  readonly format: Format;
  readonly mount: MountFlags;
  readonly faults: FaultModel;
  readonly rules: Rules;
  /** The file system, if it is one that only a kernel has. `format` and `mount` are then ext4's, whose seeds it gets. */
  readonly kernelOnly?: KernelOnlyFs;
  /** A lower bound than the contract's own on the search through the orders of a history. */
  readonly maxConfigurations?: number;
}

const DEFAULT_OPS = 30;
export const DEFAULT_MAX_STATES = 1_000_000;

export function formatOf({
  fs = 'ext3',
  blockSize = fs === 'ext3' ? 1024 : 4096,
}: Pick<Config, 'fs' | 'blockSize'>): Format {
  if (isSimulated(fs)) return { fs, blockSize };
  const what = isKernelOnly(fs)
    ? 'has no simulated disk. "powercut linux" and "litmus --linux" run it on a real kernel'
    : 'is a model for "powercut app" and "exec", and has no disk';
  throw new InputError(`"${fs}" ${what}. Give ext3 or ext4 here.`);
}

export function failsWrites({ simulation }: Settings): boolean {
  return simulation.faults !== undefined;
}

/** A broken rule about failed writes brings those with it, since nothing could show it otherwise. */
function wantsFaults({ faults }: Config, broken: readonly Rule[], { asyncCommit }: MountFlags): boolean {
  const kinds = parseFaults(faults);
  const other = kinds.length === FAULT_KINDS.length ? undefined : kinds.find((kind) => kind !== 'eio');
  if (other !== undefined)
    throw new InputError(`The fault "${other}" is for "powercut app" and "exec". The simulated disk has only "eio".`);
  const isWanted = kinds.length > 0 || broken.some(needsFaults);
  if (isWanted && asyncCommit)
    throw new InputError(
      'Failed writes cannot be tried with journal_async_commit: Linux itself does not keep its promises there. Leave one of them out.',
    );
  return isWanted;
}

export function settingsOf(config: Config): Settings {
  const format = formatOf(config);
  const mount = parseMountOptions(config.options ?? '', format.fs);
  const { disk = 'honest', torn = false, cacheBlocks, procs } = config;
  const broken = RULE_NAMES.filter((rule) => [config.break].flat().includes(rule));
  const foreign = broken.find((rule) => !rulesOf(format.fs).includes(rule));
  if (foreign !== undefined)
    throw new InputError(`The rule "${foreign}" is about extents, which ext3 lacks. Add --fs ext4.`);
  const flushesWork = mount.barrier && disk !== 'lying';
  return {
    simulation: {
      ...((format.fs !== 'ext3' || format.blockSize !== 1024) && format),
      options: formatMountOptions(mount, format.fs),
      disk,
      torn,
      ...(cacheBlocks === undefined ? {} : { cacheBlocks }),
      maxStates: config.maxStates ?? DEFAULT_MAX_STATES,
      journalStyle: config.journalStyle ?? 'ext3',
      break: broken,
      ...(wantsFaults(config, broken, mount) && { faults: 'eio' as const }),
      recrash: typeof config.recrash === 'string' ? config.recrash : 'share',
      ops: config.ops ?? DEFAULT_OPS,
      ...(procs === undefined ? {} : { procs }),
    },
    format,
    mount,
    faults: {
      disk,
      torn,
      cacheBlocks: cacheBlocks ?? (flushesWork ? Number.POSITIVE_INFINITY : UNFLUSHED_CACHE_BLOCKS),
    },
    rules: new Rules(broken),
  };
}

/** For a real kernel, which also has other file systems. Their mount options go to it as they are. */
export function kernelSettingsOf(config: Config): Settings {
  const { fs, blockSize = 4096, options = '', samples = DEFAULT_SAMPLES } = config;
  if (!isKernelOnly(fs)) return settingsOf(config);
  if (blockSize !== 4096) throw new InputError(`${fs} is tried only with 4 KiB blocks. Leave out --block-size.`);
  const settings = settingsOf({ ...config, fs: 'ext4', options: '' });
  return { ...settings, kernelOnly: fs, simulation: { ...settings.simulation, fs, options, samples } };
}
