/** The job of `litmus`: one property under one set of mount options. */

import { findNode, readContent } from '../../../oracles/tree.ts';
import type { LitmusCell } from '../../../reports/litmus.generated.ts';
import type { Litmus } from '../../../workloads/litmus.ts';
import { litmusTests } from '../../../workloads/litmus.ts';
import { makeExplicit } from '../../../workloads/workload.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { formatOf, settingsOf } from '../../input/settings.ts';
import { checkAndObserve } from '../../judge/outcomes.ts';
import { Trial } from '../../judge/trial.ts';
import type { Job } from '../job.ts';
import type { Verdict } from '../tally.ts';
import { verdictOf } from '../tally.ts';

interface CellInput {
  readonly name: string;
  readonly config: Config;
}

export interface MeasuredCell {
  readonly cell: LitmusCell;
  readonly verdict: Verdict;
}

/** The one that `run --workload NAME` uses. */
const SEED = 1;

function measure({ name, config }: CellInput): MeasuredCell {
  const { workload, allows } = litmusTests(formatOf(config).blockSize).find((each) => each.name === name) as Litmus;
  const paths = workload.observe ?? [];
  const settings = settingsOf({ ...config, torn: true, recrash: 'none' });
  let witness: string | undefined;
  const { trial, result, states } = checkAndObserve(new Trial(makeExplicit(workload, SEED), SEED, settings), {
    onOutcome(state, tree, image) {
      const nodes = tree && paths.map((path) => findNode(tree.root, path));
      if (nodes === undefined || !allows(nodes.map((node) => node && readContent(image, node).toString())))
        witness ??= state.map((content, at) => `${paths[at]}: ${content}`).join('; ');
    },
  });
  const [sighting] = result.sightings;
  const problem = sighting === undefined ? result.incomplete : trial.findingAt(sighting)?.message;
  // One witness settles it, but only a whole search shows that there is none.
  const holds = witness !== undefined ? false : problem === undefined ? true : null;
  return {
    cell: { holds, outcomes: states?.length ?? 0, witness, problem },
    verdict: verdictOf(result.sightings.length, problem === undefined),
  };
}

export const MEASURE_LITMUS: Job<CellInput, MeasuredCell> = { name: 'measure litmus', run: measure };
