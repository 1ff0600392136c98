/** The page of run, replay and merge. Every part has a budget, so that it stays small however much failed. */

import { grouped, plural } from '../plain-text.ts';
import type { Outcomes, Report, SeedNote } from '../report.generated.ts';
import {
  describeCause,
  describeSeed,
  hardPathCounts,
  headline,
  isEmpty,
  membersOf,
  representatives,
  summary,
  verdictLabel,
} from '../wording.ts';
import { failureSection, LONGEST_MESSAGE } from './failure.ts';
import { bullets, type Content, clip, dataTable, html, type Markup, note, row } from './markup.ts';
import { badge, page } from './page.ts';

const BYTES = { pictures: 2_500_000, list: 600_000, groups: 200_000, outcomes: 500_000, notes: 100_000 };
const MOST = { pictures: 40, list: 500, groups: 200, outcomes: 50, states: 100, paths: 20, notes: 50 };

/** Draws the first items, for as long as their count and their size allow. */
function within<Item>(
  part: keyof typeof BYTES,
  items: readonly Item[],
  draw: (item: Item, index: number) => Markup,
): Markup[] {
  const drawn: Markup[] = [];
  let bytes = 0;
  for (const [index, item] of items.slice(0, MOST[part]).entries()) {
    const markup = draw(item, index);
    bytes += Buffer.byteLength(markup.source);
    if (bytes > BYTES[part]) break;
    drawn.push(markup);
  }
  return drawn;
}

function leftOut(count: number, noun: string): Content {
  return note(count > 0 && `Left out of this page: ${plural(count, `more ${noun}`)}. --json lists them all.`);
}

function failures(report: Report): Content {
  if (report.failures.length === 0) return false;
  // One of each group comes first, so that a common failure cannot crowd out a rare one.
  const explained = [...new Set([...representatives(report), ...report.failures])].filter(
    ({ explanation }) => explanation !== undefined,
  );
  const pictures = within('pictures', explained, (failure, index) =>
    failureSection(failure, `${describeSeed(failure)}: ${describeCause(failure)}`, `failure-${index}`, index === 0),
  );
  const pictured = explained.slice(0, pictures.length);
  const groups = within('groups', report.groups, (group) => {
    const index = pictured.indexOf(membersOf(group, pictured)[0]);
    const link = index >= 0 && html`<a href="#failure-${index}">${describeSeed(pictured[index])}</a>`;
    return row([grouped(group.count), group.kind, describeCause(group), link]);
  });
  const others = report.failures.filter((failure) => !pictured.includes(failure));
  const listed = within('list', others, (failure) =>
    row([describeSeed(failure), failure.kind, clip(failure.message, 300), html`<code>${failure.repro}</code>`]),
  );
  return [
    report.failures.length > 1 &&
      html`<h2>Failures by cause</h2>${dataTable('Causes', ['Seeds', 'Kind', 'Cause', 'Example'], groups)}
        ${leftOut(report.groups.length - groups.length, 'cause')}`,
    pictures,
    others.length > 0 &&
      html`<h2>${plural(others.length, 'failure')} without a picture</h2>
        <p><code>powercut replay REPRO --html FILE</code> draws any of them.</p>
        ${leftOut(others.length - listed.length, 'failure')}
        <details><summary>List of ${plural(listed.length, 'failure')}</summary>
        ${dataTable('Failures', ['Seed', 'Kind', 'Finding', 'Repro file'], listed)}</details>`,
  ];
}

function notes(title: string, list: readonly SeedNote[]): Content {
  const shown = within('notes', list, (item) => html`${describeSeed(item)}: ${clip(item.message.split('\n')[0], 500)}`);
  return list.length > 0 && html`<h2>${title}</h2>${bullets(shown)}${leftOut(list.length - shown.length, 'seed')}`;
}

function outcomeTable({ workload, paths, states }: Outcomes): Markup {
  const short = (texts: readonly string[]): string[] => texts.slice(0, MOST.paths).map((text) => clip(text, 200));
  const rows = states.slice(0, MOST.states).map((state) => row(short(state)));
  return html`<h2>Outcomes of ${workload}</h2>${dataTable('Outcomes', short(paths), rows)}
    ${leftOut(states.length - rows.length, 'outcome')}${leftOut(paths.length - MOST.paths, 'path')}`;
}

export function renderHtml(report: Report): string {
  const outcomes = within('outcomes', report.outcomes, outcomeTable);
  const hardPaths = hardPathCounts(report).map((cells) => row(cells));
  return page(`powercut: ${verdictLabel(report)}`, [
    html`<h1>${badge(isEmpty(report) ? 'incomplete' : report.verdict, verdictLabel(report))} ${headline(report)}</h1>`,
    bullets(summary(report).map((line) => clip(line, LONGEST_MESSAGE))),
    notes('Faults in powercut', report.faults),
    notes('Not covered', report.incomplete),
    failures(report),
    outcomes,
    leftOut(report.outcomes.length - outcomes.length, 'outcome table'),
    html`<details${report.verdict !== 'fail' && html` open`}><summary>Hard paths reached</summary>
      ${dataTable('Hard paths', ['Path', 'Times'], hardPaths)}</details>`,
    note(`powercut ${report.version}`),
  ]);
}
