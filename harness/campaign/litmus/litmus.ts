/** `powercut litmus`: each persistence property in each data mode. */

import type { FsType } from '../../../engine/fs/calls.ts';
import type { LitmusCell, LitmusReport } from '../../../reports/litmus.generated.ts';
import { litmusTests } from '../../../workloads/litmus.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { kernelSettingsOf, settingsOf } from '../../input/settings.ts';
import { KERNEL_FILE_SYSTEMS } from '../../record/linux/file-systems.ts';
import type { Installation } from '../../record/linux/installation.ts';
import { KernelLost } from '../../record/linux/machine.ts';
import { demandTools } from '../../record/linux/tools.ts';
import type { Campaign, Host } from '../campaign.ts';
import { conduct } from '../campaign.ts';
import { conductOnKernels, type Kernels } from '../linux/kernels.ts';
import { recordRuns } from '../linux/runs.ts';
import { worstOf } from '../tally.ts';
import type { CellInput, MeasuredCell } from './jobs.ts';
import { MEASURE_LITMUS, trialOfCell } from './jobs.ts';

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

/** With an installation, of that real kernel. Undefined if it was interrupted. */
export function measureLitmus(
  config: Pick<Config, 'fs' | 'blockSize' | 'maxStates'> = {},
  host: Host = {},
  installation?: Installation,
): Promise<LitmusReport | undefined> {
  const { format, kernelOnly } = (installation ? kernelSettingsOf : settingsOf)(config);
  if (kernelOnly !== undefined) demandTools(KERNEL_FILE_SYSTEMS[kernelOnly]);
  const columns = kernelOnly === undefined ? COLUMNS[format.fs] : [{ name: kernelOnly, options: '' }];
  const rows = litmusTests(format.blockSize).map(({ name, property }) => ({
    workload: name,
    property,
    cells: [] as LitmusCell[],
  }));
  const units = rows.flatMap((row) => columns.map(({ options }) => ({ row, options })));
  const measureAll = async (campaign: Campaign, kernels?: Kernels): Promise<LitmusReport | undefined> => {
    const results = campaign.inOrder(units.values(), ({ row, options }) =>
      measureCell(campaign, kernels, { name: row.workload, config: { ...config, options } }),
    );
    const measured: MeasuredCell[] = [];
    for await (const [result, { row }] of results) {
      row.cells.push(result.cell);
      measured.push(result);
      host.onProgress?.({ done: measured.length, total: units.length, noun: 'cells' });
    }
    if (campaign.isInterrupted) return undefined;
    return {
      formatVersion: 1,
      verdict: worstOf(measured),
      ...(kernels && { kernel: kernels.release }),
      fs: kernelOnly ?? format.fs,
      blockSize: format.blockSize,
      columns,
      rows,
    };
  };
  if (installation === undefined) return conduct(host, {}, measureAll);
  return conductOnKernels(host, { installation, areUsesLong: kernelOnly !== undefined }, measureAll);
}

async function measureCell({ pool }: Campaign, kernels: Kernels | undefined, input: CellInput): Promise<MeasuredCell> {
  try {
    const runs = kernels && (await recordRuns(kernels, trialOfCell(input)));
    return await pool.call(MEASURE_LITMUS, { ...input, runs });
  } catch (error) {
    if (!(error instanceof KernelLost)) throw error;
    return { cell: { holds: null, outcomes: 0, problem: `the kernel ${error.message}` }, verdict: 'incomplete' };
  }
}
