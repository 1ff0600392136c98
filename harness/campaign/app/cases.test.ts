import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { plant } from '../../testing/plant.ts';
import { example, runApp, scenario, tryScenario, verdictsOf } from '../../testing/scenarios.ts';

const fixture = (name) => fileURLToPath(new URL(`../fixtures/cases/${name}`, import.meta.url));
const tryCase = (name) => runApp(fixture(name), { options: 'delalloc', out: scratch() });

test('a child process in check sees the recovered state (long)', async () => {
  expect((await tryCase('check-runs-a-child.mjs')).verdict).toBe('pass');
  const top = "import { execFileSync } from 'node:child_process';";
  const parts = { top, setup: "fs.writeFileSync(f, '1');", run: "fs.writeFileSync(f, '2');" };
  expect((await tryScenario({ ...parts, check: "execFileSync('test', ['-s', f]);" })).verdict).toBe('fail');
});

test('a scenario that writes elsewhere is exit 2 and is told where, unless that is the point', () => {
  const env = { TMPDIR: scratch() };
  const outside = join(env.TMPDIR, 'powercut-case-elsewhere.json');
  const args = ['app', fixture('writes-elsewhere.mjs'), '-o', 'data=journal'];
  expect(powercut(args, { env })).toMatchObject({ status: 2, stderr: expect.stringContaining(outside) });
  const allowed = powercut([...args, '--allow-no-writes', '--json', '-'], { env });
  expect(allowed.json()).toMatchObject({ verdict: 'pass', writesOutside: [outside] });
});

test('HOME and TMPDIR take effect, and the real home is left alone', async () => {
  const HOME = scratch();
  const { status } = powercut(['app', fixture('home-folder.mjs'), '-o', 'data=journal'], { env: { HOME } });
  expect([status, readdirSync(HOME)]).toEqual([1, []]);
  const run = "process.env.TMPDIR = dir; fs.mkdtempSync(os.tmpdir() + '/t');";
  expect(await tryScenario({ top: "import os from 'node:os';", run })).toMatchObject({ writesOutside: [] });
});

test('a check that fails before and after the run alike gives no verdict', async () => {
  await expect(tryScenario({ run: 'fs.mkdirSync(f);', check: "throw 'oops';" })).rejects.toThrow(/alike.*\noops/);
});

test('a save that is left to a timer is tested', async () => {
  expect((await tryCase('debounced-save.mjs')).failures[0].cause.advice).toContain('state.json');
});

test.each([
  ['setTimeout(save, 9000).unref();', 'fail'],
  [
    'const due = Date.now() + 5000; (function wait() { Date.now() < due ? setTimeout(wait, 2000) : save(); })();',
    'fail',
  ],
  ["process.on('exit', save);", 'fail'],
  ['let ticks = 0; const timer = setInterval(() => ++ticks === 40 && (save(), clearInterval(timer)), 200);', 'fail'],
  [
    'const from = performance.now(); const poll = () => performance.now() - from < 8000 ? setTimeout(poll, 1) : save(); poll();',
    'fail',
  ],
  ['let left = 2; const timer = setTimeout(() => (left-- > 0 ? timer.refresh() : save()), 500);', 'fail'],
  ["(await import('node:crypto')).scrypt('a', 'b', 8, save);", 'fail'],
  ["process.on('uncaughtException', save); setTimeout(() => { throw new Error('late'); }, 100);", 'fail'],
  [
    "let turns = 0; process.on('beforeExit', () => (++turns === 1 ? setTimeout(() => {}, 10) : turns === 2 && save()));",
    'fail',
  ],
  [
    "const { emit } = process; process.emit = (event, ...rest) => (event === 'exit' && save(), emit.call(process, event, ...rest));",
    'fail',
  ],
  ["process.on('SIGTERM', save); process.kill(process.pid);", 'fail'],
  ["process.on('exit', () => fs.stat(f, save));", 'pass'],
  ["process.on('exit', () => fs.writeFile(f, '2', () => {}));", 'fail'],
  ['setTimeout(save, 60000);', 'incomplete'],
  ['setInterval(save, 3600000).unref();', 'incomplete'],
  ["setInterval(() => {}, 10); setTimeout(() => { throw new Error('watchdog'); }, 5000);", 'pass'],
  ['clearTimeout(setTimeout(save, 10));', 'pass'],
])('after run has done %s the verdict is %s', async (later, verdict) => {
  const report = await tryScenario({
    setup: "fs.writeFileSync(f, '1');",
    run: `const save = () => fs.writeFileSync(f, '2'); fs.mkdirSync(dir + '/d'); ${later}`,
    check: 'assert(fs.statSync(f).size > 0);',
  });
  expect(report.verdict).toBe(verdict);
});

test('a scenario in TypeScript loads, and its lines are those of the source (long)', async () => {
  const [failure] = (await tryCase('typed.ts')).failures;
  expect([failure.thrownAt, failure.calls[0].source]).toEqual(['typed.ts:11', 'typed.ts:8']);
});

test.each([
  ['synced-log.mjs', '60'],
  ['many-files.mjs', '10'],
  ['large-file.mjs', '500'],
  ['unsynced-log.mjs', '35'],
])('%s passes in all five modes with SIZE=%s', (name, SIZE) => {
  const report = powercut(['app', example(`sized/${name}`), '--json', '-'], { env: { SIZE } }).json();
  expect(verdictsOf(report)).toBe('pass pass pass pass pass');
  // The modes share their verdicts.
  expect(report.totals.checkRuns).toBeLessThan(report.totals.statesChecked / 2);
});

test('where the mixtures are too many, the verdict is incomplete and says what was covered', async () => {
  const parts = {
    setup: "fs.writeFileSync(f, 'o'.repeat(40960));",
    run: "fs.writeFileSync(f, 'n'.repeat(40960), { flag: 'r+' });",
    check: 'fs.readFileSync(f);',
  };
  // 1 + 10 + 45 + 120 states have up to three of the ten blocks lost.
  const { modes } = await tryScenario(parts, { maxStates: 200 });
  expect(modes[0]).toMatchObject({ verdict: 'incomplete', reason: expect.stringContaining('up to 3 lost blocks') });
});

test.each(['mjs', 'cjs'])('no check sees what an earlier one left in a module of the kind %s', async (kind) => {
  const folder = scratch();
  const store = `store.${kind}`;
  writeFileSync(join(folder, store), kind === 'mjs' ? 'export default new Set();' : 'module.exports = new Set();');
  // With a memory of earlier states, the last key would never seem lost.
  const top = `import known from ${JSON.stringify(join(folder, store))};`;
  const report = await tryScenario(
    {
      top,
      run: "for (let i = 0; i < 70; i++) { fs.mkdirSync(dir + '/' + i); fs.fsyncSync(fs.openSync(dir)); } mark('all'); fs.rmdirSync(dir + '/7');",
      check: `for (const name of fs.readdirSync(dir)) known.add(name);
        assert(!process.env.SEEN && !globalThis.seen); process.env.SEEN = globalThis.seen = 'yes';
        assert(marks.length === 0 || known.size === 70, 'a key is lost');`,
    },
    { options: 'data=journal', jobs: 1 },
  );
  expect(report.failures.map(({ message }) => message)).toEqual(['AssertionError: a key is lost']);
});

test('the report is the same with any number of jobs (long)', () => {
  const args = ['app', example('sized/unsynced-log.mjs'), '-o', 'delalloc', '--json', '-', '--jobs'];
  const [one, three] = ['1', '3'].map((jobs) => powercut([...args, jobs], { env: { SIZE: '12' } }).json());
  expect(three).toEqual({ ...one, timing: expect.anything() });
});

test('a failure that the rules leave out is still met on the simulated disk (long)', async () => {
  const cli = await plant(
    'harness/explore/program/file-rules.ts',
    "const isUnordered = dioreadNolock || data === 'writeback';",
    'const isUnordered = false;',
  );
  const path = scenario({
    run: "for (let i = 0; i < 20; i++) fs.writeFileSync(f + i, 'x');",
    check: "for (const name of fs.readdirSync(dir)) assert.match(fs.readFileSync(dir + '/' + name, 'utf8'), /^x?$/);",
  });
  const { failures } = powercut(['app', path, '-o', 'data=writeback', '--seeds', '5', '--json', '-'], { cli }).json();
  expect(JSON.parse(readFileSync(failures[0].repro, 'utf8')).schedule).toHaveProperty('timers');
});

needing('requireEsm')('no check sees what an earlier one left in an ES module that was required', async () => {
  const store = join(scratch(), 'store.mjs');
  writeFileSync(store, 'export const cache = {};');
  const top = `import { createRequire } from 'node:module'; const { cache } = createRequire(import.meta.url)('${store}');`;
  const parts = { top, setup: "fs.writeFileSync(f, '1');", run: "fs.writeFileSync(f, '2');" };
  const check = "cache.value ??= JSON.parse(fs.readFileSync(f, 'utf8'));";
  expect((await tryScenario({ ...parts, check }, { jobs: 1 })).verdict).toBe('fail');
});

test("no check sees what an earlier one left on one of Node's modules", async () => {
  const parts = {
    top: "import zlib from 'node:zlib';",
    setup: "fs.writeFileSync(f, '1');",
    run: "fs.writeFileSync(f, '2');",
  };
  const check = "zlib.value ??= JSON.parse(fs.readFileSync(f, 'utf8'));";
  expect((await tryScenario({ ...parts, check }, { jobs: 1 })).verdict).toBe('fail');
});
