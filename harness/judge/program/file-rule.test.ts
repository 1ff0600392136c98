import { expect, test } from 'vitest';
import { powercut } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { tryCommand, tryScenario, verdictsOf } from '../../testing/scenarios.ts';
import { schemaErrors } from '../../testing/schemas.ts';

const top = `const put = (path, text) => fs.writeFileSync(path, text, { flush: true });
  const sync = (path) => fs.fsyncSync(fs.openSync(path));`;
const setup = "fs.writeFileSync(f, 'old'.repeat(2000)); fs.writeFileSync(f + 'b', 'other');";
const tryRun = (run, options) =>
  tryScenario({ top, setup, run, check: null }, { options: 'data=ordered,delalloc', ...options });

test.each([
  ['a rewrite in place', "put(f, 'new')", /destroyed: f holds/],
  ['a rename with no sync', "fs.writeFileSync(f + 't', 'new'); fs.renameSync(f + 't', f)", /destroyed: f holds/],
  ['a removal before its copy is synced', "fs.copyFileSync(f, f + 'z'); fs.unlinkSync(f)", /f is missing while fz/],
  ['a removal before its copy is begun', "fs.unlinkSync(f); put(f + 'z', 'new')", /f is missing while fz/],
  ['a backup by rename', "fs.renameSync(f, f + '~'); put(f, 'new')", /destroyed: f holds/],
  [
    'a removal whose successor is still empty at a mark',
    "put(f + 'z', ''); fs.unlinkSync(f); mark('converting'); put(f + 't', 'new'); fs.renameSync(f + 't', f + 'z')",
    /f is missing while fz/,
  ],
  [
    'a removal between two replacements',
    "const save = (path) => { put(f + 't', 'new'); fs.renameSync(f + 't', path) }; save(f + 'y'); fs.unlinkSync(f); save(f + 'z'); save(f + 'b')",
    /f is missing/,
  ],
  [
    'the second of two files',
    "put(f + 'z', 'new'); fs.unlinkSync(f); fs.writeFileSync(f + 'bz', 'new'); fs.unlinkSync(f + 'b')",
    /fb is missing while fbz/,
  ],
])('with no check, %s destroys data', async (_, run, message) => {
  const report = await tryRun(run);
  expect(report.failures[0]).toMatchObject({ judge: 'files', message: expect.stringMatching(message) });
  expect(report.failures[0].hint).toContain('repairs its files at start');
  expect(schemaErrors('app-report', report)).toBeUndefined();
});

test.each([
  ['a safe replacement', "put(f + 't', 'new'); fs.renameSync(f + 't', f)"],
  ['an append', "fs.appendFileSync(f, 'more')"],
  ['a rename', "fs.renameSync(f, f + 'z')"],
  ['a rotated log', "fs.renameSync(f, f + '.1'); put(f, '')"],
  ['a removal', 'fs.unlinkSync(f)'],
  ['a removal after its copy is synced', "put(f + 'z', 'new'); fs.unlinkSync(f)"],
  ['two files in turn', "for (const name of [f, f + 'b']) { put(name + 'z', 'new'); fs.unlinkSync(name) }"],
  [
    'a version that has a mark',
    "for (const text of 'ab') { put(f + 't', text); fs.renameSync(f + 't', f); mark(text) }",
  ],
])('with no check, %s destroys nothing', async (_, run) => {
  const { verdict, judge, notes } = await tryRun(run);
  expect([verdict, judge]).toEqual(['pass', 'files']);
  expect(notes.join()).toContain('With no check');
});

test('a version that has no mark is not legal', async () => {
  const { verdict } = await tryRun("for (const text of 'ab') { put(f + 't', text); fs.renameSync(f + 't', f) }");
  expect(verdict).toBe('fail');
});

test('a pass says so when it had no old file to guard', async () => {
  const { verdict, notes } = await tryRun("fs.writeFileSync(f + 'z', 'new')");
  expect([verdict, notes.join()]).toEqual(['pass', expect.stringContaining('changed no file that the setup left')]);
});

test('what is not durable at the end is listed, and fails nothing', async () => {
  const run = "fs.appendFileSync(f, 'more'); put(f + 'z', 'new'); fs.mkdirSync(f + 'd');";
  expect(await tryRun(run)).toMatchObject({
    verdict: 'pass',
    notDurable: [
      { path: 'f', what: 'data' },
      { path: 'fd', what: 'name' },
    ],
  });
  expect((await tryRun(`${run} sync(f); sync(dir)`)).notDurable).toEqual([]);
  expect((await tryRun('fs.unlinkSync(f)')).notDurable).toEqual([{ path: 'f', what: 'removal' }]);
});

test('a full disk that leaves the old file cut short is a finding', async () => {
  const run = "try { put(f + 't', 'new'.repeat(2000)) } catch {} if (fs.existsSync(f + 't')) fs.renameSync(f + 't', f)";
  const { failures } = await tryRun(run, { faults: 'enospc' });
  expect(failures[0]).toMatchObject({ judge: 'files', fault: { kind: 'enospc' } });
});

test('a removal after a copy that a full disk prevented is a finding', async () => {
  const tryCopy = (onError) =>
    tryRun(`try { put(f + 'z', 'new') } catch { fs.rmSync(f + 'z', { force: true }); ${onError} } fs.unlinkSync(f)`, {
      faults: 'enospc',
    });
  expect((await tryCopy('')).failures[0].message).toMatch(/f is missing while fz/);
  expect((await tryCopy('return')).verdict).toBe('pass');
});

test('a batch may skip the file that a fault hit', async () => {
  const run = `for (const name of [f, f + 'b'])
    try { put(name + 'z', 'new'); fs.unlinkSync(name) } catch { fs.rmSync(name + 'z', { force: true }) }`;
  expect((await tryRun(run, { faults: 'enospc,fsync' })).verdict).toBe('pass');
});

test('an empty temporary file does not stand in for the output that a full disk prevented', async () => {
  const run =
    "try { put(f + 't', 'new'); fs.renameSync(f + 't', f + 'z') } catch { if (!fs.existsSync(f + 't')) return } fs.unlinkSync(f)";
  expect((await tryRun(run, { faults: 'enospc' })).failures[0].message).toMatch(/f is missing while fz/);
});

test('a pass names a file that was emptied, and a mode that is not durable', async () => {
  const { notes, notDurable } = await tryRun("fs.truncateSync(f); sync(f); fs.chmodSync(f + 'b', 0o400)");
  expect(notes.join()).toContain('The program empties f.');
  expect(notDurable).toEqual([{ path: 'fb', what: 'attributes' }]);
});

needing('strace')('with no check, marks in one burst raise no false alarm', async () => {
  const tryMarks = (marks) =>
    tryCommand(`for v in 1 2 3 4; do echo $v >t; sync t; mv t f; done; printf '${marks}'`, {
      setup: 'echo 0 >f',
      check: undefined,
    });
  const [enough, few] = await Promise.all(['1\\n2\\n3\\n', '1\\n2\\n'].map(tryMarks));
  expect([enough.verdict, enough.notes.join()]).toEqual(['pass', expect.stringContaining('can go unseen')]);
  expect([few.verdict, few.notes.join()]).toEqual(['fail', expect.stringContaining('may show a legal one')]);
});

needing('strace')('gzip loses its file unless it is told to sync, and the finding replays (long)', async () => {
  const options = { setup: 'seq 3000 >f', check: undefined, options: undefined };
  const report = await tryCommand('gzip f', options);
  expect(verdictsOf(report)).toBe('pass pass fail fail fail');
  expect(report.failures[0].cause.advice).toContain('The data of f.gz was not synced');
  const again = powercut(['replay', report.failures[0].repro, '--json', '-']);
  expect(again.json().failures).toEqual([report.failures[0]]);
  expect((await tryCommand('gzip --synchronous f', options)).verdict).toBe('pass');
});
