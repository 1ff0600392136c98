/** The result of `powercut trace`, for people. */
import { grouped, magnitude, plural, printable, table } from './plain-text.ts';
import type { TraceFailure, TraceReport } from './trace.generated.ts';

const MOST_LOST_WRITES = 12;

export function traceText({ verdict, config, log, totals, failures, exhaustive, interrupted }: TraceReport): string {
  const cache =
    config.cacheBlocks === undefined ? 'unbounded cache' : `cache of ${plural(config.cacheBlocks, 'block')}`;
  const counts = [
    plural(log.entries, 'log entry', 'log entries'),
    plural(log.blockWrites, 'block write'),
    plural(log.flushes, 'flush', 'flushes'),
    ...(log.discards > 0 ? [plural(log.discards, 'discard')] : []),
    plural(log.marks, 'mark'),
  ];
  // A log that is cut short is never exhaustive, so there only a spent budget shows that the search ended early.
  const isBudgetSpent = totals.statesChecked >= config.maxStates;
  const endedEarly = interrupted ?? (log.cutShort ? isBudgetSpent : !exhaustive);
  const limit = isBudgetSpent ? 'Raise --max-states.' : 'A torn block has too many mixtures of sectors.';
  const remedy = interrupted ? 'It was interrupted.' : limit;
  const ending = {
    pass: 'PASS  every crash state recovers to a sound file system',
    fail: `FAIL  ${plural(failures.length, 'kind')} of damage${endedEarly ? '; the search ended early' : ''}`,
    incomplete: `INCOMPLETE  no damage so far, but ${endedEarly ? `not every state was covered. ${remedy}` : 'not every write was seen.'}`,
  };
  const summary = [
    ending[verdict],
    `  ${counts.join(', ')}`,
    `  ${config.disk} disk, ${cache}${config.torn ? ', torn writes' : ''}`,
    `  ${plural(totals.crashPoints, 'crash point')}, ${magnitude(totals.statesCovered)} state${totals.statesCovered === '1' ? '' : 's'} covered, ${grouped(totals.statesChecked)} checked`,
  ];
  if (log.cutShort)
    summary.push(
      '  The log is cut short: it lacks the mark "dm-log-writes-end", so its last writes may be missing.',
      '  Remove the dm device (dmsetup remove NAME) before copying the log.',
    );
  if (log.flushes === 0 && failures.some(({ entry, markEntry }) => entry !== null && (markEntry ?? entry) < entry))
    summary.push('  Without flushes, the kernel logs a mark ahead of writes that came before it.');
  return [...failures.map(failureLines), summary].map((lines) => lines.join('\n')).join('\n\n');
}

function failureLines({ kind, message, entry, mark, markEntry, lost }: TraceFailure): string[] {
  const head = [`FAIL  ${kind}`, `  ${printable(message)}`, ''];
  if (entry === null) return [...head, '  The base image has this damage before any write.'];
  const side = (markEntry ?? 0) <= entry ? 'after' : 'before';
  const near = mark === null ? '' : `, ${side} mark "${printable(mark)}" (entry ${markEntry})`;
  const rows = lost
    .slice(0, MOST_LOST_WRITES)
    .map(({ entry, block, role, sectors }) => [
      `    entry ${entry}`,
      `block ${block}${sectors === undefined ? '' : `, ${sectorList(sectors)}`}`,
      printable(role),
    ]);
  return [
    ...head,
    `  Power failed at log entry ${entry}${near}.`,
    lost.length === 0 ? '  No cached write was lost.' : `  The disk lost ${plural(lost.length, 'cached write')}:`,
    ...table(rows),
    ...(lost.length > rows.length ? [`    and ${grouped(lost.length - rows.length)} more`] : []),
  ];
}

function sectorList(sectors: readonly number[]): string {
  return sectors.length === 1
    ? `sector ${sectors[0]}`
    : `sectors ${sectors.slice(0, -1).join(', ')} and ${sectors.at(-1)}`;
}
