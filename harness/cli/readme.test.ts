// Runs each example that the README shows with its output. A line of "..." stands for any lines.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI, scratch } from '../testing/cli.ts';
import { needing } from '../testing/needs.ts';

const readme = readFileSync(new URL('../../README.md', import.meta.url), 'utf8');
const blocksOf = (kind) =>
  [...readme.matchAll(new RegExp(`^\`\`\`${kind}\n(.*?)^\`\`\``, 'gms'))].map(([, text]) => text);
const examples = blocksOf('console')
  .flatMap((block) => block.split(/^\$ /m).slice(1))
  .map((text) => /^(?<command>.*?[^\\])\n(?<shown>.*)$/s.exec(text).groups);

/** The output, with the lines that the README leaves out replaced as they are there. */
function elided(output, shown) {
  const lineOf = (line) => (line.trim() === '...' ? '(?:.*\n)*?' : line.replace(/[^\w\n]/g, '\\$&'));
  // SQLite makes one more call as root.
  const pattern = shown
    .split(/(?<=\n)/)
    .map(lineOf)
    .join('')
    .replace(/call\\ \d+/g, 'call \\d+');
  return new RegExp(`^${pattern}$`).test(output) ? shown : output;
}

test('the README opens its part on programs with the one-line form', () => {
  expect(examples[0].command).toMatch(/^npx powercut exec --setup '[^']*' -- /);
});

for (const { command, shown } of examples) {
  const needs = [command.includes(' exec ') && 'strace', command.includes('sqlite3') && 'sqlite3'].filter(Boolean);
  needing(...needs)(`the README shows what this prints: ${command.split('\n')[0]}`, () => {
    const cwd = scratch();
    for (const code of blocksOf('js')) writeFileSync(join(cwd, /^\/\/ (.*)/.exec(code)[1]), code);
    const env = { ...process.env, NODE: process.execPath, CLI };
    const script = `npx() { shift; "$NODE" "$CLI" "$@"; }; ${command}`;
    const { status, stdout } = spawnSync('sh', ['-c', script], { cwd, env, encoding: 'utf8' });
    expect(elided(stdout, shown)).toBe(shown);
    expect(status).toBe(shown.includes('\nPASS ') ? 0 : 1);
  });
}
