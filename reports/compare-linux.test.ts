import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { recipeRows } from './compare-linux.ts';
import { renderComparisonMarkdown } from './compare-markdown.ts';
import { renderComparisonText } from './compare-text.ts';
import { renderComparisonHtml } from './html/comparison-page.ts';

const fixture = (name) =>
  JSON.parse(readFileSync(new URL(`../harness/campaign/compare/fixtures/${name}`, import.meta.url), 'utf8'));
const withExt4 = fixture('comparison-v1-ext4.json');

test('rows that differ only in their disk share a line, and those with other commands do not', () => {
  const rows = recipeRows(withExt4.cells).filter(({ name }) => name.startsWith('ext4 journal'));
  expect(rows.map(({ name, mount }) => [name, mount])).toEqual([
    ['ext4 journal, barriers or lying', 'mount -t ext4 -o data=journal'],
    ['ext4 journal, overtake', 'mount -t ext4 -o data=journal,journal_async_commit'],
  ]);
});

describe.each([
  ['text', renderComparisonText, '\x1b'],
  ['Markdown', renderComparisonMarkdown, '<img'],
  ['HTML', renderComparisonHtml, '<img'],
])('as %s', (_, render, markup) => {
  test('a comparison from before there were recipes opens, and claims none', () => {
    const output = render(fixture('comparison-v1.json'));
    expect(output).toContain('xv6 journal');
    expect(output).not.toMatch(/mke2fs|undefined/);
  });

  test("a recipe and a workload's name stay text", () => {
    const odd = 'odd\x1b[2J<img src=x>';
    const linux = { status: 'refused', mke2fs: odd, mount: odd, note: odd };
    const cells = withExt4.cells.slice(0, 2).map((cell) => {
      return { ...cell, linux, config: { ...cell.config, workloads: [{ name: odd, digest: '0' }] } };
    });
    const output = render({ ...withExt4, cells });
    expect(output.match(/odd\\+x1b/g).length).toBeGreaterThanOrEqual(6);
    expect(output).not.toContain(markup);
  });
});
