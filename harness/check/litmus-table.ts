/** Measures each litmus property in each data mode. */
import type { FsType } from '../../engine/fs/calls.ts';
import { findNode, readContent } from '../../oracles/tree.ts';
import type { LitmusCell, LitmusReport } from '../../reports/litmus.generated.ts';
import { type Litmus, litmusTests } from '../../workloads/litmus.ts';
import { makeExplicit } from '../../workloads/workload.ts';
import type { Config } from '../config/config.generated.ts';
import { formatOf, settingsOf } from '../config/settings.ts';
import { checkAndObserve } from './outcomes.ts';
import { Trial } from './trial.ts';

const COLUMNS: Record<FsType, LitmusReport['columns']> = {
  ext3: [
    { name: 'writeback', options: 'data=writeback' },
    { name: 'ordered', options: 'data=ordered' },
    { name: 'journal', options: 'data=journal' },
    { name: 'ordered+delalloc', options: 'data=ordered,delalloc' },
  ],
  ext4: [
    { name: 'writeback', options: 'data=writeback,delalloc' },
    { name: 'nodelalloc', options: 'data=ordered,nodelalloc' },
    { name: 'journal', options: 'data=journal' },
    { name: 'dioread_lock', options: 'data=ordered,delalloc,dioread_lock' },
    { name: 'defaults', options: 'data=ordered,delalloc' },
  ],
};

/** The one that `run --workload NAME` uses. */
const SEED = 1;

export function measureLitmus(config: Pick<Config, 'fs' | 'blockSize' | 'maxStates'> = {}): LitmusReport {
  const format = formatOf(config);
  const columns = COLUMNS[format.fs];
  const verdicts = new Set<LitmusReport['verdict']>();
  const rows = litmusTests(format.blockSize).map((litmus) => ({
    workload: litmus.name,
    property: litmus.property,
    cells: columns.map(({ options }) => {
      const { cell, verdict } = measure(litmus, { ...config, options });
      verdicts.add(verdict);
      return cell;
    }),
  }));
  const verdict = verdicts.has('fail') ? 'fail' : verdicts.has('incomplete') ? 'incomplete' : 'pass';
  return { formatVersion: 1, verdict, ...format, columns, rows };
}

function measure({ workload, allows }: Litmus, config: Config): { cell: LitmusCell; verdict: LitmusReport['verdict'] } {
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
    verdict: sighting !== undefined ? 'fail' : problem !== undefined ? 'incomplete' : 'pass',
  };
}
