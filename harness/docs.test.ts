// Runs every command of the README and the guide, as a reader would: a page's commands in order, in one shell and one folder.
// In the output that a page shows, a line of "..." stands for any lines, and "..." within a line for any text.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { CLI, powercut, scratch } from './testing/cli.ts';
import { needing } from './testing/needs.ts';
import { plant } from './testing/plant.ts';
import { scenario } from './testing/scenarios.ts';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const DOCS = readdirSync(join(ROOT, 'docs'), { recursive: true }).map((name) => `docs/${name}`);
const PAGES = ['README.md', ...DOCS.filter((path) => path.endsWith('.md'))];
const GUIDE = PAGES.filter((path) => path.startsWith('docs/guide/'));
const QUICK_PAGES = ['README.md', 'docs/guide/replay.md', 'docs/guide/findings.md'];
const NEEDS = {
  strace: / exec | --native/,
  sqlite3: /sqlite3/,
  redis: /redis-server/,
  kernel: / (--)?linux /,
  btrfsProgs: /--linux --fs btrfs/,
};

const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const blocksOf = (page) =>
  [...read(page).matchAll(/^```(?<language>\w*)\n(?<text>.*?)^```/gms)].map(({ groups }) => groups);

/** A block whose first line is a comment with a file's name is that file. */
const fileNameOf = ({ text }) => /^(?:\/\/|#) ([\w.-]+\.\w+)\n/.exec(text)?.[1];

/** A command ends at the first line that has no backslash at its end and leaves no single quote open. */
const examplesOf = (page) =>
  blocksOf(page)
    .filter(({ language }) => language === 'console')
    .flatMap(({ text }) => text.split(/^\$ /m).slice(1))
    .map((text) => /^(?<command>(?:'[^']*'|\\\n|[^'\n])*)\n(?<shown>.*)$/s.exec(text).groups);

function isShownBy(shown, output) {
  const escaped = (text) => text.replace(/[^\w\n]/g, '\\$&');
  const patternOf = (line) => (line === '...\n' ? '(?:.*\n)*?' : line.split('...').map(escaped).join('.*'));
  const lines = shown.split(/(?<=\n)/);
  return new RegExp(`^${lines.map(patternOf).join('')}$`).test(output);
}

/** Runs the commands in a project that has installed powercut, and holds the page's files and the repository's examples. */
function runOn(page, commands) {
  const [cwd, results] = [scratch(), scratch()];
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/powercut'));
  for (const folder of ['harness', 'workloads']) symlinkSync(join(ROOT, folder), join(cwd, folder));
  for (const block of blocksOf(page).filter(fileNameOf)) writeFileSync(join(cwd, fileNameOf(block)), block.text);
  const script = [
    'npx() { shift; "$NODE" "$CLI" "$@"; }',
    ...commands.map(
      (command, index) =>
        `{ ${command}\n} >"$RESULTS/${index}.stdout" 2>"$RESULTS/${index}.stderr"; echo $? >"$RESULTS/${index}.status"`,
    ),
  ].join('\n');
  spawnSync('bash', ['-c', script], { cwd, env: { ...process.env, NODE: process.execPath, CLI, RESULTS: results } });
  return commands.map((_, index) => {
    const result = (name) => readFileSync(join(results, `${index}.${name}`), 'utf8');
    return { stdout: result('stdout'), stderr: result('stderr'), status: Number(result('status')) };
  });
}

function testCommands(name, page, examples) {
  const commands = examples.map(({ command }) => command);
  const needs = Object.keys(NEEDS).filter((need) => commands.some((command) => NEEDS[need].test(command)));
  needing(...needs)(name, () => {
    expect(commands).not.toEqual([]);
    runOn(page, commands).forEach(({ stdout, stderr, status }, index) => {
      const { command, shown } = examples[index];
      expect.soft(isShownBy(shown, stdout) ? shown : stdout, `${command}\n${stderr}`).toBe(shown);
      expect.soft(status, `${command}\n${stderr}`).toBe(/^FAIL /m.test(shown) ? 1 : 0);
    });
  });
}

for (const page of ['README.md', ...GUIDE])
  testCommands(
    `${page} shows what its commands print${QUICK_PAGES.includes(page) ? '' : ' (long)'}`,
    page,
    examplesOf(page),
  );

testCommands(
  "each command in the README's table of real programs finds a violation (long)",
  'README.md',
  [...read('README.md').matchAll(/\| `((?:exec|app) .*)` +\|$/gm)].map(([, words]) => ({
    command: `npx powercut ${words}`,
    shown: 'FAIL seed 1 ...\n...\n',
  })),
);

test('output that differs from what a page shows is noticed', () => {
  const shown = 'PASS  ... seeds\n...\nend\n';
  expect(isShownBy(shown, 'PASS  2 seeds\na\nb\nend\n')).toBe(true);
  for (const output of ['FAIL  2 seeds\nend\n', 'PASS  2\nseeds\nend\n', 'PASS  2 seeds\nend\nmore\n'])
    expect(isShownBy(shown, output)).toBe(false);
});

test.each(GUIDE)('%s has a command first, and no block that is neither run nor a file', (page) => {
  const blocks = blocksOf(page).filter((block) => fileNameOf(block) === undefined);
  expect(blocks[0].text).toMatch(/^\$ npx powercut /);
  expect(blocks.filter(({ language }) => language !== 'console')).toEqual([]);
});

describe("the architecture page's model", () => {
  let cli;
  const helpers = `const g = dir + '/g';
    const opened = (path, text) => { const fd = fs.openSync(path, 'a'); fs.writeSync(fd, text); return fd; };
    const textOf = (path) => (fs.existsSync(path) ? fs.readFileSync(path, 'utf8') : 'none');`;
  const appended = "assert(marks.length === 0 || textOf(f) === 'oldnew');";

  test.each([
    [
      'stores a name at an fsync (long)',
      "fs.fsyncSync(opened(g, 'new')); mark('a');",
      "assert(marks.length === 0 || textOf(g) === 'new');",
      'pass',
    ],
    ['stores data at a close (long)', "fs.closeSync(opened(f, 'new')); mark('a');", appended, 'pass'],
    [
      'loses data at a mark before the close (long)',
      "const fd = opened(f, 'new'); mark('a'); fs.closeSync(fd);",
      appended,
      'fail',
    ],
    [
      'stores data before a rename over a file (long)',
      "opened(g, 'new'); fs.renameSync(g, f);",
      'assert.match(textOf(f), /^(old|new)$/);',
      'pass',
    ],
    [
      'reorders two writes that are closed later (long)',
      "[opened(f, 'new'), opened(g, 'new')].forEach((fd) => fs.closeSync(fd));",
      "assert(textOf(g) !== 'new' || textOf(f) === 'oldnew');",
      'fail',
    ],
  ])('%s', async (_, run, check, verdict) => {
    const { text } = blocksOf('docs/internals/architecture.md').find(({ language }) => language === 'ts');
    cli ??= await plant('harness/explore/rule-sets.ts', 'export { POSIX }', `${text}export { POSIX }`);
    const path = scenario({ setup: "fs.writeFileSync(f, 'old');", run: helpers + run, check: helpers + check });
    const { modes } = powercut(['app', path, '--fs', 'posix,toy', '--json', '-'], { cli }).json();
    expect(modes.map((mode) => mode.verdict)).toEqual(['fail', verdict]);
  });
});

test('every link in the docs leads to a file, and to a heading in it', () => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const anchorsIn = (page) => [...read(page).matchAll(/^#+ (.*)$/gm)].map(([, heading]) => anchorOf(heading));
  const links = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].map(([, path, anchor]) => ({
      page,
      target: path === '' ? page : join(dirname(page), path),
      anchor,
    })),
  );
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsIn(target).includes(anchor));
  expect(links.filter(isBroken)).toEqual([]);
  expect(PAGES.slice(1).filter((page) => !links.some(({ target }) => target === page))).toEqual([]);
});
