/** A comparison as Markdown. */
import {
  CONDITIONS,
  COST_TITLE,
  COSTS,
  type Column,
  columnLegend,
  costNotes,
  coverageNotes,
  fullNameOf,
  headlineOf,
  nameOf,
  rowLegend,
  SAFETY_TITLE,
  safetyColumns,
} from './compare-figures.ts';
import { LINUX_TITLE, linuxNotes, RECIPE_HEADER, recipeRows } from './compare-linux.ts';
import type { Cell, Comparison } from './compare-result.generated.ts';
import { codeBlock, markdownTable, markdownText } from './markdown.ts';
import { replayCommand } from './wording.ts';

function bullets(lines: readonly string[]): string {
  return lines.map((line) => `- ${markdownText(line)}`).join('\n');
}

function figures(cells: readonly Cell[], columns: readonly Column[]): string {
  const labels = (cell: Cell, index: number): string[] =>
    cell.condition === undefined
      ? [nameOf(cell)]
      : [cell.condition === cells[index - 1]?.condition ? '' : CONDITIONS[cell.condition], nameOf(cell)];
  return markdownTable([
    [
      ...(cells[0].condition === undefined ? ['set'] : ['condition', 'design, data']),
      ...columns.map(({ name }) => name),
    ],
    ...cells.map((cell, index) => [...labels(cell, index), ...columns.map(({ text }) => text(cell))]),
  ]);
}

function recipes(cells: readonly Cell[]): string[] {
  const rows = recipeRows(cells).map(({ name, mke2fs, mount, remark }) => [name, mke2fs, mount, remark]);
  if (rows.length === 0) return [];
  return [LINUX_TITLE, markdownTable([[...RECIPE_HEADER, 'remark'], ...rows]), ...linuxNotes(cells).map(markdownText)];
}

export function renderComparisonMarkdown(comparison: Comparison): string {
  const { cells, conclusion } = comparison;
  const commands = cells.flatMap((cell) =>
    cell.failure ? [`# ${fullNameOf(cell)}: ${cell.failure.kind}`, replayCommand(cell.failure)] : [],
  );
  const blocks = [
    `## ${markdownText(headlineOf(comparison))}`,
    bullets(rowLegend(cells)),
    SAFETY_TITLE,
    figures(cells, safetyColumns(cells)),
    bullets(columnLegend(cells).map(([name, meaning]) => `${name}: ${meaning}`)),
    ...coverageNotes(cells).map(markdownText),
    COST_TITLE,
    figures(cells, Object.values(COSTS)),
    ...costNotes(comparison).map(markdownText),
    ...recipes(cells),
    ...(commands.length > 0 ? ['To see one failure of each row:', codeBlock(commands)] : []),
    '### Conclusion',
    ...conclusion.map(markdownText),
  ];
  return `${blocks.join('\n\n')}\n`;
}
