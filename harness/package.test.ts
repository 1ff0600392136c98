import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import manifest from '../package.json' with { type: 'json' };

const ROOT = fileURLToPath(new URL('..', import.meta.url));

test('the package holds every schema that it exports, and every file that its docs link to', () => {
  const pack = spawnSync('npm', ['pack', '--dry-run', '--json', '--ignore-scripts'], { cwd: ROOT, encoding: 'utf8' });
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
