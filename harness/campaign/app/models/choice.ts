/** Chooses the models that a config asks for. */
import { InputError } from '../../../../engine/sim/errors.ts';
import { parseFsList, RULE_SETS } from '../../../explore/file-systems.ts';
import { isDerivable } from '../../../explore/program/ext-history.ts';
import { isKernelOnly, isSimulated } from '../../../input/modes.ts';
import { readMountOptions } from '../../../input/mount-options.ts';
import type { Config } from '../../../input/schemas/config.generated.ts';
import { settingsOf } from '../../../input/settings.ts';
import { kernelFileSystem } from '../../../record/linux/file-systems.ts';
import { diskModel } from './disk-model.ts';
import { kernelModel } from './kernel-model.ts';
import type { Model } from './model.ts';
import { ruleModel } from './rule-model.ts';

const EXT4_DEFAULTS = 'data=ordered,delalloc';
/** From the safest to the least safe. */
const MODES = [
  'data=journal',
  'data=ordered,nodelalloc',
  EXT4_DEFAULTS,
  'data=ordered,delalloc,noauto_da_alloc',
  'data=writeback,nodelalloc',
];

export function modesOf(config: Config): Config[] {
  const { fs, options, linux } = config;
  const names = fs === undefined ? [linux ? 'ext4' : undefined] : parseFsList(fs).split(',');
  if (linux) return names.map((name) => ({ fs: name, options, linux }));
  // Mount options are for those in a list that have any.
  const hasOptions = names.some((name) => name === undefined || isSimulated(name));
  return names.flatMap((name) =>
    modesOn(name, { ...config, options: hasOptions && !isSimulated(name ?? 'ext3') ? undefined : options }),
  );
}

/** Without a choice of file system, options about delayed allocation mean ext4, as they would to anyone on Linux. */
function modesOn(fs: string | undefined, { options, blockSize = 4096 }: Config): Config[] {
  if (fs !== undefined && !isSimulated(fs)) return [{ fs, blockSize, options }];
  return (options === undefined ? MODES : [options]).map((mode) => {
    const { delalloc, autoDaAlloc, dioreadNolock, checksum } = readMountOptions(mode);
    // Only ext3 can have checksum v1.
    const meansExt4 = ((delalloc ?? autoDaAlloc !== undefined) || dioreadNolock !== undefined) && checksum !== 'v1';
    return { fs: fs ?? (meansExt4 ? 'ext4' : 'ext3'), blockSize, options: mode };
  });
}

/** The order in which modes are searched: first what most Linux machines run, and then the others as they stand. */
export function likeliestFirst(models: readonly Model[]): Model[] {
  const rankOf = ({ simulation }: Model): number => Number(simulation.options !== EXT4_DEFAULTS);
  return models.toSorted((left, right) => rankOf(left) - rankOf(right));
}

/** Whether a mode's states follow from rules. Those that come from a walk of the simulated disk have no plain states. */
export function isDerivedMode(config: Config): boolean {
  return RULE_SETS.some(({ fs }) => fs === config.fs) || isDerivable(settingsOf(config));
}

/** For one of those modes, or the config of a repro file. */
export function modelOf(config: Config): Model {
  const rules = RULE_SETS.find(({ fs }) => fs === config.fs);
  if (config.linux && kernelFileSystem(config.fs ?? 'ext4') === undefined)
    throw new InputError(`"${config.fs}" is only a model, so it cannot be used with --linux.`);
  if (config.linux) return kernelModel(config);
  if (rules === undefined && isKernelOnly(config.fs))
    throw new InputError(`There is no model of ${config.fs}. "powercut exec --linux" runs a program on the real one.`);
  return rules === undefined ? diskModel(settingsOf(config)) : ruleModel(rules, config);
}
