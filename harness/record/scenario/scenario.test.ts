import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { scratch } from '../../testing/cli.ts';
import { runApp, tryScenario } from '../../testing/scenarios.ts';

const SAVED = "if (marks.length > 0) assert.equal(fs.readFileSync(f, 'utf8'), 'x');";

test('check sees no memory and no files of run or of another check', async () => {
  const report = await tryScenario({
    top: 'let touched = false;',
    run: "touched = globalThis.touched = true; fs.writeFileSync(f, 'x');",
    check: `assert(!touched && !globalThis.touched); touched = globalThis.touched = true;
      fs.writeFileSync(dir + '/mine', '', { flag: 'wx' }); fs.rmSync(f, { force: true });`,
  });
  expect(report.verdict).toBe('pass');
  expect(report.totals.checkRuns).toBeGreaterThan(1);
});

test.each([
  ['for (;;);', 'timed out'],
  ['await new Promise(() => {});', 'nothing is left to settle'],
  ['process.exit(0);', 'process.exit(0)'],
  ["Promise.reject(new Error('late'));", 'unhandled rejection: late'],
  ['throw undefined;', 'undefined'],
  ['return false;', 'returned false'],
])('a check that does %s is a finding', async (check, message) => {
  const parts = { run: 'fs.mkdirSync(f);', check: `if (!fs.existsSync(f)) { ${check} }` };
  const { failures, notes } = await tryScenario(parts, { checkTimeout: message === 'timed out' ? '200ms' : '1m' });
  expect(failures[0]).toMatchObject({ kind: 'check-failed', message: expect.stringContaining(message) });
  expect(notes).toContainEqual(expect.stringContaining('check fails on what setup left'));
});

test.each([
  [{ top: 'syntax error' }, 'cannot be loaded: SyntaxError'],
  [{ run: "throw new Error('oops');" }, 'run failed, with no crash: oops (at scenario.mjs:3)'],
  [{ setup: 'await new Promise(() => {});' }, 'setup failed, with no crash: it hangs'],
  [{ run: 'try { fs.watch(dir); } catch {}' }, 'run used fs.watch under dir'],
  [
    { run: 'fs.mkdirSync(f);', check: "(await import('node:module')).createRequire(import.meta.url)(f);" },
    'check used require()',
  ],
])('trouble that no crash caused gives no verdict: %o', async (parts, message) => {
  await expect(tryScenario(parts)).rejects.toMatchObject({
    name: 'InputError',
    message: expect.stringContaining(message),
  });
});

test('a syntax error in CommonJS is given with its line', async () => {
  const path = join(scratch(), 'broken.cjs');
  writeFileSync(path, 'exports.run = () => {};\nexports.check = ;');
  await expect(runApp(path)).rejects.toThrow('(at broken.cjs:2)');
});

test('Date agrees with file times, and a reboot lies between run and check', async () => {
  const { verdict, notes } = await tryScenario({
    top: 'const age = (path) => new Date() - fs.statSync(path).mtime; class Later extends Date {}',
    run: `fs.mkdirSync(f); assert(age(f) >= 0 && age(f) < 20000);
      assert(fs.statSync(f).mtime instanceof Date && new Later() instanceof Later && new Date().constructor === Date);
      assert.deepStrictEqual(new Date(5), structuredClone(new Date(Date.UTC(1970) + 5)));
      assert(Math.abs(Date.parse(Date()) - Date.now()) < 20000);`,
    check: 'if (fs.existsSync(f)) assert(age(f) >= 30000 && age(f) < 60000);',
  });
  expect([verdict, notes]).toEqual(['pass', []]);
});

test('a scenario sees the environment of its own call, not that of the call before', async () => {
  await tryScenario({}, { allowNoWrites: true });
  vi.stubEnv('SCENARIO_SETTING', 'new');
  const check = "assert.equal(process.env.SCENARIO_SETTING, 'new');";
  const { verdict } = await tryScenario({ run: check, check }, { allowNoWrites: true }).finally(() =>
    vi.unstubAllEnvs(),
  );
  expect(verdict).toBe('pass');
});

test('a mark comes before an fsync that was not waited for', async () => {
  const report = await tryScenario({
    run: `const handle = await fs.promises.open(f, 'w'); await handle.write('x');
      handle.sync(); await new Promise(setImmediate); await new Promise(setImmediate); mark('saved');`,
    check: SAVED,
  });
  expect(report.verdict).toBe('fail');
});

test('seeds put overlapping calls in other orders, and each seed in the same one every time (long)', async () => {
  const orders = async () => {
    const log = join(scratch(), 'log');
    const report = await tryScenario(
      {
        run: `let order = '';
          await Promise.all([...'abc'].map((name) => fs.promises.stat(dir).then(() => { order += name; })));
          fs.appendFileSync(${JSON.stringify(log)}, order + ' ');`,
      },
      { seeds: 4, allowNoWrites: true },
    );
    expect(report.notes[0]).toContain('overlapped');
    return readFileSync(log, 'utf8').trim().split(' ');
  };
  const first = await orders();
  expect(first).toHaveLength(4);
  expect(new Set(first).size).toBeGreaterThan(1);
  expect(await orders()).toEqual(first);
});

test('a descriptor that setup left open works in run', async () => {
  const report = await tryScenario({
    top: 'let fd;',
    setup: "fd = fs.openSync(dir + '/t', 'w'); fs.renameSync(dir + '/t', f);",
    run: "fs.writeSync(fd, 'x'); fs.fsyncSync(fd); mark('saved');",
    check: SAVED,
  });
  expect(report.verdict).toBe('pass');
});

test('the disk grows to fit', async () => {
  const report = await tryScenario(
    {
      setup: "fs.writeFileSync(f, 'x'.repeat(5e6)); for (let i = 0; i < 100; i++) fs.mkdirSync(dir + '/' + i);",
      check: "assert(fs.readFileSync(f, 'utf8') === 'x'.repeat(5e6)); assert.equal(fs.readdirSync(dir).length, 101);",
    },
    { allowNoWrites: true },
  );
  expect(report.verdict).toBe('pass');
});

test('the boundary of dir behaves as that of a mounted disk (long)', async () => {
  const outside = scratch();
  await tryScenario({
    top: `const outside = ${JSON.stringify(outside)}; import { readFileSync, promises } from 'fs';`,
    run: `fs.writeFileSync(outside + '/real', 'real');
      assert.throws(() => fs.renameSync(outside + '/real', f), { code: 'EXDEV', syscall: 'rename' });
      fs.copyFileSync(outside + '/real', f);
      fs.symlinkSync(outside, dir + '/out');
      await promises.writeFile(dir + '/out/through', 'link');
      assert.equal(fs.realpathSync(dir + '/out/real'), fs.realpathSync(outside + '/real'));
      assert.equal(readFileSync(dir + '/../..' + outside + '/real', 'utf8'), 'real');
      assert.equal(readFileSync('../'.repeat(20) + f, 'utf8'), 'real');
      fs.unlinkSync(dir + '/out');
      process.chdir(dir);
      await promises.cp(await promises.mkdtemp('t'), 'empty', { recursive: true });
      fs.cpSync('.', outside + '/copy', { recursive: true });
      fs.writeFileSync(outside + '/dir', dir);`,
  });
  expect(readFileSync(join(outside, 'through'), 'utf8')).toBe('link');
  expect(readFileSync(join(outside, 'copy/f'), 'utf8')).toBe('real');
  expect(existsSync(join(outside, 'copy/empty'))).toBe(true);
  expect(existsSync(readFileSync(join(outside, 'dir'), 'utf8'))).toBe(false);
});

test('handles make streams, promise forms take iterables, and promisify keeps its shapes (long)', async () => {
  const report = await tryScenario({
    top: "import { promisify } from 'node:util'; import { finished } from 'node:stream/promises';",
    run: `const handle = await fs.promises.open(f, 'w');
      await fs.promises.writeFile(handle, (async function* () { yield 'one\\n'; yield Buffer.from('two\\n'); })());
      await finished(handle.createWriteStream({ flush: true }).end('three'));
      assert.equal(handle.fd, -1);
      mark('saved');
      const lines = [];
      for await (const line of (await fs.promises.open(f)).readLines()) lines.push(line);
      assert.deepEqual(lines, ['one', 'two', 'three']);
      assert.equal((await promisify(fs.read)(fs.openSync(f), Buffer.alloc(3), 0, 3, 0)).bytesRead, 3);
      assert.equal(await promisify(fs.exists)(f), true);`,
    check: 'if (marks.length > 0) assert.equal(fs.statSync(f).size, 13);',
  });
  expect(report.verdict).toBe('pass');
});
