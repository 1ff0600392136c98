/** `powercut litmus`: each persistence property in each data mode. */

import type { FsType } from '../../../engine/fs/calls.ts';
import type { LitmusCell, LitmusReport } from '../../../reports/litmus.generated.ts';
import { litmusTests } from '../../../workloads/litmus.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import { formatOf } from '../../input/settings.ts';
import type { Host } from '../campaign.ts';
import { conduct } from '../campaign.ts';
import { worstOf } from '../tally.ts';
import type { MeasuredCell } from './jobs.ts';
import { MEASURE_LITMUS } from './jobs.ts';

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

/** Undefined if it was interrupted. */
export function measureLitmus(
  config: Pick<Config, 'fs' | 'blockSize' | 'maxStates'> = {},
  host: Host = {},
): Promise<LitmusReport | undefined> {
  const format = formatOf(config);
  const columns = COLUMNS[format.fs];
  const rows = litmusTests(format.blockSize).map(({ name, property }) => ({
    workload: name,
    property,
    cells: [] as LitmusCell[],
  }));
  const units = rows.flatMap((row) => columns.map(({ options }) => ({ row, options })));
  return conduct(host, {}, async (campaign) => {
    const results = campaign.inOrder(units.values(), ({ row, options }) =>
      campaign.pool.call(MEASURE_LITMUS, { name: row.workload, config: { ...config, options } }),
    );
    const measured: MeasuredCell[] = [];
    for await (const [result, { row }] of results) {
      row.cells.push(result.cell);
      measured.push(result);
      host.onProgress?.({ done: measured.length, total: units.length, noun: 'cells' });
    }
    return campaign.isInterrupted
      ? undefined
      : { formatVersion: 1, verdict: worstOf(measured), ...format, columns, rows };
  });
}
