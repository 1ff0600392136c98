/** What proves that shards have split one and the same search, and how their reports are joined. */
import { basename } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import type { AppFailure, AppReport } from '../../../reports/app-report.generated.ts';
import { describeMode, distinctInEachMode } from '../../../reports/app-wording.ts';
import { listInWords } from '../../../reports/plain-text.ts';
import { digest } from '../../digest.ts';
import { readDocument } from '../../input/document.ts';
import { VERSION } from '../../package.ts';
import type { Program, Step } from '../../record/program/program.ts';
import { addUp, worstOf } from '../tally.ts';
import type { AppPlan } from './plan.ts';

const DIGITS = 16;
const MOST_SHARDS_NAMED = 100;

export function shortDigest(value: unknown): string {
  return digest(JSON.stringify(value)).slice(0, DIGITS);
}

export function digestOfSettings({ subject, modes, faults, maxStates, isQuick, ignore, recrashes }: AppPlan): string {
  const check = subject.kind === 'exec' ? [subject.check, subject.dump, subject.server] : basename(subject.name);
  const mounts = modes.map(({ format, simulation }) => [format, simulation]);
  return shortDigest([VERSION, subject.kind, check, mounts, faults, maxStates, isQuick, ignore, recrashes]);
}

/** Two recordings of one program differ in their times, and may differ in their folder. Neither changes the split. */
export function outlineOfCalls({ dir, setup, run }: Program): string[][] {
  const plain = (key: string, value: unknown): unknown => {
    if (/^(atime|mtime|seconds|source|library)$/.test(key)) return undefined;
    return typeof value === 'string' ? value.replaceAll(dir, '') : value;
  };
  const textOf = (step: Step): string => JSON.stringify({ ...step, data: 'data' in step && digest(step.data) }, plain);
  return [setup, run].map((steps) => steps.filter(({ op }) => op !== 'pause').map(textOf));
}

type Shard = NonNullable<AppReport['shard']>;

/** A file's text, if it has been read already. */
export interface NamedText {
  readonly name: string;
  readonly text: string | undefined;
}

interface ShardReport {
  readonly name: string;
  readonly report: AppReport;
  readonly shard: Shard;
}

/** One whose fields contradict each other is refused, lest it turn into a pass. */
function readShard({ name, text }: NamedText): ShardReport {
  const document = readDocument<AppReport>(name, 'app-report', text);
  const { value: report } = document;
  const { shard, modes, failures, verdict } = report;
  if (shard === undefined) throw new InputError(`Cannot merge ${name}: it is not the report of a --shard.`);
  if (shard.index > shard.count) throw document.errorAt(['shard'], 'its index is larger than its count.');
  if (modes.length === 0 || verdict !== worstOf(modes) || (verdict === 'fail') !== failures.length > 0)
    throw document.errorAt(['verdict'], 'the verdict does not match the modes and failures that the report lists.');
  return { name, report, shard };
}

function conflictOf(
  { shard: one, report }: ShardReport,
  { shard: other, report: second }: ShardReport,
): string | false {
  if (one.count !== other.count) return `one is a shard of ${one.count} and the other of ${other.count}`;
  if (one.index === other.index) return `they overlap: both are shard ${one.index}/${one.count}`;
  if (one.settings !== other.settings || report.modes.length !== second.modes.length)
    return 'they differ in their check, their options or their version of powercut';
  // A shard that failed or was stopped has split fewer searches.
  const count = Math[report.verdict === 'pass' && second.verdict === 'pass' ? 'max' : 'min'];
  const length = count(one.searches.length, other.searches.length);
  return (
    one.searches.slice(0, length).join() !== other.searches.slice(0, length).join() &&
    'the program made other calls in each. Record it once with --save-recording, and give each shard that file with --recording'
  );
}

function joinModes(
  shards: readonly ShardReport[],
  at: number,
  missing: string | undefined,
): AppReport['modes'][number] {
  const modes = shards.map(({ report }) => report.modes[at]);
  const { levels: _, reason: __, ...first } = modes[0];
  const joined = { ...first, verdict: worstOf(modes), statesChecked: 0 };
  for (const { statesChecked } of modes) joined.statesChecked += statesChecked;
  if (joined.verdict === 'fail') return joined;
  if (missing !== undefined) return { ...joined, verdict: 'incomplete', reason: missing };
  const reachOf = ({ report }: ShardReport): number => report.modes[at].levels?.completed.length ?? -1;
  const [slowest] = shards
    .filter(({ report }) => report.modes[at].verdict === 'incomplete')
    .sort((left, right) => reachOf(left) - reachOf(right));
  if (slowest === undefined) return joined;
  const { reason, levels } = slowest.report.modes[at];
  return { ...joined, reason: `in shard ${slowest.shard.index}/${slowest.shard.count}, ${reason}`, levels };
}

/** A shard that has not met a mode's failure with no fault takes that same failure, after any fault, for the fault's. */
function mayOweNothingToFault(
  failure: AppFailure,
  ofShard: readonly AppFailure[],
  ofAll: readonly AppFailure[],
): boolean {
  const isUnharmed = (other: AppFailure): boolean => !other.fault && describeMode(other) === describeMode(failure);
  return failure.fault?.needsCrash === true && ofAll.some(isUnharmed) && !ofShard.some(isUnharmed);
}

/** Each kind of failure once for each mode, those with a fault last. */
function joinFailures(reports: readonly AppReport[]): AppFailure[] {
  const modes = reports[0].modes.map(describeMode);
  const rankOf = (failure: AppFailure): number => (failure.fault ? modes.length : modes.indexOf(describeMode(failure)));
  const all = reports.flatMap(({ failures }) => failures);
  return distinctInEachMode(
    reports
      .flatMap(({ failures }) => failures.filter((failure) => !mayOweNothingToFault(failure, failures, all)))
      .sort((left, right) => rankOf(left) - rankOf(right) || left.marks.length - right.marks.length),
  );
}

export function mergeShards(inputs: readonly NamedText[]): { report: AppReport; missingShards: string[] } {
  const shards = inputs.map(readShard).sort((left, right) => left.shard.index - right.shard.index);
  for (const [at, one] of shards.entries()) {
    for (const other of shards.slice(0, at)) {
      const conflict = conflictOf(other, one);
      if (conflict) throw new InputError(`Cannot merge ${other.name} and ${one.name}: ${conflict}.`);
    }
  }
  const reports = shards.map(({ report }) => report);
  const { shard: _, ...first } = reports[0];
  const [{ count }, present] = [shards[0].shard, new Set(shards.map(({ shard }) => shard.index))];
  const missingShards = Array.from({ length: count }, (_, at) => at + 1).flatMap((index) =>
    present.has(index) ? [] : `${index}/${count}`,
  );
  const missing =
    missingShards.length === 0
      ? undefined
      : `no report of shard ${listInWords(missingShards, MOST_SHARDS_NAMED)} was given`;
  const [modes, failures] = [first.modes.map((_, at) => joinModes(shards, at, missing)), joinFailures(reports)];
  const verdict = worstOf(modes);
  // Every shard has the same recordings, so what counts those is not added up.
  const { totals } = reports.reduce((most, each) => (each.totals.seeds > most.totals.seeds ? each : most));
  const sums = {
    schedules: 0,
    statesChecked: 0,
    statesCovered: '0',
    checkRuns: 0,
    ...('faultRuns' in totals && { faultRuns: 0 }),
    ...('recoveries' in totals && { recoveries: 0 }),
  };
  for (const report of reports) addUp(sums, report.totals);
  const failingSeeds = new Set(failures.map(({ seed }) => seed)).size;
  const exhaustiveSeeds = verdict === 'pass' && first.coverage === undefined ? totals.seeds : 0;
  const union = (of: (report: AppReport) => string[] | undefined): string[] => [
    ...new Set(reports.flatMap((report) => of(report) ?? [])),
  ];
  const report = {
    ...first,
    verdict,
    totals: { ...totals, ...sums, failingSeeds, exhaustiveSeeds },
    modes,
    failures,
    writesOutside: union(({ writesOutside }) => writesOutside),
    ...(first.ignored && { ignored: union(({ ignored }) => ignored) }),
    notes: union(({ notes }) => notes),
    timing: { seconds: Math.max(...reports.map(({ timing }) => timing.seconds)) },
  };
  return { report, missingShards };
}
