/** Makes a model of any RuleSet. It has no simulated disk, so it has no mount options, no image and no witness. */

import { InputError } from '../../../../engine/sim/errors.ts';
import { describeMode } from '../../../../reports/app-wording.ts';
import { sceneInRules } from '../../../explain/program/rule-scene.ts';
import { CrashMisfit } from '../../../explain/program/scene.ts';
import { FIRST } from '../../../explore/program/facts.ts';
import { plainStatesOf } from '../../../explore/program/plain-states.ts';
import { familiesOf, type RuleSet, type RuleStates } from '../../../explore/program/rule-set.ts';
import type { Mode } from '../../../input/modes.ts';
import type { Config } from '../../../input/schemas/config.generated.ts';
import { findEffects } from '../../../record/program/program.ts';
import type { LoadedProgram } from '../loaded-program.ts';
import type { Model, Source } from './model.ts';

function sourceOf(states: RuleStates, { run }: LoadedProgram['effects']): Source {
  const families = familiesOf(states);
  return {
    rules: states.walk,
    counts: { schedules: 0, crashPoints: families.length, states: BigInt(families.length) },
    feed: async () => {},
    witness: async () => {},
    plainStates: (ignored) =>
      plainStatesOf(states.walk.epochs, run, ignored, (moment, presets) => states.open(moment, FIRST, [], presets)),
    families: (ignored) => familiesOf(states, ignored),
    end: async () => ({ model: { updates: states.walk.updates, kept: [] } }),
  };
}

export function ruleModel(rules: RuleSet, { options, disk = 'honest', blockSize = 4096, torn = false }: Config): Model {
  const { fs, traits } = rules;
  if (options || disk !== 'honest')
    throw new InputError(
      `--fs ${fs} is a model with no ${options ? 'mount options' : 'disk'}. Leave out ${options ? '-o' : '--disk'}.`,
    );
  const mode: Mode = { format: { fs, blockSize }, simulation: { options: '', torn } };
  return {
    ...mode,
    title: describeMode({ fs, options: '' }),
    traits,
    *sourceOf(_campaign, { program }, _seed, contents) {
      const effects = yield* findEffects(program);
      return sourceOf(rules.statesOf(program, effects, mode, contents), effects);
    },
    *reproduce(given, _prepared, contents, listing) {
      const effects = yield* findEffects(given.program);
      if (!('model' in given.where)) throw new CrashMisfit();
      return sceneInRules(given, rules.statesOf(given.program, effects, mode, contents), given.where.model, listing);
    },
    crashIn({ model }) {
      if (model === undefined) throw new InputError('"model" is needed to say where the power fails.');
      return { model };
    },
    diskFor: () => undefined,
  };
}
