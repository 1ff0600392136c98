/** What decides a seed's result, worked out from a config. */
import { type FaultModel, UNFLUSHED_CACHE_BLOCKS } from '../../engine/disk/durability.ts';
import { RULE_NAMES, type Rule, Rules } from '../../engine/journal/rules.ts';
import type { Config } from './config.generated.ts';
import { formatMountOptions, type MountFlags, parseMountOptions } from './mount-options.ts';

/** The part of a config that decides results, with its defaults filled in and one spelling for each meaning. */
export interface Simulation
  extends Required<Pick<Config, 'options' | 'disk' | 'torn' | 'maxStates' | 'journalStyle' | 'recrash' | 'ops'>>,
    Pick<Config, 'cacheBlocks' | 'procs'> {
  break: Rule[];
}

export interface Settings {
  readonly simulation: Simulation;
  readonly mount: MountFlags;
  readonly faults: FaultModel;
  readonly rules: Rules;
  /** A lower bound than the contract's own on the search through the orders of a history. */
  readonly maxConfigurations?: number;
}

export const DEFAULT_OPS = 30;
export const DEFAULT_MAX_STATES = 1_000_000;

export function settingsOf(config: Config): Settings {
  const mount = parseMountOptions(config.options ?? '');
  const { disk = 'honest', torn = false, cacheBlocks, procs } = config;
  const broken = RULE_NAMES.filter((rule) => [config.break].flat().includes(rule));
  const flushesWork = mount.barrier && disk !== 'lying';
  return {
    simulation: {
      options: formatMountOptions(mount),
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
    mount,
    faults: {
      disk,
      torn,
      cacheBlocks: cacheBlocks ?? (flushesWork ? Number.POSITIVE_INFINITY : UNFLUSHED_CACHE_BLOCKS),
    },
    rules: new Rules(broken),
  };
}
