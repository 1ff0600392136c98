// Programs whose verdict turns on what the running Node.js really does.
import { cpSync, linkSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { powercut, scratch } from '../../harness/testing/cli.ts';
import { needing } from '../../harness/testing/needs.ts';
import { scenario, tryScenario } from '../../harness/testing/scenarios.ts';
import { noteOnRelease } from './releases.ts';

test.each([
  ["await handle.writeFile('new', { flush: true });", 'fail'],
  ["await handle.writeFile('new'); await handle.sync();", 'pass'],
])('a FileHandle ignores flush: a save by %s gives %s', async (write, verdict) => {
  const parts = {
    setup: "fs.writeFileSync(f, 'old');",
    run: `const handle = await fs.promises.open(f + '.tmp', 'w'); ${write}
      await handle.close(); await fs.promises.rename(f + '.tmp', f);`,
    check: "assert.match(fs.readFileSync(f, 'utf8'), /^(old|new)$/);",
  };
  expect((await tryScenario(parts, { options: 'data=writeback' })).verdict).toBe(verdict);
});

test('the buffers of a writev are read when it takes effect', async () => {
  const { verdict } = await tryScenario({
    run: `const [handle, body] = [await fs.promises.open(f, 'w'), Buffer.from('good')];
      const written = handle.writev([Buffer.from('head'), body]);
      body.fill('X'); await written; await handle.close();`,
    check: "assert(!fs.existsSync(f) || !fs.readFileSync(f, 'utf8').includes('X'));",
  });
  expect(verdict).toBe('fail');
});

test('a program that polls for the effect of its own call comes to see it', async () => {
  const run = 'const made = fs.promises.mkdir(f); while (!fs.existsSync(f)); await made;';
  expect((await tryScenario({ run }, { seeds: 1 })).verdict).toBe('pass');
});

test.each([
  ["(await import('node:child_process')).spawnSync('true', { stdio: [0, fd, 2] })", /child process/],
  ["try { fs.readFileSync('/proc/self/fd/' + fd); } catch {}", /through a descriptor/],
])('a descriptor cannot leave the simulated disk by %s', async (code, message) => {
  await expect(tryScenario({ run: `const fd = fs.openSync(f, 'w'); ${code};` })).rejects.toThrow(message);
});

test('two large appends at once can interleave', async () => {
  const { failures } = await tryScenario({
    run: `await Promise.all(['a', 'b'].map((letter) => fs.promises.appendFile(f, letter.repeat(530000) + '.', { flush: true })));
      mark('saved');`,
    check: "if (marks.length > 0) assert(!/ab|ba/.test(fs.readFileSync(f, 'latin1')), 'interleaved');",
  });
  expect(failures[0].message).toContain('interleaved');
});

test('a recursive cpSync changes the other hard links of a file where the real one does', async () => {
  const folder = scratch();
  for (const name of ['new', 'old']) {
    mkdirSync(`${folder}/${name}`);
    writeFileSync(`${folder}/${name}/f`, name);
  }
  linkSync(`${folder}/old/f`, `${folder}/backup`);
  cpSync(`${folder}/new`, `${folder}/old`, { recursive: true });
  const { verdict } = await tryScenario({
    setup: `for (const name of ['new', 'old']) { fs.mkdirSync(dir + '/' + name); fs.writeFileSync(dir + '/' + name + '/f', name); }
      fs.linkSync(dir + '/old/f', f);`,
    run: "fs.cpSync(dir + '/new', dir + '/old', { recursive: true });",
    check: "assert.equal(fs.readFileSync(f, 'utf8'), 'old');",
  });
  expect(verdict).toBe(readFileSync(`${folder}/backup`, 'utf8') === 'old' ? 'pass' : 'fail');
});

test('cp does not go through a directory in sorted order', async () => {
  const { verdict } = await tryScenario({
    setup: "fs.mkdirSync(dir + '/from'); for (const name of 'ab') fs.writeFileSync(dir + '/from/' + name, '');",
    run: "fs.cpSync(dir + '/from', f, { recursive: true });",
    check: "assert(fs.existsSync(f + '/a') || !fs.existsSync(f + '/b'));",
  });
  expect(verdict).toBe('fail');
});

test('the calls that Node makes by itself have the line that began the work', async () => {
  const { failures } = await tryScenario({
    setup: "fs.mkdirSync(dir + '/old'); fs.writeFileSync(dir + '/old/a', '');",
    run: `const saved = fs.promises.writeFile(f, 'x', { flush: true });
      await saved;
      await new Promise((resolve) => fs.rm(dir + '/old', { recursive: true }, resolve));
      mark('done');`,
    check: 'assert(marks.length === 0);',
  });
  const lines = failures[0].calls.map(({ text, source }) => `${text.split(' ')[0]} ${source.split(':')[1]}`);
  expect(lines).toEqual(expect.arrayContaining(['open 3', 'write 3', 'fsync 3', 'close 3', 'unlink 5', 'rmdir 5']));
});

test('a native function that the bridge does not know is refused', async () => {
  // A later Node.js is imitated by a function that is in the binding before the bridge is.
  const preload = `${scratch()}/preload.cjs`;
  writeFileSync(preload, "process.binding('fs').saveQuickly = () => {};");
  const path = scenario({ run: "try { process.binding('fs').saveQuickly(f); } catch {} fs.mkdirSync(f);" });
  const { status, stderr } = powercut(['app', path], { env: { NODE_OPTIONS: `--require ${preload}` } });
  expect(status).toBe(2);
  expect(stderr).toMatch(/saveQuickly.*--native/s);
});

test('a report on a major version that was not tried points to --native', () => {
  expect(noteOnRelease('24.16.0')).toBeUndefined();
  expect(noteOnRelease('100.0.0')).toMatch(/untried on Node.js 100.0.0.*--native/);
});

needing('linux')('every check reads one boot_id in every form, and it is not that of the run', async () => {
  const seen = `${scratch()}/seen`;
  const report = await tryScenario({
    top: "const ID = '/proc/sys/kernel/random/boot_id';",
    setup: 'fs.copyFileSync(ID, f);',
    run: "assert.equal(fs.readFileSync(ID, 'utf8'), fs.readFileSync(f, 'utf8')); fs.mkdirSync(f + 1); fs.mkdirSync(f + 2);",
    check: `const id = fs.readFileSync(ID, 'utf8');
      assert.match(id, /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\\n$/);
      assert.notEqual(id, fs.readFileSync(f, 'utf8'));
      const handle = await fs.promises.open(new URL('file:///proc/sys//kernel/./random/boot_id'));
      const forms = [await handle.readFile(), await fs.promises.readFile(Buffer.from(ID)), ...(await fs.createReadStream(ID).toArray())];
      await handle.close();
      assert.deepEqual(forms.map(String), [id, id, id]);
      fs.readdirSync(dir);
      fs.appendFileSync('${seen}', id);`,
  });
  expect(report.verdict).toBe('pass');
  const ids = readFileSync(seen, 'utf8').trim().split('\n');
  expect(ids.length).toBeGreaterThan(1);
  expect(new Set(ids).size).toBe(1);
});
