/** The job of `litmus`: one property under one set of mount options. */

import { findNode, readContent } from '../../../oracles/tree.ts';
import type { LitmusCell } from '../../../reports/litmus.generated.ts';
import type { Litmus } from '../../../workloads/litmus.ts';
import { litmusTests } from '../../../workloads/litmus.ts';
import { makeExplicit } from '../../../workloads/workload.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { kernelSettingsOf } from '../../input/settings.ts';
import { checkKernelRuns } from '../../judge/check-kernel.ts';
import { checkAndObserve, type ObserveOptions } from '../../judge/outcomes.ts';
import { Trial } from '../../judge/trial.ts';
import type { Job } from '../job.ts';
import { type KernelRun, kernelTrialOf } from '../linux/runs.ts';
import type { Verdict } from '../tally.ts';
import { verdictOf } from '../tally.ts';

export interface CellInput {
  readonly name: string;
  readonly config: Config;
  /** A real kernel's runs of the cell's trial. Without them, the simulator runs it. */
  readonly runs?: readonly KernelRun[];
}

export interface MeasuredCell {
  readonly cell: LitmusCell;
  readonly verdict: Verdict;
}

/** The one that `run --workload NAME` uses. */
const SEED = 1;

function litmusOf({ name, config }: CellInput): Litmus {
  return litmusTests(kernelSettingsOf(config).format.blockSize).find((each) => each.name === name) as Litmus;
}

export function trialOfCell(input: CellInput): Trial {
  const settings = kernelSettingsOf({ ...input.config, torn: true, recrash: 'none' });
  return new Trial(makeExplicit(litmusOf(input).workload, SEED), SEED, settings);
}

function measure(input: CellInput): MeasuredCell {
  const { allows } = litmusOf(input);
  const own = trialOfCell(input);
  const paths = own.workload.observe ?? [];
  let witness: string | undefined;
  const options: ObserveOptions = {
    onOutcome(state, tree, image) {
      const nodes = tree && paths.map((path) => findNode(tree.root, path));
      if (nodes === undefined || !allows(nodes.map((node) => node && readContent(image, node).toString())))
        witness ??= state.map((content, at) => `${paths[at]}: ${content}`).join('; ');
    },
  };
  const runs = input.runs?.map((run) => kernelTrialOf(own.settings.simulation, run));
  const { trial, result, states } = runs ? checkKernelRuns(runs, options) : checkAndObserve(own, options);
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
