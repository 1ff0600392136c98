/** A comparison for a terminal, in 100 columns. It ends with its conclusion. */
import {
  COST_TITLE,
  COSTS,
  type Column,
  columnLegend,
  costNotes,
  coverageNotes,
  fullNameOf,
  groupsOf,
  headlineOf,
  nameOf,
  rowLegend,
  SAFETY_TITLE,
  safetyColumns,
} from './compare-figures.ts';
import { LINUX_TITLE, linuxNotes, recipeRows } from './compare-linux.ts';
import type { Cell, Comparison } from './compare-result.generated.ts';
import { printable, table, wrap } from './plain-text.ts';
import { replayCommand } from './wording.ts';

const WIDTH = 100;

const paragraph = (text: string): string => wrap(printable(text), '  ');

/** A heading takes two lines, to keep its column narrow. */
function headingOf(name: string): [string, string] {
  const [, top = '', bottom = name] = /^(.*)[ -](.+)$/.exec(name.replace('linearizable', 'linear.')) ?? [];
  return [top, bottom];
}

/** Columns that do not fit go on in a second table. */
function figures(cells: readonly Cell[], columns: readonly Column[]): string {
  const headings = columns.map(({ name }) => headingOf(name));
  const [top, bottom, ...body] = table(
    [
      ['', ...headings.map(([first]) => first)],
      [cells[0].design === undefined ? '  set' : '  design, data', ...headings.map(([, second]) => second)],
      ...cells.map((cell) => [`  ${nameOf(cell)}`, ...columns.map(({ text }) => text(cell))]),
    ],
    columns.map((_, index) => index + 1),
  );
  if (bottom.length > WIDTH && columns.length > 1) {
    const half = Math.max(1, columns.length - 3);
    return `${figures(cells, columns.slice(0, half))}\n\n${figures(cells, columns.slice(half))}`;
  }
  const groups = groupsOf(cells).flatMap(({ title, cells: own }) => [
    ...(title === undefined ? [] : [title]),
    ...own.map((cell) => body[cells.indexOf(cell)]),
  ]);
  return [top, bottom, ...groups].join('\n');
}

/** Each mke2fs command heads the rows that it gives. A command cannot be wrapped, so a remark goes under it. */
function recipes(cells: readonly Cell[]): string[] {
  const rows = recipeRows(cells);
  if (rows.length === 0) return [];
  const width = Math.max(...rows.map(({ name }) => name.length));
  const lines = rows.flatMap(({ name, mke2fs, mount, remark }, index) => [
    ...(mke2fs === rows[index - 1]?.mke2fs ? [] : [printable(mke2fs) || 'Not on Linux']),
    printable(`  ${name.padEnd(width)}  ${mount || remark}`),
    ...(mount && remark ? [wrap(printable(remark), ' '.repeat(width + 4))] : []),
  ]);
  return [[LINUX_TITLE, ...lines].join('\n'), linuxNotes(cells).map(paragraph).join('\n')];
}

function replays(cells: readonly Cell[]): string[] {
  const commands = cells.flatMap((cell) => (cell.failure ? [{ cell, failure: cell.failure }] : []));
  if (commands.length === 0) return [];
  const beside = table(commands.map(({ failure }) => [`  ${replayCommand(failure)}`, `# ${failure.kind}`]));
  // A command cannot be wrapped. Where its comment does not fit beside it, that goes above.
  const lines = beside.every((line) => line.length <= WIDTH)
    ? beside
    : commands.flatMap(({ cell, failure }) => [
        `  # ${fullNameOf(cell)}: ${failure.kind}`,
        `  ${replayCommand(failure)}`,
      ]);
  return [['To see one failure of each row (add --html FILE for pictures):', ...lines].join('\n')];
}

export function renderComparisonText(comparison: Comparison): string {
  const { cells, conclusion } = comparison;
  return [
    [wrap(printable(`${headlineOf(comparison)}.`)), ...rowLegend(cells).map(paragraph)].join('\n'),
    `${SAFETY_TITLE}\n${figures(cells, safetyColumns(cells))}`,
    table(columnLegend(cells).map(([name, meaning]) => [`  ${name}`, meaning])).join('\n'),
    coverageNotes(cells).map(paragraph).join('\n'),
    `${COST_TITLE}\n${figures(cells, Object.values(COSTS))}`,
    costNotes(comparison).map(paragraph).join('\n'),
    ...recipes(cells),
    ...replays(cells),
    `Conclusion\n${conclusion.map(paragraph).join('\n\n')}`,
  ].join('\n\n');
}
