import { join } from 'node:path';
import { expect, test } from 'vitest';
import { powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { scenario, tryCommand, tryScenario } from '../../testing/scenarios.ts';
import { schemaErrors } from '../../testing/schemas.ts';

const top = `const put = (path, text, flush = true) => fs.writeFileSync(path, text, { flush });
  const sync = (path) => fs.fsyncSync(fs.openSync(path));
  const read = (path) => (fs.existsSync(path) ? fs.readFileSync(path, 'utf8') : '');`;
const options = 'data=ordered,delalloc';

/** A change is committed to a log, and recovery moves it into the table f. */
const logged = (syncsTable) => ({
  top,
  setup: "put(f, '1')",
  run: "put(f + 'log', '2'); sync(dir); mark('committed')",
  check: `if (read(f + 'log') === '2') { put(f + 't', '2', ${syncsTable}); fs.renameSync(f + 't', f); sync(dir) }
    fs.rmSync(f + 'log', { force: true }); sync(dir);
    assert.match(read(f), marks.length > 0 ? /2/ : /1|2/)`,
});

test('without --recrash, a pass whose check wrote names the flag', async () => {
  const { verdict, notes } = await tryScenario(logged(false), { options });
  expect([verdict, notes.join()]).toEqual(['pass', expect.stringContaining('--recrash')]);
  const reading = await tryScenario({ ...logged(false), check: 'read(f)' }, { options });
  expect(reading.notes.join()).not.toContain('--recrash');
});

test('a recovery that drops its log too early fails, with a remedy and a repro file that replays', async () => {
  const report = await tryScenario(logged(false), { options, recrash: true });
  const [failure] = report.failures;
  expect(failure).toMatchObject({ recovery: { after: 'power' }, cause: { name: 'renamed-before-sync' } });
  expect(schemaErrors('app-report', report)).toBeUndefined();
  expect(powercut(['replay', failure.repro, '--json', '-']).json().failures).toEqual([failure]);
});

test('a recovery that syncs passes', async () => {
  const { verdict, totals } = await tryScenario(logged(true), { options, recrash: true });
  expect([verdict, totals.recoveries > 0]).toEqual(['pass', true]);
});

test('a recovery that trusts what a kill left in the cache fails', async () => {
  const parts = {
    top,
    setup: "put(f, '1')",
    run: "put(f + 't', '2', false); sync(f + 't'); fs.renameSync(f + 't', f)",
    check: `if (read(f + 't') === '2') { fs.renameSync(f + 't', f); sync(dir) }
      assert.match(read(f), /1|2/)`,
  };
  const { failures } = await tryScenario(parts, { options, recrash: true });
  expect(new Set(failures.map(({ recovery }) => recovery.after))).toEqual(new Set(['kill']));
  expect(failures[0].remedy.changes.map(({ text }) => text)).toEqual([
    expect.stringContaining('The recovery builds on'),
  ]);
});

test('--quick finds it too, and --time leaves it incomplete (long)', async () => {
  expect((await tryScenario(logged(false), { options, recrash: true, quick: true })).verdict).toBe('fail');
  const slow = { ...logged(true), check: `await new Promise((done) => setTimeout(done, 300)); ${logged(true).check}` };
  expect((await tryScenario(slow, { options, recrash: true, time: '2s', jobs: 1 })).verdict).toBe('incomplete');
});

test('shards find it between them (long)', () => {
  const [path, cwd] = [scenario(logged(false)), scratch()];
  for (const shard of [1, 2])
    powercut(['app', path, '-o', options, '--recrash', '--shard', `${shard}/2`, '--json', `${shard}.json`], { cwd });
  expect(powercut(['merge', join(cwd, '1.json'), join(cwd, '2.json')]).status).toBe(1);
});

needing('strace')('what a recovery writes is newer than what the program wrote (long)', async () => {
  const { failures } = await tryCommand('echo 2 >t; sync t; mv t source; sync .', {
    setup: 'echo 1 >source; cp source copy; touch -d @1000 source; touch -d @2000 copy',
    check: '[ copy -nt source ] || cat source >copy; cmp source copy',
    recrash: true,
  });
  expect(failures[0].recovery).toBeDefined();
});

needing('strace')('a dump that recovers is crashed as well (long)', async () => {
  const tryDump = (sync) =>
    tryCommand('echo 2 >log; sync log .; echo committed', {
      setup: 'echo 1 >f',
      check: undefined,
      dump: `if grep -qs 2 log; then echo 2 >t; ${sync} mv t f; sync .; fi; rm -f log; cat f`,
      options,
      recrash: true,
    });
  expect((await tryDump('')).failures[0].recovery).toBeDefined();
  expect((await tryDump('sync t;')).verdict).toBe('pass');
});
