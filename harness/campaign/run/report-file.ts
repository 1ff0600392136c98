import type { Report } from '../../../reports/report.generated.ts';
import { checkConfigSyntax } from '../../input/config-file.ts';
import { readDocument } from '../../input/document.ts';
import { Cases, sizeOf, union } from './cases.ts';
import { refuseStale } from './checkpoint.ts';

/** Reads a report to merge or resume. One whose figures contradict each other is refused, lest it turn into a pass. */
export function readReport(path: string, text?: string): Report {
  refuseStale(path);
  const document = readDocument<Report>(path, 'report', text);
  const { config, shard, done, remaining, totals, failures, incomplete, faults, staleExample, verdict } =
    document.value;
  checkConfigSyntax(document, ['config'], {
    fs: config.fs,
    options: config.options,
    shard: shard && `${shard.index}/${shard.count}`,
  });
  const cases = document.checkAt(['config', 'seeds'], () => new Cases(config));
  const spans = document.checkAt(['done'], () => union(cases.spansOf(done)));
  document.checkAt(['remaining'], () => cases.spansOf(remaining));
  for (const note of [...failures, ...incomplete, ...faults, ...(staleExample ? [staleExample] : [])])
    document.checkAt([], () => cases.indexOf(note));
  const uncovered = totals.seeds - totals.exhaustiveSeeds - (totals.sampledSeeds ?? 0);
  const isConsistent =
    sizeOf(spans) === totals.seeds &&
    failures.length === totals.failingSeeds &&
    (verdict === 'fail') === failures.length > 0 &&
    uncovered >= 0 &&
    uncovered <= failures.length + incomplete.length + faults.length;
  if (!isConsistent)
    throw document.errorAt(['totals'], 'the totals do not match the seeds and failures that the report lists.');
  return document.value;
}
