/** The model of ext3 or ext4 under one set of mount options. The simulated disk can leave each of its states. */
import { InputError } from '../../../../engine/sim/errors.ts';
import { sceneOnDisk } from '../../../explain/program/disk-scene.ts';
import { CrashMisfit } from '../../../explain/program/scene.ts';
import type { Settings } from '../../../input/settings.ts';
import { shapeOf } from '../../../record/program/program.ts';
import { DiskSource } from './disk-source.ts';
import type { Model } from './model.ts';

export function diskModel(settings: Settings): Model {
  const { format, simulation } = settings;
  return {
    format,
    simulation,
    title: 'this mode',
    traits: {
      copiesOnWrite: false,
      syncsAreNarrow: false,
      bug: settings.mount.delalloc ? 'sync-past-size' : undefined,
    },
    *sourceOf(campaign, loaded, seed, contents) {
      // Even where the states have to come from the simulated disk, the rules say which calls the model can represent.
      return new DiskSource(campaign, loaded, yield* loaded.historyOn(settings), settings, seed, contents);
    },
    *reproduce(given, prepared, contents, listing) {
      if (!('crash' in given.where)) throw new CrashMisfit();
      return yield* sceneOnDisk(given, settings, given.where, yield* prepared.startOn(format), contents, listing);
    },
    crashIn({ schedule, crash }) {
      if (schedule === undefined || crash === undefined)
        throw new InputError('"schedule" and "crash" are needed to say where the power fails.');
      return { schedule, crash };
    },
    diskFor: (program) => shapeOf(program, format.blockSize),
  };
}
