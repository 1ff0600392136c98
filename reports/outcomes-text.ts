/** What the observed files can hold after a crash, for people. */
import { grouped, plural, printable, table } from './plain-text.ts';
import type { Outcomes } from './report.generated.ts';

const MOST_OUTCOMES = 40;

export function outcomesText({ workload, paths, states }: Outcomes): string {
  const rows = [paths, ...states.slice(0, MOST_OUTCOMES)].map((row) => ['', ...row.map(printable)]);
  const more = states.length - MOST_OUTCOMES;
  return [
    `${printable(workload)}: ${plural(states.length, 'outcome')} after a crash`,
    ...table(rows),
    ...(more > 0 ? [`  ... and ${grouped(more)} more; --json lists them all.`] : []),
  ].join('\n');
}
