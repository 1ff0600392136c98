import { spawnSync } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import manifest from '../package.json' with { type: 'json' };
import { scratch } from './testing/cli.ts';

const ROOT = fileURLToPath(new URL('..', import.meta.url));

test('the package holds every schema that it exports, and every file that its docs link to (long)', () => {
  // Packing the checkout would build it again, under the other tests' feet.
  const cwd = scratch();
  cpSync(ROOT, cwd, { recursive: true, filter: (path) => !/^(node_modules|dist|\.git)$/.test(relative(ROOT, path)) });
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
  const pack = spawnSync('npm', ['pack', '--dry-run', '--json'], { cwd, encoding: 'utf8' });
  const files = JSON.parse(pack.stdout)[0].files.map(({ path }) => path);
  const linksIn = (page) =>
    [...readFileSync(join(ROOT, page), 'utf8').matchAll(/\]\((?!https?:|#)([^)#]+)/g)].map(([, to]) =>
      join(dirname(page), to),
    );
  const links = files.filter((path) => path.endsWith('.md')).flatMap(linksIn);
  const schemas = Object.values(manifest.exports)
    .filter((path) => typeof path === 'string')
    .map((path) => join(path));
  expect(links).toContain('.github/workflows/crash-test.yml');
  expect([...links, ...schemas].filter((path) => !files.includes(path))).toEqual([]);
});
