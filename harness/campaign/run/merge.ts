/** Joins the reports of shards into the report that one machine would have made. */
import { InputError } from '../../../engine/sim/errors.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { describeRanges } from '../../../reports/wording.ts';
import { Cases, type Span, sizeOf, subtract } from './cases.ts';
import { configDifference } from './plan.ts';
import { Results } from './results.ts';

export interface NamedReport {
  readonly name: string;
  readonly report: Report;
}

export interface Merged {
  readonly report: Report;
  /** Such as "2/8". Their seeds are in the report's `remaining`. */
  readonly missingShards: string[];
}

export function mergeReports(inputs: readonly NamedReport[]): Merged {
  const [first] = inputs;
  const cases = new Cases(first.report.config);
  const results = new Results(cases);
  const shards = new Map<number, NamedReport>();
  const seen: { name: string; done: Span[] }[] = [];
  for (const input of inputs) {
    const { name, report } = input;
    const refuse = (other: { name: string }, why: string): never => {
      throw new InputError(`Cannot merge ${other.name} and ${name}: ${why}.`);
    };
    if (report.version !== first.report.version)
      refuse(first, `they are from powercut ${first.report.version} and ${report.version}`);
    const difference = configDifference(first.report.config, report.config);
    if (difference !== undefined) refuse(first, `their configs differ: ${difference}`);
    if (report.shard !== undefined) {
      const { index, count } = report.shard;
      const [sibling] = shards.values();
      if (sibling !== undefined && sibling.report.shard?.count !== count)
        refuse(sibling, `one is a shard of ${sibling.report.shard?.count} and the other of ${count}`);
      const twin = shards.get(index);
      if (twin !== undefined) refuse(twin, `they overlap: both are shard ${index}/${count}`);
      shards.set(index, input);
    }
    const done = cases.spansOf(report.done);
    for (const other of seen) {
      const shared = subtract(done, subtract(done, other.done));
      if (shared.length > 0) refuse(other, `they overlap in ${describeRanges(cases.rangesOf(shared))}`);
    }
    seen.push({ name, done });
    results.add(report);
  }

  const count = [...shards.values()][0]?.report.shard?.count ?? 0;
  const absent = Array.from({ length: count }, (_, at) => ({ index: at + 1, count })).filter(
    ({ index }) => !shards.has(index),
  );
  // An earlier merge may already hold a shard, and a shard of a small run may have no seeds.
  const missing = absent.filter((shard) => {
    const span = [cases.shard(shard)];
    return sizeOf(span) > 0 && sizeOf(results.remaining(span)) === sizeOf(span);
  });
  const unfinished = inputs.flatMap(({ report }) => cases.spansOf(report.remaining));
  const wanted = cases.isOpenEnded ? [...unfinished, ...missing.map((shard) => cases.shard(shard))] : [cases.all];
  const timing = {
    seconds: inputs.reduce((longest, { report }) => Math.max(longest, report.timing.seconds), 0),
    jobs: inputs.reduce((sum, { report }) => sum + report.timing.jobs, 0),
  };
  return {
    report: { ...results.report(wanted, undefined, timing), version: first.report.version },
    missingShards: missing.map((shard) => `${shard.index}/${shard.count}`),
  };
}
