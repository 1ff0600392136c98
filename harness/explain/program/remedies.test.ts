import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { scratch } from '../../testing/cli.ts';
import { runApp, tryScenario } from '../../testing/scenarios.ts';
import { prove } from './proof.ts';
import { isSync } from './remedies/edit.ts';
import { mended, remediesFor } from './remedies.ts';

async function failureOf(name) {
  const path = fileURLToPath(new URL(`../../campaign/fixtures/cases/${name}`, import.meta.url));
  return (await runApp(path, { options: 'delalloc', out: scratch() })).failures[0];
}

const causesIn = ({ remedy }) => remedy.changes.map(({ cause }) => cause);
const ALL_MODES = { options: undefined };

test('a file that the check tolerates is not blamed', async () => {
  const { cause, remedy } = await failureOf('two-files.mjs');
  expect(cause.name).toBe('overwritten-in-place');
  expect(remedy.changes).toMatchObject([{ text: expect.stringMatching(/^state\.json/), source: 'two-files.mjs:8' }]);
});

test('an fsync that failed is shown, and named in the advice', async () => {
  const { calls, cause } = await failureOf('sync-after-close.mjs');
  expect(calls[3]).toMatchObject({ text: 'fsync tmp failed: EBADF', source: 'sync-after-close.mjs:11' });
  expect(cause.advice).toContain('call 4 failed with EBADF');
});

test('one remedy serves all modes, and each failure has the cause of its own mode', async () => {
  const { failures } = await tryScenario(
    {
      setup: "fs.writeFileSync(f, 'old');",
      run: "fs.readFileSync(f); fs.writeFileSync(f + 't', 'new'); fs.renameSync(f + 't', f); mark('saved');",
      check: "assert.match(fs.readFileSync(f, 'utf8'), marks.length > 0 ? /new/ : /old|new/);",
    },
    ALL_MODES,
  );
  for (const failure of failures) expect(causesIn(failure)).toEqual(['renamed-before-sync', 'directory-not-synced']);
  expect([failures[0].cause.name, failures.at(-1).cause.name]).toEqual(['directory-not-synced', 'renamed-before-sync']);
  // The open that only reads is left out.
  expect(failures[0].calls[0]).toMatchObject({ number: 1, text: 'open ft O_CREAT|O_TRUNC' });
});

test('a line in a loop is mended once', async () => {
  const { failures } = await tryScenario({
    run: "for (let i = 0; i < 9; i++) { fs.mkdirSync(dir + '/d' + i); mark(i); }",
    check: "for (const mark of marks) assert(fs.existsSync(dir + '/d' + mark));",
  });
  expect(failures[0].remedy.changes).toMatchObject([{ text: expect.stringContaining('8 later calls') }]);
});

test('where calls come in the wrong order, it says that no remedy works', async () => {
  const { failures } = await tryScenario({
    run: "fs.mkdirSync(dir + '/done'); fs.writeFileSync(f, 'x', { flush: true });",
    check: "if (fs.existsSync(dir + '/done')) fs.readFileSync(f);",
  });
  expect(failures[0].cause).toBeUndefined();
  expect(failures[0].remedy).toMatchObject({ outcome: 'none', changes: [] });
});

const sync = (step) => [{ cause: 'data-not-synced', step, follows: true }];
const passesWith = (isEnough) => async (remedies) => (isEnough(remedies.map(([{ step }]) => step)) ? 'pass' : 'fail');

test('the proof is the smallest set, and not only one that has nothing to spare', async () => {
  const isEnough = (steps) => steps.includes(0) || [3, 4, 5].every((step) => steps.includes(step));
  const proof = await prove([0, 1, 2, 3, 4, 5].map(sync), passesWith(isEnough));
  expect(proof).toEqual({ outcome: 'proven', remedies: [sync(0)], isSmallest: true });
});

test('a search that was cut short proves nothing', async () => {
  expect(await prove([sync(0)], async () => 'incomplete')).toEqual({ outcome: 'unproven' });
});

test('the advice names the place that was proven, and not a later rename', async () => {
  const { failures } = await tryScenario({
    setup: "fs.writeFileSync(f, 'a');",
    run: "fs.appendFileSync(f, 'b'); mark('logged'); fs.renameSync(f, f + '1');",
    check: "if (marks.length > 0) assert.equal(fs.readFileSync(fs.existsSync(f) ? f : f + '1', 'utf8'), 'ab');",
  });
  expect(failures[0].cause).toEqual({ name: 'data-not-synced', advice: expect.stringContaining('after call 2') });
});

/** f holds 9,000 bytes, and the run opens it as 1. */
function withCalls(...calls) {
  const open = { op: 'open', path: '/d/f', fd: 1, flags: ['O_RDWR', 'O_CREAT'] };
  const setup = [
    { op: 'mkdir', path: '/d' },
    open,
    { op: 'pwrite', fd: 1, offset: 0, data: Buffer.alloc(9000, 'o') },
    { op: 'fxattr', fd: 1, name: 'user.a', value: 'AA==' },
    { op: 'close', fd: 1 },
  ];
  return { dir: '/d', setup, run: [open, ...calls] };
}

const WRITE = { op: 'pwrite', fd: 1, offset: 0, data: Buffer.alloc(9000, 'n') };
const STORE = { ...WRITE, op: 'store', data: Buffer.from('new') };

test('a temporary file gets the attributes of the old one, and never replaces a mapped or preallocated one', () => {
  const rewritesOf = (program) => remediesFor(program).filter((remedy) => !isSync(remedy));
  const plain = withCalls(WRITE);
  expect(mended(plain, rewritesOf(plain)).run).toContainEqual({ op: 'fxattr', fd: 1, name: 'user.a', value: 'AA==' });
  expect(rewritesOf(withCalls(WRITE, STORE))).toEqual([]);
  expect(rewritesOf(withCalls({ op: 'fallocate', fd: 1, offset: 0, length: 9 }, WRITE))).toEqual([]);
});

test('a file that is changed in part gets no temporary file', () => {
  expect(remediesFor(withCalls({ ...WRITE, data: Buffer.from('new') })).every(isSync)).toBe(true);
});

test('a sync is added after a series of stores, and never within it', () => {
  const program = withCalls(STORE, { ...STORE, offset: 5000 });
  expect(mended(program, remediesFor(program)).run.map(({ op }) => op)).toEqual(['open', 'store', 'store', 'fsync']);
});
