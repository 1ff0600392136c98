import { expect, test } from 'vitest';
import { scratch } from '../../testing/cli.ts';
import { example, runApp, tryScenario } from '../../testing/scenarios.ts';

const ALL_FAIL = 'fail fail fail fail fail';

test.each([
  ['write-file-sync.mjs', ALL_FAIL, /empty|torn/, 'overwritten-in-place'],
  ['steno.mjs', 'pass pass fail fail fail', /neither/, 'renamed-before-sync'],
  ['write-file-atomic.cjs', ALL_FAIL, /had returned was lost/, 'directory-not-synced'],
])('%s gives: %s', async (name, verdicts, message, cause) => {
  const { modes, failures } = await runApp(example(name), { out: scratch() });
  expect(modes.map(({ verdict }) => verdict).join(' ')).toBe(verdicts);
  for (const failure of failures) {
    expect(failure.message).toMatch(message);
    expect(failure.cause?.name).toBe(cause);
  }
});

test('node-sqlite3-wasm stays locked after a crash (long)', async () => {
  const { failures } = await runApp(example('sqlite.mjs'), { options: 'data=journal', out: scratch() });
  expect(failures[0].message).toContain('database is locked');
});

test('without its lock, node-sqlite3-wasm leaves a damaged database beside its journal (long)', async () => {
  const { failures } = await runApp(example('sqlite-unlocked.mjs'), {
    options: 'data=ordered',

    out: scratch(),
  });
  expect(failures[0].message).toMatch(/malformed|half a transaction/);
  expect(failures[0].files.map(({ path }) => path)).toContain('app.db-journal');
});

test('write-file-atomic always leaves the old file or the new one', async () => {
  const top = `import example from ${JSON.stringify(example('write-file-atomic.cjs'))};`;
  const parts = { setup: 'example.setup({ dir });', run: 'await example.run({ dir, mark() {} });' };
  const report = await tryScenario({ top, ...parts, check: 'example.check({ dir, marks });' }, { options: undefined });
  expect(report.verdict).toBe('pass');
});

test('a lost save does not hide a destroyed file', async () => {
  const { failures } = await tryScenario({
    setup: "fs.writeFileSync(f, '1');",
    run: "fs.writeFileSync(f, '2'); mark('saved');",
    check: "assert.match(fs.readFileSync(f, 'utf8'), marks.length > 0 ? /2/ : /1|2/);",
  });
  expect(failures.map(({ cause }) => cause.name)).toEqual(['overwritten-in-place', 'data-not-synced']);
  expect(failures[0].repro).not.toBe(failures[1].repro);
});

test('an append that was promised without an fsync is put down to that', async () => {
  const { failures } = await tryScenario({
    setup: "fs.writeFileSync(f, 'a');",
    run: "fs.appendFileSync(f, 'b'); mark('saved');",
    check: "if (marks.length > 0) assert.equal(fs.readFileSync(f, 'utf8'), 'ab');",
  });
  expect(failures[0].cause.name).toBe('data-not-synced');
});

test('a file that is removed before its successor takes the name is put down to that', async () => {
  const { failures } = await tryScenario({
    setup: "fs.writeFileSync(f, 'old'); fs.writeFileSync(dir + '/t', 'new');",
    run: "fs.unlinkSync(f); fs.renameSync(dir + '/t', f);",
    check: 'fs.readFileSync(f);',
  });
  expect(failures.map(({ cause }) => cause?.name)).toEqual(['removed-before-replaced']);
  expect(failures[0].crash).toContain('committed the calls up to 1');
});

test.each([
  ['an append', "fs.writeFileSync(f, 'a');", 'data=writeback'],
  ['a first save', '', 'data=ordered'],
])('%s that is caught half way is put down to that', async (_, setup, options) => {
  const run = "fs.appendFileSync(f, 'a', { flush: true });";
  const check = "if (fs.existsSync(f)) assert.match(fs.readFileSync(f, 'utf8'), /^a+$/);";
  const { failures } = await tryScenario({ setup, run, check }, { options });
  expect(failures.map(({ cause }) => cause?.name)).toEqual(['partly-written']);
});
