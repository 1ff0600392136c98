// Writes the TypeScript types of each JSON Schema beside it. With --check, only says whether they are up to date.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { compile } from 'json-schema-to-typescript';

const root = new URL('../../', import.meta.url);
const manifest = JSON.parse(readFileSync(new URL('package.json', root), 'utf8'));
const schemas = Object.values(manifest.exports).filter(
  (path) => typeof path === 'string' && path.endsWith('.schema.json'),
);

/** A schema that another refers to keeps its own types, which the other imports. */
const SHARED = {
  'config.json': { type: 'Config', file: 'harness/input/schemas/config.generated.ts' },
  'app-repro.json#/definitions/StoredStep': {
    type: 'StoredStep',
    file: 'harness/input/schemas/app-repro.generated.ts',
  },
  'transcript.json': { type: 'Transcript', file: 'harness/input/schemas/transcript.generated.ts' },
  'workload.json': { type: 'Workload', file: 'workloads/workload.generated.ts' },
  ...Object.fromEntries(
    ['Cause', 'Judge', 'RemedyReport'].map((type) => [
      `app-report.json#/definitions/${type}`,
      { type, file: 'reports/app-report.generated.ts' },
    ]),
  ),
  ...Object.fromEntries(
    ['Cost', 'Failure', 'FindingKind', 'LinuxMount', 'ReportConfig'].map((type) => [
      `report.json#/definitions/${type}`,
      { type, file: 'reports/report.generated.ts' },
    ]),
  ),
};

let stale = 0;
for (const path of schemas) {
  const up = '../'.repeat(path.split('/').length - 2);
  const imports = new Set();
  const schema = JSON.parse(readFileSync(new URL(path, root), 'utf8'), (_, value) => {
    const shared = SHARED[value?.$ref];
    if (shared === undefined) return value;
    imports.add(`import type { ${shared.type} } from '${up}${shared.file}';`);
    return { tsType: shared.type };
  });
  const bannerComment = [`// Generated from ${path.slice(2)} by \`npm run types\`. Do not edit.`, ...imports].join(
    '\n',
  );
  const text = await compile(schema, schema.title, {
    bannerComment,
    ignoreMinAndMaxItems: true,
    style: { singleQuote: true },
  });
  const target = new URL(path.replace('.schema.json', '.generated.ts'), root);
  if (!process.argv.includes('--check')) writeFileSync(target, text);
  else if (readFileSync(target, 'utf8') !== text) {
    console.error(`${fileURLToPath(target)} does not match its schema. Run: npm run types`);
    stale++;
  }
}
process.exitCode = stale > 0 ? 1 : 0;
