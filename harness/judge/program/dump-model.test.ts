import { expect, test } from 'vitest';
import { powercut } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { tryCommand, tryScenario } from '../../testing/scenarios.ts';
import { schemaErrors } from '../../testing/schemas.ts';

const traced = needing('strace');
const STORE = {
  top: `const save = (f, text) => { fs.writeFileSync(f + 't', text, { flush: true }); fs.renameSync(f + 't', f) };
    const sync = (path) => fs.fsyncSync(fs.openSync(path));`,
  setup: "fs.writeFileSync(f, 'a'); fs.writeFileSync(f + 2, 'a')",
  dump: "return { one: fs.readFileSync(f, 'utf8'), two: fs.readFileSync(f + 2, 'utf8') }",
};

test('a store that syncs before each mark passes, and the pass names what a dump cannot see', async () => {
  const report = await tryScenario({ ...STORE, run: "for (const v of 'bc') { save(f, v); sync(dir); mark(v) }" });
  expect([report.verdict, report.judge]).toEqual(['pass', 'dump']);
  expect(report.notes.join()).toContain('in its own memory');
});

test('the output of a moment before the last mark is a lost change, and is shown as a diff that replays (long)', async () => {
  const report = await tryScenario({ ...STORE, run: "save(f, 'b'); mark('saved')" });
  const [failure] = report.failures;
  expect(failure.message).toMatch(/acknowledged change was lost.*\n- .*'b'.*\n\+ .*'a'/s);
  expect(failure.cause.name).toBe('directory-not-synced');
  expect(schemaErrors('app-report', report)).toBeUndefined();
  expect(powercut(['replay', failure.repro, '--json', '-']).json().failures).toEqual([failure]);
});

test('an output between two marks is not legal', async () => {
  const { failures } = await tryScenario({ ...STORE, run: "save(f, 'b'); save(f + 2, 'b'); sync(dir); mark('both')" });
  expect(failures[0].message).toContain('Its output is not legal');
});

test('a dump that throws on a crash state is a finding', async () => {
  const dump = "return JSON.parse(fs.readFileSync(f, 'utf8'))";
  const { failures } = await tryScenario({ setup: "fs.writeFileSync(f, '1')", run: "fs.writeFileSync(f, '2')", dump });
  expect(failures[0]).toMatchObject({ judge: 'dump', message: expect.stringContaining('JSON') });
});

test.each([
  ['return Math.random()', 'differs between two runs'],
  ['', 'prints nothing'],
  ["throw new Error('no')", 'nothing was tested'],
])('a dump of "%s" gives no verdict', async (dump, message) => {
  await expect(tryScenario({ ...STORE, run: "save(f, 'b')", dump })).rejects.toThrow(message);
});

test('a pass says so if the dump never changes', async () => {
  const { notes } = await tryScenario({ ...STORE, run: "fs.writeFileSync(f, 'b')", dump: 'return 1' });
  expect(notes.join()).toContain('prints the same all through the run');
});

test('a dump may be a generator, but no promise inside its result is left unread (long)', async () => {
  const parts = { ...STORE, run: "save(f, 'b'); mark('saved')" };
  const { verdict } = await tryScenario({ ...parts, dump: 'return (function* () { yield fs.readFileSync(f) })()' });
  expect(verdict).toBe('fail');
  await expect(tryScenario({ ...parts, dump: 'return [fs.promises.readFile(f)]' })).rejects.toThrow('Await it');
});

const WRITE = "fs.writeFileSync(f + 't', 'kept\\nnew\\n', { flush: true })";
const MOVE = "fs.renameSync(f + 't', f); sync(dir)";

test.each([
  ['is acknowledged all the same', `try { ${WRITE}; ${MOVE} } catch {} mark('saved')`, 'fail'],
  ['destroys old data', `try { ${WRITE} } finally { ${MOVE} }`, 'fail'],
  ['is reported', `try { ${WRITE}; ${MOVE}; mark('saved') } catch {}`, 'pass'],
])('a save that meets a full disk and %s gives: %s', async (_, run, expected) => {
  const parts = { top: STORE.top, setup: "fs.writeFileSync(f, 'kept\\n')", dump: 'return fs.readFileSync(f)', run };
  const { verdict, failures, notes } = await tryScenario(parts, { faults: 'enospc' });
  expect([verdict, failures.every(({ fault }) => fault?.kind === 'enospc')]).toEqual([expected, true]);
  expect(notes.join()).not.toContain('prints the same');
});

test.each([
  ['wipes its one line', "try { fs.writeFileSync(f + 't', 'new', { flush: true }) } finally { MOVE }", 'fail'],
  [
    'uses up a number',
    "for (let n = 1, saved = 0; saved < 2 && n < 5; n++) try { save(f, n + '\\n'); sync(dir); saved++; mark('saved') } catch {}",
    'pass',
  ],
])('a save that %s on a full disk gives: %s', async (_, run, expected) => {
  const parts = { ...STORE, dump: 'return fs.readFileSync(f)', run: run.replace('MOVE', MOVE) };
  expect((await tryScenario(parts, { faults: 'enospc' })).verdict).toBe(expected);
});

const DUMPED = { setup: 'echo 0 >f', check: undefined, dump: 'cat f' };
const SAVES = 'for v in 1 2 3; do echo $v >t; sync t; mv t f; sync .; done';

traced('marks in one burst raise no false alarm, and the pass says so (long)', async () => {
  const { verdict, notes } = await tryCommand(`${SAVES}; printf '1\\n2\\n3\\n'`, DUMPED);
  expect([verdict, notes.join()]).toEqual(['pass', expect.stringContaining('in a burst')]);
  expect((await tryCommand(`${SAVES}; echo 3`, DUMPED)).verdict).toBe('fail');
});

traced('the line that overflowed a buffer may come with the next write', async () => {
  expect((await tryCommand(`${SAVES}; printf '1\\n2\\n'; echo 3`, DUMPED)).verdict).toBe('pass');
});

traced('a dump that opens /dev/stdout keeps its earlier output, and its exit code (long)', async () => {
  const tryDump = (dump) => tryCommand('echo 1 >t; sync t; mv t f; echo saved', { ...DUMPED, dump });
  expect((await tryDump('cat f; echo end >/dev/stdout')).verdict).toBe('fail');
  await expect(tryDump('cat f; exit 7')).rejects.toThrow('exit code 7');
});

traced('a message of two lines does not excuse a truncation', async () => {
  const options = { ...DUMPED, options: 'data=journal', failFast: true };
  expect((await tryCommand("echo 1 >f; sync f; printf 'saved\\ndone\\n'", options)).verdict).toBe('fail');
});

traced('a burst does not excuse a change that is lost after it (long)', async () => {
  const { failures } = await tryCommand(`${SAVES}; echo 4 >t; sync t; mv t f; printf '1\\n2\\n3\\n4\\n'`, DUMPED);
  expect(failures[0].message).toContain('acknowledged change was lost');
});

test.each([
  [['--check', 'true', '--dump', 'true'], /--check.*--dump|--dump.*--check/],
  [['--dump', ' '], /--dump is empty/],
  [['--serve', 'true', '--check', 'true'], /--ready/],
  [['--ready', 'true', '--check', 'true'], /--serve/],
  [['--recrash'], /--recrash.*--check/s],
])('exec %j is bad usage', (flags, message) => {
  expect(powercut(['exec', ...flags, '--', 'true'])).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(message),
  });
});
