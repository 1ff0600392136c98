/** The page of compare: the conclusion, the matrix, a chart for each cost, and one failure of each cell. */
import {
  COST_TITLE,
  COSTS,
  type Column,
  type CostColumn,
  columnLegend,
  costNotes,
  coverageNotes,
  describeShare,
  fullNameOf,
  groupsOf,
  headlineOf,
  isSampled,
  nameOf,
  rowLegend,
  SAFETY_TITLE,
  safetyColumns,
} from '../compare-figures.ts';
import { LINUX_TITLE, linuxNotes, RECIPE_HEADER, recipeRows } from '../compare-linux.ts';
import type { Cell, Comparison } from '../compare-result.generated.ts';
import { grouped, plural } from '../plain-text.ts';
import { describeConfig, describeSeed } from '../wording.ts';
import { failureSection } from './failure.ts';
import { bullets, type Content, dataTable, html, type Markup, note, row, scrolling } from './markup.ts';
import { page } from './page.ts';

const CHART = { width: 520, left: 130, right: 400, row: 17 };

function matrixCell(cell: Cell | undefined): Markup {
  if (cell === undefined) return html`<td class="note">not run</td>`;
  const { verdict, seeds, failingSeeds, garbageSeeds, halfAppliedSeeds, halfAppliedDamagedSeeds, kinds } = cell;
  const title = {
    pass: html`<b>&check; safe</b> on ${plural(seeds, 'seed')}`,
    incomplete: html`<b>? no failure found</b>`,
    fail: html`<a href="#${cell.id}">&cross; ${grouped(failingSeeds)} of ${plural(seeds, 'seed')} fail</a>`,
  }[verdict];
  const lines = [
    garbageSeeds > 0 && `Replays garbage in ${grouped(garbageSeeds)}.`,
    halfAppliedSeeds > 0 &&
      `Applies half a transaction in ${grouped(halfAppliedSeeds)}, with damage in ${grouped(halfAppliedDamagedSeeds)}.`,
    kinds.length > 0 &&
      kinds.map(({ kind, seeds: count }, index) => html`${index > 0 && ', '}<span>${kind} ${grouped(count)}</span>`),
    isSampled(cell) && `Sampled: ${describeShare(cell)} fail.`,
  ];
  return html`<td class="${verdict}">${title}${lines.map((line) => line && html`<div>${line}</div>`)}</td>`;
}

function matrix(cells: readonly Cell[]): Markup {
  const groups = groupsOf(cells);
  const rows = [...new Set(cells.map(nameOf))].map(
    (name) =>
      html`<tr><th scope="row">${name}</th>${groups.map((group) => matrixCell(group.cells.find((cell) => nameOf(cell) === name)))}</tr>`,
  );
  const header = [
    cells[0].design === undefined ? 'Set' : 'Design, data',
    ...groups.map(({ title }) => title ?? 'Safety'),
  ];
  return scrolling(
    'The matrix',
    html`<table class="matrix"><thead><tr>${header.map((name) => html`<th scope="col">${name}</th>`)}</tr></thead>
      <tbody>${rows}</tbody></table>`,
  );
}

function figures(label: string, cells: readonly Cell[], columns: readonly Column[]): Markup {
  const bodies = groupsOf(cells).map(
    ({ title, cells: own }) =>
      html`<tbody>${title !== undefined && html`<tr><th scope="rowgroup" colspan="${columns.length + 1}">${title}</th></tr>`}
        ${own.map((cell) => html`<tr><th scope="row">${nameOf(cell)}</th>${columns.map(({ text }) => html`<td>${text(cell)}</td>`)}</tr>`)}
        </tbody>`,
  );
  const header = [cells[0].design === undefined ? 'set' : 'design, data', ...columns.map(({ name }) => name)];
  return scrolling(
    label,
    html`<table class="figures"><thead><tr>${header.map((name) => html`<th scope="col">${name}</th>`)}</tr></thead>
      ${bodies}</table>`,
  );
}

/** Bars from zero. One that is not safe is hollow and says so, lest speed be read apart from its price. */
function chart(cells: readonly Cell[], { title, value, text }: CostColumn): Markup {
  const { width, left, right, row } = CHART;
  const largest = Math.max(...cells.map((cell) => value(cell) ?? 0)) || 1;
  const drawn: Content[] = [];
  let y = 0;
  for (const group of groupsOf(cells)) {
    if (group.title !== undefined) {
      y += row + 5;
      drawn.push(html`<text class="faint" y="${y - 4}">${group.title}</text>`);
    }
    for (const cell of group.cells) {
      y += row;
      const length = ((value(cell) ?? 0) / largest) * (right - left);
      const warning = { pass: '', fail: ' ✗ unsafe', incomplete: ' ? unknown' }[cell.verdict];
      drawn.push(html`<text x="${left - 8}" y="${y - 4}" text-anchor="end">${nameOf(cell)}</text>
        <rect class="${warning === '' ? 'solid' : 'hollow'}" x="${left}" y="${y - 14}" width="${length}" height="12"/>
        <text x="${left + length + 6}" y="${y - 4}">${text(cell)}<tspan class="faint">${warning}</tspan></text>`);
    }
  }
  const drawing = html`<svg class="chart" viewBox="0 0 ${width} ${y + 4}" role="img" aria-label="${title}. The table of costs has the figures.">${drawn}</svg>`;
  return html`<section><h3>${title}</h3>${scrolling(title, drawing)}</section>`;
}

function recipes(cells: readonly Cell[]): Content {
  const rows = recipeRows(cells).map(({ name, mke2fs, mount, remark }) =>
    row([name, html`<code>${mke2fs}</code>`, html`<code>${mount}</code><div>${remark}</div>`]),
  );
  return (
    rows.length > 0 &&
    html`<h2>How to get it</h2><p>${LINUX_TITLE}</p>${dataTable('Commands', RECIPE_HEADER, rows)}
      ${linuxNotes(cells).map(note)}`
  );
}

export function renderComparisonHtml(comparison: Comparison): string {
  const { cells, conclusion } = comparison;
  const failures = cells.flatMap((cell) => {
    const { failure, config, id } = cell;
    return failure
      ? failureSection(failure, `${fullNameOf(cell)}: ${describeSeed(failure)} (${describeConfig(config)})`, id, false)
      : [];
  });
  return page('powercut compare', [
    html`<h1>${headlineOf(comparison)}</h1>${bullets(rowLegend(cells))}
      <h2>Conclusion</h2>${conclusion.map((text) => html`<p>${text}</p>`)}
      <h2>What is safe</h2>${matrix(cells)}
      <p>${SAFETY_TITLE}</p>${figures('Safety', cells, safetyColumns(cells))}`,
    bullets(columnLegend(cells).map(([name, meaning]) => html`<b>${name}</b>: ${meaning}`)),
    coverageNotes(cells).map(note),
    html`<h2>What it costs</h2><p>${COST_TITLE}</p>${costNotes(comparison).map(note)}
      <div class="columns">${Object.values(COSTS).map((column) => chart(cells, column))}</div>
      <h3>All the costs</h3>${figures('Costs', cells, Object.values(COSTS))}`,
    recipes(cells),
    failures.length > 0 &&
      html`<h2>How it breaks</h2><p>One failure of each row, shrunk: the first seed that shows its gravest kind. The others are left out.</p>${failures}`,
    note(`powercut ${comparison.version}`),
  ]);
}
