/** What decides a seed's result, worked out from a config. */
import { type FaultModel, UNFLUSHED_CACHE_BLOCKS } from '../../engine/disk/durability.ts';
import type { Format } from '../../engine/fs/calls.ts';
import { RULE_NAMES, type Rule, Rules, rulesOf } from '../../engine/journal/rules.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { formatMountOptions, type MountFlags, parseMountOptions } from './mount-options.ts';
import type { Config } from './schemas/config.generated.ts';

/**
 * The part of a config that decides results, with its defaults filled in and one spelling for each meaning.
 * The format is left out where it is ext3 with 1 KiB blocks, as in files from before there was a choice.
 */
export interface Simulation
  extends Required<Pick<Config, 'options' | 'disk' | 'torn' | 'maxStates' | 'journalStyle' | 'recrash' | 'ops'>>,
    Pick<Config, 'fs' | 'blockSize' | 'cacheBlocks' | 'procs'> {
  break: Rule[];
}

export interface Settings {
  readonly simulation: Simulation;
  readonly format: Format;
  readonly mount: MountFlags;
  readonly faults: FaultModel;
  readonly rules: Rules;
  /** A lower bound than the contract's own on the search through the orders of a history. */
  readonly maxConfigurations?: number;
}

const DEFAULT_OPS = 30;
export const DEFAULT_MAX_STATES = 1_000_000;

export function formatOf({
  fs = 'ext3',
  blockSize = fs === 'ext3' ? 1024 : 4096,
}: Pick<Config, 'fs' | 'blockSize'>): Format {
  return { fs, blockSize };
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
      recrash: config.recrash ?? 'share',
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
