/** Measures each litmus property in each data mode. */
import { findNode, readContent } from '../../oracles/tree.ts';
import type { LitmusCell, LitmusReport } from '../../reports/litmus.generated.ts';
import { LITMUS, type Litmus } from '../../workloads/litmus.ts';
import { makeExplicit } from '../../workloads/workload.ts';
import { settingsOf } from '../config/settings.ts';
import { checkAndObserve } from './outcomes.ts';
import { Trial } from './trial.ts';

const COLUMNS: LitmusReport['columns'] = [
  { name: 'writeback', options: 'data=writeback' },
  { name: 'ordered', options: 'data=ordered' },
  { name: 'journal', options: 'data=journal' },
  { name: 'ordered+delalloc', options: 'data=ordered,delalloc' },
];

/** The one that `run --workload NAME` uses. */
const SEED = 1;

export function measureLitmus(maxStates?: number): LitmusReport {
  const verdicts = new Set<LitmusReport['verdict']>();
  const rows = LITMUS.map((litmus) => ({
    workload: litmus.name,
    property: litmus.property,
    cells: COLUMNS.map(({ options }) => {
      const { cell, verdict } = measure(litmus, options, maxStates);
      verdicts.add(verdict);
      return cell;
    }),
  }));
  const verdict = verdicts.has('fail') ? 'fail' : verdicts.has('incomplete') ? 'incomplete' : 'pass';
  return { formatVersion: 1, verdict, columns: COLUMNS, rows };
}

function measure(
  { workload, allows }: Litmus,
  options: string,
  maxStates: number | undefined,
): { cell: LitmusCell; verdict: LitmusReport['verdict'] } {
  const paths = workload.observe ?? [];
  const settings = settingsOf({ options, maxStates, torn: true, recrash: 'none' });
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
    verdict: sighting !== undefined ? 'fail' : problem !== undefined ? 'incomplete' : 'pass',
  };
}
