import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { powercut, scratch } from '../../harness/testing/cli.ts';
import { FOUND, needing } from '../../harness/testing/needs.ts';
import { scenario } from '../../harness/testing/scenarios.ts';
import { renderComparisonHtml } from './comparison-page.ts';
import { renderHtml } from './report-page.ts';

const NAME = `<script>alert(1)<img src=x>"'&amp;`;
const QUIET = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];
const cwd = scratch();
const read = (name) => readFileSync(join(cwd, name), 'utf8');
let browser;

beforeAll(() => {
  const calls = [
    { op: 'open', path: `/${NAME}`, fd: 0, flags: ['O_RDWR', 'O_CREAT'] },
    { op: 'write', fd: 0, length: 100 },
  ];
  writeFileSync(join(cwd, '<b>.json'), JSON.stringify({ processes: [calls] }));
  powercut(['run', '--workload', '<b>.json', '--break', 'ordered-data', '--json', 'run.json', '--html', 'run.html'], {
    cwd,
  });
  const frozen = readFileSync(
    new URL('../../harness/campaign/compare/fixtures/comparison-v1-ext4.json', import.meta.url),
    'utf8',
  );
  writeFileSync(join(cwd, 'compare.html'), renderComparisonHtml(JSON.parse(frozen)));
});

afterAll(() => browser?.close());

async function open(name, options = {}) {
  browser ??= await chromium.launch({ executablePath: FOUND.chromium, args: QUIET });
  const page = await browser.newPage({ viewport: { width: 1200, height: 900 }, ...options });
  const url = pathToFileURL(join(cwd, name)).href;
  const trouble = [];
  page.on('request', (request) => request.url() === url || trouble.push(request.url()));
  page.on('console', (message) => trouble.push(message.text()));
  await page.goto(url);
  return { page, trouble };
}

test('merge and replay draw the same pictures as run', () => {
  const pictures = (name) => read(name).match(/<svg.*?<\/svg>/gs);
  powercut(['merge', 'run.json', '--html', 'merge.html'], { cwd });
  powercut(['replay', JSON.parse(read('run.json')).failures[0].repro, '--html', 'replay.html'], { cwd });
  expect(pictures('run.html')).toHaveLength(2);
  expect(pictures('merge.html')).toEqual(pictures('run.html'));
  expect(pictures('replay.html')).toEqual(pictures('run.html'));
});

test("a passing run's page has its totals, hard paths and outcomes", () => {
  const calls = [{ op: 'open', path: '/f', fd: 0, flags: ['O_RDWR', 'O_CREAT'] }];
  writeFileSync(join(cwd, 'seen.json'), JSON.stringify({ processes: [calls], observe: ['/f'] }));
  const { status, stdout } = powercut(['run', '--workload', 'seen.json', '--html', '-'], { cwd });
  expect(status).toBe(0);
  expect(stdout).toMatch(/^<!doctype html>.*PASS.*crash states covered.*Outcomes of seen\.json.*log wraps/s);
});

test('a page of thousands of failures with long names stays under 5 MB, and says what it left out', () => {
  const report = JSON.parse(read('run.json').replaceAll('alert(1)', '<'.repeat(3000)));
  const failures = Array.from({ length: 5000 }, (_, seed) => ({ ...report.failures[0], seed }));
  const notes = failures.map(({ seed, message }) => ({ seed, message }));
  const page = renderHtml({ ...report, failures, incomplete: notes, faults: notes });
  expect(Buffer.byteLength(page)).toBeLessThan(5e6);
  const count = (pattern) => Number(pattern.exec(page)[1].replaceAll(',', ''));
  const pictured = page.match(/<details class="failure"/g).length;
  expect(pictured + count(/List of ([\d,]+)/) + count(/Left out of this page: ([\d,]+) more failures/)).toBe(5000);
});

needing('chromium')('file names stay text, and a page loads nothing (long)', async () => {
  const { page, trouble } = await open('run.html');
  expect(await page.locator('script, img').count()).toBe(0);
  expect(await page.locator('summary').first().innerText()).toContain('<b>.json');
  for (const place of ['.lead', 'pre', '.timeline', '[aria-label=Trees]'])
    expect(await page.locator(place).first().textContent()).toContain(NAME);
  expect(trouble).toEqual([]);
});

needing('chromium')(
  'a failure shows its lanes, the crash, the ring and the trees, in words as well as colour (long)',
  async () => {
    const { page } = await open('run.html');
    const lanes = await page.locator('.lane > .strong').allTextContents();
    expect(lanes).toEqual(['process 0', 'transactions', 'disk writes', 'flushes']);
    expect(await page.locator('.timeline').textContent()).toMatch(/power fails after event \d+.*commit block of T\d/s);
    expect(await page.locator('.ring').textContent()).toMatch(/D·+C/);
    expect(await page.locator('[aria-label=Trees] tr.bad').innerText()).toContain('differs');
  },
);

needing('chromium')('no label of a timeline covers another or leaves the drawing (long)', async () => {
  const { page } = await open('compare.html');
  const drawings = await page.evaluate(() => {
    for (const details of document.querySelectorAll('details')) details.open = true;
    return [...document.querySelectorAll('.timeline, .chart')].map((svg) => ({
      frame: svg.getBoundingClientRect().toJSON(),
      labels: [...svg.querySelectorAll('text')].map((text) => text.getBoundingClientRect().toJSON()),
    }));
  });
  expect(drawings.length).toBeGreaterThan(6);
  const overlap = (a, b) =>
    a !== b && a.left < b.right && b.left < a.right && a.top + 2 < b.bottom && b.top + 2 < a.bottom;
  for (const { frame, labels } of drawings) {
    expect(
      labels.filter((label) => label.right > frame.right + 1 || labels.some((other) => overlap(label, other))),
    ).toEqual([]);
  }
});

needing('chromium')('the keyboard leads from the matrix to a failure, and folds it again (long)', async () => {
  const { page, trouble } = await open('compare.html');
  expect(await page.locator('.chart').count()).toBe(6);
  await page.keyboard.press('Tab');
  await page.keyboard.press('Tab');
  expect(await page.locator(':focus').innerText()).toMatch(/✗ \d+ of \d+ seeds fail/);
  await page.keyboard.press('Enter');
  await page.locator('details[open] .timeline').waitFor();
  await page.keyboard.press('Shift+Tab');
  await page.keyboard.press('Enter');
  expect(await page.locator('details[open]').count()).toBe(0);
  expect(trouble).toEqual([]);
});

for (const colorScheme of ['light', 'dark']) {
  needing('chromium')(
    `all text has a contrast of 4.5 in the ${colorScheme} scheme, and a phone need not scroll sideways (long)`,
    async () => {
      for (const name of ['run.html', 'compare.html']) {
        const { page } = await open(name, { colorScheme, viewport: { width: 400, height: 800 } });
        const { pairs, width, ground } = await page.evaluate(() => {
          const behind = (element) => {
            const colour = getComputedStyle(element).backgroundColor;
            return colour === 'rgba(0, 0, 0, 0)' ? behind(element.parentElement) : colour;
          };
          const ink = (element) => getComputedStyle(element)[element instanceof SVGElement ? 'fill' : 'color'];
          const texts = [...document.querySelectorAll('main :not(title)')].filter((element) =>
            element.firstChild?.nodeValue?.trim(),
          );
          const pairs = [...new Set(texts.map((element) => `${ink(element)};${behind(element)}`))];
          return { pairs, width: document.documentElement.scrollWidth, ground: behind(document.body) };
        });
        expect(luminance(ground) > 0.5).toBe(colorScheme === 'light');
        expect(width).toBeLessThanOrEqual(400);
        expect(pairs.length).toBeGreaterThan(3);
        for (const pair of pairs) {
          const [dark, light] = pair
            .split(';')
            .map(luminance)
            .sort((left, right) => left - right);
          expect((light + 0.05) / (dark + 0.05), pair).toBeGreaterThan(4.5);
        }
      }
    },
  );
}

function luminance(colour) {
  const [red, green, blue] = colour.match(/\d+/g).map((value) => ((value / 255 + 0.055) / 1.055) ** 2.4);
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
}

needing('chromium')("a program's lanes show what was kept and lost, for thousands of calls too (long)", async () => {
  const path = scenario({
    top: `const odd = ${JSON.stringify(NAME)};`,
    run: `const log = fs.openSync(f, 'a');
      for (let n = 0; n < 3000; n++) fs.writeSync(log, 'x');
      fs.writeFileSync(f + odd, 'data'); fs.fsyncSync(log); fs.fsyncSync(fs.openSync(dir)); mark(odd)`,
    check: "if (marks.length > 0) assert.equal(fs.readFileSync(f + odd, 'utf8'), 'data')",
  });
  powercut(['app', path, '-o', 'delalloc', '--fail-fast', '--html', 'app.html'], { cwd });
  const { page, trouble } = await open('app.html');
  const lanes = page.locator('table.lanes');
  expect(await lanes.locator('th.file').allInnerTexts()).toContain(`f${NAME}`);
  expect(await lanes.locator('.chip.lost').allInnerTexts()).toEqual(['✗ write: lost']);
  expect(await lanes.locator('tr.mark').innerText()).toContain('<script>');
  expect((await lanes.locator('.chip.kept').allInnerTexts()).join()).toContain('3,000 writes');
  const [lost, cut] = await Promise.all(['.chip.lost', 'tr.cut'].map((part) => lanes.locator(part).boundingBox()));
  expect(lost.y).toBeLessThan(cut.y);
  const { width, height } = await lanes.boundingBox();
  expect([width <= 1200, height <= 900]).toEqual([true, true]);
  expect([await page.locator('script, img').count(), trouble]).toEqual([0, []]);
});
