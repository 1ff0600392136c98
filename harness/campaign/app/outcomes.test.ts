import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { powercut, scratch } from '../../testing/cli.ts';
import { runApp, scenario, tryScenario } from '../../testing/scenarios.ts';
import { modesOf } from './models/choice.ts';

const top = "const OLD = 'o'.repeat(2500), NEW = 'n'.repeat(2500);";
const setup = 'fs.writeFileSync(f, OLD);';

/** The check names what it finds in `file`, and throws for the outcome that is looked for. */
function classify(file, before, after, wanted) {
  return `const found = fs.existsSync(${file}) ? fs.readFileSync(${file}, 'latin1') : undefined;
    const outcome = found === ${before} || found === ${after} ? 'fine' : found === '' ? 'empty'
      : /[^on]/.test(found) ? 'blocks never written' : 'other';
    if (outcome !== 'fine' && (${JSON.stringify(wanted)}.length === 0 || ${JSON.stringify(wanted)}.includes(outcome))) throw new Error(outcome);`;
}

const [EMPTY, UNWRITTEN] = ['empty', 'blocks never written'];

// What Linux 6.1 left, besides the state before and the state after, in the order of the five modes.
const TABLE = [
  {
    // On ext4 the rename starts the writeback, but its commit does not wait until the blocks are marked written.
    name: 'a rename over the old file',
    run: "fs.writeFileSync(dir + '/t', NEW); fs.renameSync(dir + '/t', f);",
    states: ['f', 'OLD', 'NEW'],
    outcomes: [undefined, undefined, UNWRITTEN, EMPTY, UNWRITTEN],
  },
  {
    name: 'an fsync and then a rename',
    run: "fs.writeFileSync(dir + '/t', NEW, { flush: true }); fs.renameSync(dir + '/t', f);",
    states: ['f', 'OLD', 'NEW'],
    outcomes: [undefined, undefined, undefined, undefined, undefined],
  },
  {
    name: 'a rename to a new name',
    run: "fs.writeFileSync(dir + '/t', NEW); fs.renameSync(dir + '/t', dir + '/g');",
    states: ["dir + '/g'", 'undefined', 'NEW'],
    outcomes: [undefined, undefined, EMPTY, EMPTY, UNWRITTEN],
  },
  {
    // Linux was not seen to commit between the open and the write, which leaves the file empty in the first three too.
    name: 'O_TRUNC and a write',
    run: 'fs.writeFileSync(f, NEW);',
    states: ['f', 'OLD', 'NEW'],
    outcomes: [EMPTY, EMPTY, EMPTY, EMPTY, UNWRITTEN],
  },
  {
    // This append crosses a page, so a commit can fall within it and leave a prefix. It begins in a partly filled
    // block, whose data Linux does not order.
    name: 'an append',
    run: 'fs.appendFileSync(f, NEW);',
    states: ['f', 'OLD', 'OLD + NEW'],
    wanted: [EMPTY, UNWRITTEN],
    outcomes: [undefined, UNWRITTEN, UNWRITTEN, UNWRITTEN, UNWRITTEN],
  },
];

test.each(TABLE)('$name leaves what it leaves on Linux', async ({ run, states, outcomes, wanted = [] }) => {
  const all = await tryScenario({ top, setup, run, check: classify(...states, wanted) }, { options: undefined });
  expect(all.modes.map(({ verdict }) => verdict)).toEqual(outcomes.map((outcome) => (outcome ? 'fail' : 'pass')));
  for (const [index, { options }] of all.modes.entries()) {
    const outcome = outcomes[index];
    if (outcome === undefined || all.failures.some((each) => each.options === options && each.message === outcome))
      continue;
    const one = await tryScenario({ top, setup, run, check: classify(...states, [outcome]) }, { options });
    expect(one.failures[0]?.message, options).toBe(outcome);
  }
});

test.each([
  {
    name: 'a line appended to a synced log can come back as zeros, unless data is journaled',
    setup: "fs.writeFileSync(f, 'first;');",
    run: "fs.appendFileSync(f, 'second;');",
    check: "assert('first;second;'.startsWith(fs.readFileSync(f, 'utf8')));",
    verdicts: 'pass fail fail fail fail',
  },
  {
    name: 'an append of whole new blocks is ordered only on ext3, and not with data=writeback',
    setup: "fs.writeFileSync(f, 'o'.repeat(4096));",
    run: "fs.appendFileSync(f, 'n'.repeat(2000));",
    check: "assert.match(fs.readFileSync(f, 'utf8'), /^o+n*$/);",
    verdicts: 'pass pass fail fail fail',
  },
  {
    // On Linux 6.1 with ext4's defaults, the first page came back as zeros.
    name: 'an O_SYNC write syncs only its own pages',
    run: `fs.writeFileSync(f, 'a'.repeat(4096));
      fs.appendFileSync(f, 'b'.repeat(4096), { flag: 'as' }); mark('saved');`,
    check: "if (marks.length > 0) assert.match(fs.readFileSync(f, 'utf8'), /^a+b+$/);",
    verdicts: 'pass pass fail fail fail',
  },
  {
    // Linux 6.1 showed it with one slow block.
    name: 'on ext4, a file can be zeros although one that was replaced later has its data',
    setup: "for (const name of 'ab') fs.writeFileSync(dir + '/' + name, 'old');",
    run: "for (const name of 'ab') { fs.writeFileSync(f, 'new'); fs.renameSync(f, dir + '/' + name); }",
    check:
      "if (fs.readFileSync(dir + '/b', 'utf8') === 'new') assert.equal(fs.readFileSync(dir + '/a', 'utf8'), 'new');",
    verdicts: 'pass pass fail fail fail',
  },
  {
    name: 'syncing any directory commits everything',
    setup: "fs.mkdirSync(dir + '/other'); fs.writeFileSync(f, 'x');",
    run: "fs.unlinkSync(f); fs.fdatasyncSync(fs.openSync(dir + '/other')); mark('gone');",
    check: 'assert(marks.length === 0 || !fs.existsSync(f));',
    verdicts: 'pass pass pass pass pass',
  },
  {
    name: 'syncing an untouched file commits nothing',
    setup: "fs.writeFileSync(dir + '/other', 'x'); fs.writeFileSync(f, 'x');",
    run: "fs.renameSync(f, dir + '/g'); fs.fsyncSync(fs.openSync(dir + '/other')); mark('renamed');",
    check: 'assert(marks.length === 0 || !fs.existsSync(f));',
    verdicts: 'fail fail fail fail fail',
  },
])('$name', async ({ name, verdicts, ...parts }) => {
  const { modes } = await tryScenario(parts, { options: undefined });
  expect(modes.map(({ verdict }) => verdict).join(' ')).toBe(verdicts);
});

test('check sees every mixture of the blocks that it reads, each once', async () => {
  const log = join(scratch(), 'log');
  const report = await tryScenario({
    setup: "fs.writeFileSync(f, 'o'.repeat(10000));",
    run: "fs.writeFileSync(f, 'n'.repeat(10000), { flag: 'r+' });",
    check: `const found = fs.readFileSync(f, 'latin1');
      fs.appendFileSync(${JSON.stringify(log)}, found[0] + found[4096] + found[8192] + ' ');`,
  });
  expect(report.verdict).toBe('pass');
  expect(readFileSync(log, 'utf8').trim().split(' ').sort().join(' ')).toBe('nnn nno non noo onn ono oon ooo');
});

test('with dioread_lock, a file that is renamed over another has its data', async () => {
  const [{ run, states }] = TABLE;
  const parts = { top, setup, run, check: classify(...states, []) };
  const { verdict, modes } = await tryScenario(parts, { fs: 'ext4', options: 'data=ordered,delalloc,dioread_lock' });
  expect([verdict, modes[0].fs]).toEqual(['pass', 'ext4']);
});

test('the five modes are ext3, except those with delayed allocation', async () => {
  const { modes } = await tryScenario({ run: 'fs.mkdirSync(f);' }, { options: undefined });
  expect(modes.map(({ fs, options }) => `${fs} ${options}`)).toEqual([
    'ext3 data=journal',
    'ext3 data=ordered',
    'ext4 data=ordered,delalloc',
    'ext4 data=ordered,delalloc,noauto_da_alloc',
    'ext3 data=writeback',
  ]);
});

test('an option about delayed allocation means ext4', () => {
  const options = ['noauto_da_alloc', 'dioread_lock', 'delalloc', 'nodelalloc,noauto_da_alloc', 'data=ordered'];
  expect(options.map((each) => modesOf({ options: each })[0].fs).join(' ')).toBe('ext4 ext4 ext4 ext3 ext3');
});

test.each(['0nn', 'n0n', 'nn0', '00n', 'n00'])(
  'on ext4, three pages of one write can come back as %s',
  async (pages) => {
    const run = "fs.writeFileSync(f, 'n'.repeat(12288));";
    const check = `const found = fs.existsSync(f) ? fs.readFileSync(f, 'latin1').replaceAll('\\0', '0') : '';
    assert.notEqual(found[0] + found[4096] + found[8192], '${pages}');`;
    expect((await tryScenario({ run, check }, { options: 'delalloc' })).verdict).toBe('fail');
  },
);

test('sectors of one block persist apart only with torn (long)', async () => {
  const path = scenario({
    top,
    setup,
    run: "fs.writeFileSync(f, NEW.slice(0, 1024), { flag: 'r+' });",
    check: "const found = fs.readFileSync(f, 'latin1'); assert.equal(found[0], found[512]);",
  });
  expect((await runApp(path, { options: 'data=ordered' })).verdict).toBe('pass');
  expect((await runApp(path, { options: 'data=ordered', torn: true, out: scratch() })).verdict).toBe('fail');
});

test('a later file can reach the disk before an earlier one under delayed allocation', async () => {
  const parts = {
    run: "fs.writeFileSync(f, 'data'); fs.writeFileSync(dir + '/done', 'yes');",
    check: "if (fs.existsSync(dir + '/done') && fs.statSync(dir + '/done').size > 0) assert(fs.statSync(f).size > 0);",
  };
  expect((await tryScenario(parts)).verdict).toBe('pass');
  expect((await tryScenario(parts, { options: 'delalloc' })).verdict).toBe('fail');
});

test('a call can be durable before the mark that follows it is made', async () => {
  const report = await tryScenario({
    setup: "fs.writeFileSync(f, '');",
    run: "fs.unlinkSync(f); mark('deleting'); fs.mkdirSync(dir + '/d');",
    check: "assert(marks.includes('deleting') || fs.existsSync(f));",
  });
  expect(report.failures[0].marks).toEqual([]);
});

test('a commit is tried after a call deep in a long program', async () => {
  const report = await tryScenario({
    run: "for (let i = 0; i < 40; i++) fs.mkdirSync(dir + '/' + i); mark('end');",
    check: "if (marks.length > 0) assert(!fs.existsSync(dir + '/36') || fs.existsSync(dir + '/37'));",
  });
  expect(report.failures[0].crash).toContain('committed the calls up to 37');
});

test('a commit is tried between two calls of one save among many', async () => {
  const report = await tryScenario({
    run: `for (let i = 0; i < 15; i++) {
      for (const name of 'abc') fs.mkdirSync(dir + '/' + name + i);
      if (i === 13) mark('saved');
      fs.fsyncSync(fs.openSync(dir));
    }`,
    check: "if (marks.length > 0) assert(!fs.existsSync(dir + '/a13') || fs.existsSync(dir + '/b13'));",
  });
  expect(report.verdict).toBe('fail');
});

test('a large temporary file that check does not read costs no mixtures', async () => {
  const report = await tryScenario(
    {
      setup: "fs.writeFileSync(f, 'old');",
      run: "fs.writeFileSync(dir + '/t', 'n'.repeat(160000), { flush: true }); fs.renameSync(dir + '/t', f);",
      check: "assert.match(fs.readFileSync(f, 'utf8'), /^(old|n{160000})$/);",
    },
    { options: 'data=writeback' },
  );
  expect(report).toMatchObject({ verdict: 'pass', totals: { checkRuns: 2 } });
  expect(BigInt(report.totals.statesCovered)).toBeGreaterThan(2n ** 40n);
});

test('blocks that check restores before it reads them cost no mixtures', async () => {
  const report = await tryScenario({
    setup: "fs.writeFileSync(f, 'o'.repeat(120000));",
    run: "fs.writeFileSync(f, 'n'.repeat(120000), { flag: 'r+' });",
    check: "fs.writeFileSync(f, 'o'.repeat(116000), { flag: 'r+' }); fs.readFileSync(f);",
  });
  expect(report).toMatchObject({ verdict: 'pass', totals: { checkRuns: 4 } });
});

test('a budget that cuts the search short gives incomplete, and says why', async () => {
  const parts = { top, setup, run: "fs.writeFileSync(f, NEW, { flag: 'r+' });", check: 'fs.readFileSync(f);' };
  const report = await tryScenario(parts, { maxStates: 1 });
  expect(report).toMatchObject({ verdict: 'incomplete', totals: { exhaustiveSeeds: 0, statesChecked: 1 } });
  expect(report.modes[0].reason).toContain('--max-states');
});

test('damage to the file system that the search by schedules finds has a repro file that replays', async () => {
  const run = "fs.writeFileSync(f, 'x', { flush: true });";
  const { failures } = await tryScenario({ run, check: '' }, { options: 'barrier=0' });
  const { status, json } = powercut(['replay', failures[0].repro, '--json', '-']);
  expect(failures[0].kind).toMatch(/^(corrupt|recovery-failed)$/);
  expect([status, json().failures[0].message]).toEqual([1, failures[0].message]);
});

test('a lying disk loses what was synced', async () => {
  const parts = {
    run: "fs.writeFileSync(f, 'x', { flush: true }); mark('saved');",
    check: "if (marks.length > 0) assert.equal(fs.readFileSync(f, 'utf8'), 'x');",
  };
  expect((await tryScenario(parts)).verdict).toBe('pass');
  expect((await tryScenario(parts, { disk: 'lying' })).verdict).toBe('fail');
});

test.each([
  ['a file that was deleted before another', "fs.unlinkSync(dir + '/a'); fs.unlinkSync(dir + '/b');", '/a/'],
  [
    'a file whose blocks a later one could have had',
    "fs.unlinkSync(dir + '/a'); fs.writeFileSync(dir + '/x', 'x');",
    '/a/',
  ],
  ['a directory', "fs.rmdirSync(dir + '/d');", '/[.]/'],
])('with data=writeback, a new file can show the block of %s', async (_, removal, stale) => {
  const { failures } = await tryScenario(
    {
      setup: "for (const name of 'ab') fs.writeFileSync(dir + '/' + name, name.repeat(50)); fs.mkdirSync(dir + '/d');",
      run: `${removal} fs.writeFileSync(f, 'n'.repeat(50));`,
      check: `if (fs.existsSync(f)) assert.doesNotMatch(fs.readFileSync(f, 'latin1'), ${stale});`,
    },
    { options: 'data=writeback' },
  );
  expect(failures[0].crash).toContain('Where f was not yet written, it shows the blocks of a deleted file');
});

test('a writeback of all files at one moment is tried, however many other combinations there are (long)', async () => {
  const { verdict } = await tryScenario({
    top: "const names = ['a', 'b', 'c'];",
    setup: "for (const name of names) fs.writeFileSync(f + name, '00');",
    run: "for (let n = 10; n < 30; n++) for (const name of names) fs.writeFileSync(f + name, String(n), { flag: 'r+' }); fs.mkdirSync(f);",
    check: "if (fs.existsSync(f)) assert.notEqual(names.map((name) => fs.readFileSync(f + name)).join(), '19,19,19');",
  });
  expect(verdict).toBe('fail');
});
