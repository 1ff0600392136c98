import { InputError } from '../../../engine/sim/errors.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { checkConfigSyntax } from '../../input/config-file.ts';
import { readDocument } from '../../input/document.ts';
import { Cases, sizeOf, subtract, union } from './cases.ts';
import { type CheckpointPlace, checkpointsSince, refuseStale } from './checkpoint.ts';
import { configDifference } from './plan.ts';

/** Reads a report to merge or resume. One whose figures contradict each other is refused, lest it turn into a pass. */
export function readReport(path: string, text?: string): Report {
  refuseStale(path);
  const document = readDocument<Report>(path, 'report', text);
  const {
    config,
    shard,
    done,
    remaining,
    totals,
    failures,
    incomplete,
    faults,
    knownBugs = [],
    staleExample,
    verdict,
  } = document.value;
  checkConfigSyntax(document, ['config'], {
    fs: config.fs,
    options: config.options,
    shard: shard && `${shard.index}/${shard.count}`,
  });
  const cases = document.checkAt(['config', 'seeds'], () => new Cases(config));
  const spans = document.checkAt(['done'], () => union(cases.spansOf(done)));
  document.checkAt(['remaining'], () => cases.spansOf(remaining));
  for (const note of [...failures, ...incomplete, ...faults, ...knownBugs, ...(staleExample ? [staleExample] : [])])
    document.checkAt([], () => cases.indexOf(note));
  const uncovered = totals.seeds - totals.exhaustiveSeeds - (totals.sampledSeeds ?? 0);
  const isConsistent =
    sizeOf(spans) === totals.seeds &&
    failures.length === totals.failingSeeds &&
    (verdict === 'fail') === failures.length > 0 &&
    uncovered >= 0 &&
    uncovered <= failures.length + incomplete.length + faults.length + knownBugs.length;
  if (!isConsistent)
    throw document.errorAt(['totals'], 'the totals do not match the seeds and failures that the report lists.');
  return document.value;
}

/**
 * The report that `--resume FILE` continues. FILE itself is never changed, so if the same command has run before, that is the
 * report which it left: one of the same run, with all of FILE's seeds.
 */
export function latestTry(place: CheckpointPlace, path: string): string {
  const first = readReport(path);
  const cases = new Cases(first.config);
  const continuesFirst = (other: string): boolean => {
    try {
      const { version, config, shard, done } = readReport(other);
      const difference = configDifference({ ...first.config, keepGoing: config.keepGoing }, config);
      const isSameRun =
        version === first.version && difference === undefined && JSON.stringify(shard) === JSON.stringify(first.shard);
      return isSameRun && subtract(cases.spansOf(first.done), cases.spansOf(done)).length === 0;
    } catch (error) {
      if (error instanceof InputError) return false;
      throw error;
    }
  };
  return checkpointsSince({ ...place, shard: first.shard }, path).find(continuesFirst) ?? path;
}
