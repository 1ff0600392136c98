// What ends a search early, what it then says, and when a finding is shown.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { validate } from '../../input/validate.ts';
import { filesIn, powercut, scratch, startPowercut, until } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { runApp, scenario, tryCommand, tryScenario, verdictsOf } from '../../testing/scenarios.ts';

const traced = needing('strace', 'perl');

/** It never syncs what it acknowledges, and has many states before that shows. */
const NEVER_SYNCS = {
  setup: "fs.writeFileSync(f, '000')",
  run: "for (let n = 100; n < 200; n++) fs.writeFileSync(f, String(n), { flag: 'r+' }); mark('saved')",
  check: "const text = fs.readFileSync(f, 'utf8'); if (marks.length) assert.equal(text, '199')",
};
/** Only a mixture of an old page and a new one fails. */
const TWO_PAGES = {
  setup: "fs.writeFileSync(f, 'a'.repeat(8192))",
  run: "fs.writeFileSync(f, 'b'.repeat(8192), { flag: 'r+' })",
  check: "const text = fs.readFileSync(f, 'utf8'); assert.equal(text[0], text[8191])",
};

test("--fail-fast ends at the first finding, which is the plainest loss on ext4's defaults", async () => {
  const report = await tryScenario(NEVER_SYNCS, { options: undefined, failFast: true });
  expect(verdictsOf(report)).toBe('incomplete incomplete fail incomplete incomplete');
  // Three find it, and one shrinks it.
  expect(report.totals.checkRuns).toBeLessThanOrEqual(4);
  expect(report.failures.map(({ remedy }) => remedy)).toEqual([undefined]);
  expect(report.modes[0]).toMatchObject({
    reason: expect.stringContaining('--fail-fast'),
    levels: { completed: [], next: { level: 'promise points', done: 0, total: 6 } },
  });
  expect(validate('app-report', report)).toBeUndefined();
});

test('a quick search may pass what a whole one fails, and says that it was quick', async () => {
  const { status, stdout, cwd } = powercut(['app', scenario(TWO_PAGES), '--quick', '--json', 'report.json']);
  const report = JSON.parse(readFileSync(join(cwd, 'report.json'), 'utf8'));
  expect([status, report.coverage, report.totals.exhaustiveSeeds]).toEqual([0, 'quick', 0]);
  expect(stdout.trimEnd().split('\n').at(-1)).toMatch(/^PASS.*quick/);
  expect((await tryScenario(TWO_PAGES, { failFast: true })).verdict).toBe('fail');
});

test('the remedy of a quick search claims no more than that search tried', async () => {
  const { failures } = await tryScenario(NEVER_SYNCS, { quick: true });
  expect(failures[0].remedy.summary).toContain('every state of a quick search');
});

test('a search that runs out of time is incomplete, and says how far it got (long)', () => {
  const slow = {
    ...NEVER_SYNCS,
    check: "if (fs.readFileSync(f, 'utf8') === '150') await new Promise(() => setInterval(() => {}, 99))",
  };
  const { status, json, stderr } = powercut([
    'app',
    scenario(slow),
    '--time',
    '3s',
    '--check-timeout',
    '1m',
    '--json',
    '-',
  ]);
  expect([status, json().modes.map(({ reason }) => reason)]).toEqual([3, Array(5).fill('the time ran out')]);
  const { completed, next } = json().modes[2].levels;
  expect(completed.slice(0, 3)).toEqual(['promise points', 'before each sync', 'one file lost']);
  expect(next.done).toBeLessThan(next.total);
  expect(stderr.replace(/\s+/g, ' ')).toMatch(/completed "promise points", .* and about \d+% of "/);
});

test('a search that ends within its time is a pass', async () => {
  expect((await tryScenario({ ...TWO_PAGES, check: '' }, { time: '1h' })).verdict).toBe('pass');
});

test('a finding is printed with its repro file while the search goes on, so a kill does not lose it', async () => {
  const out = scratch();
  const hangs = `if ((await import('node:worker_threads')).threadId && fs.readFileSync(f, 'utf8') === '150') for (;;);`;
  const path = scenario({ ...NEVER_SYNCS, check: `${hangs} ${NEVER_SYNCS.check}` });
  const { child, output, ended } = startPowercut(['app', path, '--out', out, '--check-timeout', '1m']);
  await until(() => output.stdout.includes('powercut replay'));
  child.kill('SIGKILL');
  await ended;
  expect(output.stdout).not.toContain('remedy');
  const [, repro] = /powercut replay (\S+)/.exec(output.stdout);
  expect(JSON.parse(readFileSync(repro, 'utf8')).finding.kind).toBe('check-failed');
});

test('a finding is printed once, its file gets the remedy, and a second test uses the same file (long)', () => {
  const [out, path] = [scratch(), scenario(NEVER_SYNCS)];
  const [first, second] = [1, 2].map(() => powercut(['app', path, '-o', 'delalloc', '--out', out]).stdout);
  expect(first.match(/^FAIL seed|Proven remedy/gm)).toEqual(['FAIL seed', 'Proven remedy']);
  expect(second).toBe(first);
  expect(filesIn(out).map((name) => JSON.parse(readFileSync(join(out, name), 'utf8')).finding.cause.name)).toEqual([
    'data-not-synced',
  ]);
});

test('a remedy that runs out of time is unproven, and the finding stands', async () => {
  const check = `await new Promise((done) => setTimeout(done, 20)); fs.readdirSync(dir); ${TWO_PAGES.check}`;
  const { verdict, failures } = await tryScenario({ ...TWO_PAGES, check }, { remedyTime: '1ms' });
  expect([verdict, failures[0].remedy.outcome]).toEqual(['fail', 'unproven']);
});

test('--ignore keeps the data of the files that it names, and the report names them', async () => {
  const appends = "for (let n = 0; n < 40; n++) fs.appendFileSync(dir + '/x.cache', 'y'.repeat(4096));";
  const parts = {
    run: appends,
    check: "if (fs.existsSync(dir + '/x.cache')) assert(!fs.readFileSync(dir + '/x.cache').includes(0))",
  };
  expect((await tryScenario(parts, { options: 'delalloc', failFast: true })).verdict).toBe('fail');
  const report = await tryScenario(parts, { options: 'delalloc', ignore: '*.cache' });
  expect(report).toMatchObject({ verdict: 'pass', ignored: ['x.cache'], notes: [expect.stringContaining('x.cache')] });
  expect(report.totals.checkRuns).toBeLessThan(8);
  const other = await tryScenario(TWO_PAGES, { ignore: ['*.cache'], failFast: true });
  expect(other).toMatchObject({ verdict: 'fail', ignored: [], notes: [expect.stringContaining('matched no file')] });
});

test.each([
  [{ quick: true, torn: true }, '--quick cannot be used with --torn'],
  [{ ignore: 'f', blockSize: 1024 }, '--ignore cannot be used'],
  [{ ignore: '' }, '--ignore takes globs'],
  [{ ignore: '../f' }, '--ignore takes globs'],
  [{ time: 'soon' }, 'Bad duration'],
  [{ shard: '3/2' }, 'Bad shard'],
  [{ failFast: true, remedyTime: '1s' }, 'looks for no remedy'],
  [{ recording: 'a', faults: 'all' }, 'cannot use a --recording'],
  [{ recording: 'a', saveRecording: 'b' }, 'not both'],
])('%o is refused', (options, message) => expect(runApp(scenario({}), options)).rejects.toThrow(message));

/** Each of 30 states differs from the others in what the check reads, so tracing it saves nothing. */
const COUNT = 'for n in $(seq 10 39); do printf $n | dd of=f conv=notrunc,fsync status=none; done';

traced('a check is not traced once that saves nothing, and an untraced failure is found (long)', async () => {
  const log = join(scratch(), 'log');
  const check = `grep TracerPid /proc/$$/status >>${log}; ! grep -q 12 f`;
  const report = await tryCommand(COUNT, { setup: 'printf 00 >f', check, options: 'data=journal', failFast: true });
  const isTraced = readFileSync(log, 'utf8')
    .trim()
    .split('\n')
    .map((line) => !line.endsWith('\t0'));
  expect(report.verdict).toBe('fail');
  expect(isTraced.slice(0, 8)).toEqual(Array(8).fill(true));
  expect(isTraced.filter((each) => !each).length).toBeGreaterThan(12);
});

needing(
  'strace',
  'perl',
  'namespaces',
)("an untraced check finds its state in the program's own folder too (long)", async () => {
  const home = join(scratch(), 'home');
  const check = `! grep -q 12 f || ! grep -qs 12 "$(cat ${home})/f"`;
  const options = { setup: `printf 00 >f; pwd >${home}`, check, options: 'data=journal', failFast: true };
  expect((await tryCommand(COUNT, options)).verdict).toBe('fail');
});

traced(
  'what an untraced check changes is gone for the next, and the pass says that runs were not traced (long)',
  async () => {
    const script = join(scratch(), 'check.sh');
    writeFileSync(
      script,
      `set -e; seq 9000 | cmp - d/big; ! [ -e d/new ]; [ "$(stat -c %a d/big)" = 644 ]
    case $(lsattr -d d d/big | cut -d' ' -f1) in *d*) exit 1; esac
    case $(cat f) in *0) chattr +d d;; *3) chattr +d d/big;; *5) chmod 600 d/big;; *7) echo more >>d/big;; esac || :
    : >d/new; printf x | dd of=d/big bs=1 seek=5000 conv=notrunc status=none`,
    );
    const setup = 'umask 022; printf 01 >f; mkdir d; seq 9000 >d/big';
    const report = await tryCommand(COUNT, { setup, check: `sh ${script}`, options: 'data=journal', jobs: 1 });
    expect(report.verdict).toBe('pass');
    expect(report.notes.join()).toContain('Only some runs of the check were traced');
  },
);

test('a record that is lost at the end does not hide a file that is destroyed long before (long)', async () => {
  const { failures } = await tryScenario(
    {
      top: 'const put = (path, text, flag) => { const fd = fs.openSync(path, flag); fs.writeSync(fd, text); fs.fsyncSync(fd); fs.closeSync(fd) };',
      setup: "fs.writeFileSync(f, '0'); fs.writeFileSync(dir + '/log', '')",
      run: `for (let n = 0; n < 30; n++) { put(dir + '/log', 'x', 'a'); mark('m' + n); if (n === 25) put(f, '1', 'w') }
        fs.appendFileSync(dir + '/log', 'x'); mark('last')`,
      check: `JSON.parse(fs.readFileSync(f, 'utf8'));
        assert(fs.readFileSync(dir + '/log').length >= marks.length, 'lost a record')`,
    },
    { options: 'data=journal' },
  );
  expect(failures.map(({ cause }) => cause.name)).toEqual(['overwritten-in-place', 'data-not-synced']);
});

test('a test that ends among its faults says at which', async () => {
  const run = "try { fs.writeFileSync(f, 'a'); fs.writeFileSync(f + 2, 'b') } catch { mark('failed') }";
  const { notes } = await tryScenario(
    { run, check: 'assert.deepEqual(marks, [])' },
    { faults: 'enospc', failFast: true },
  );
  expect(notes.join()).toMatch(/stopped at seed 1, fault 1 of \d/);
});

traced(
  'what an untraced check leaves running is killed, though it has shed every tag, and it may signal its parent (long)',
  async () => {
    const hold = 'env -i prlimit --locks=unlimited setsid -f flock lock sleep 60; while flock -n lock true; do :; done';
    const check = `cat f; flock -n lock true && { ${hold}; } && { grep -q 'TracerPid:.[1-9]' /proc/$$/status || kill -USR1 $PPID; }`;
    const options = {
      setup: 'printf 00 >f; echo >lock',
      check: `grep -q 1. f || exit 0; ${check}`,
      options: 'data=journal',
      jobs: 1,
    };
    expect((await tryCommand(COUNT, options)).verdict).toBe('pass');
  },
);
