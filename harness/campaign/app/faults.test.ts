import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { CLI, powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { example, runApp, runProgram, tryCommand, tryScenario, verdictsOf } from '../../testing/scenarios.ts';
import { schemaErrors } from '../../testing/schemas.ts';

const fixture = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));
const gated = needing('strace', 'perl');
const faultsIn = ({ failures }) => failures.map(({ fault }) => fault && `${fault.kind}: ${fault.call}`);

function expectReplay(failure) {
  const again = powercut(['replay', failure.repro, '--json', '-']);
  expect([again.status, again.json().failures]).toEqual([1, JSON.parse(JSON.stringify([failure]))]);
}

test.each([
  [
    example('short-write.mjs'),
    { kind: 'short-write', call: 'write tmp 0+9000', source: 'short-write.mjs:9', needsCrash: false },
  ],
  [
    fixture('cases/retried-fsync.mjs'),
    { kind: 'fsync', call: 'fsync f', source: 'retried-fsync.mjs:10', needsCrash: true },
  ],
])('%s passes alone, and fails in every mode with its fault, which replays', async (path, fault) => {
  expect((await runApp(path, { out: scratch() })).verdict).toBe('pass');
  const report = await runApp(path, { faults: 'all', out: scratch() });
  expect(schemaErrors('app-report', report)).toBeUndefined();
  expect(report.failures).toMatchObject(Array(5).fill({ fault }));
  expectReplay(report.failures[2]);
});

test('a safe save passes with every fault, and the report does not depend on the jobs (long)', async () => {
  const run = (jobs) => runApp(example('safe-save.mjs'), { faults: 'all', jobs, out: scratch() });
  const [one, three] = [await run(1), await run(3)];
  expect([verdictsOf(one), one.totals.faultRuns]).toEqual(['pass pass pass pass pass', 8]);
  expect({ ...three, timing: 0 }).toEqual({ ...one, timing: 0 });
});

const OLD = "fs.writeFileSync(f, 'old');";
const SAVED = "assert.match(fs.readFileSync(f, 'utf8'), marks.length > 0 ? /^new/ : /^(old|new)/);";
const overwrite = (retry) =>
  `const fd = fs.openSync(f, 'r+'); fs.writeSync(fd, 'new', 0); try { fs.fsyncSync(fd); } catch { ${retry} fs.fsyncSync(fd); } mark('saved');`;
const save = (syncDirectory) =>
  `fs.writeFileSync(f + '.tmp', 'new', { flush: true }); fs.renameSync(f + '.tmp', f); const top = fs.openSync(dir); ${syncDirectory} mark('saved');`;
const [PREPARE, INSTALL] = ["fs.writeFileSync(f + '.tmp', 'new', { flush: true });", "fs.renameSync(f + '.tmp', f)"];
const ignoring = (code) => `try { ${code} } catch {}`;

test.each([
  ['writes again after a failed fsync', overwrite("fs.writeSync(fd, 'new', 0);"), 'fsync', []],
  ['touches the page again after a failed fsync', overwrite("fs.writeSync(fd, '!', 3);"), 'fsync', []],
  ['touches another page', overwrite("fs.writeSync(fd, '!', 5000);"), 'fsync', ['fsync: fsync f']],
  ['retries an fsync, with other faults', overwrite(''), 'enospc,short-write,eio', []],
  [
    'retries an fsync of a directory',
    save('try { fs.fsyncSync(top); } catch { fs.fsyncSync(top); }'),
    'fsync',
    ['fsync: fsync .'],
  ],
  [
    'takes a failed read for an empty file',
    `let text = ''; ${ignoring("text = fs.readFileSync(f, 'utf8');")} ${save('').replace("'new'", "text && 'new'").replace("mark('saved');", '')}`,
    'eio',
    ['eio: open f', 'eio: read f'],
  ],
  [
    'gives up only on the second ENOSPC',
    `for (const _ of [1, 2]) ${ignoring("fs.writeFileSync(f + '.tmp', 'new', { flush: true }); break;")} fs.renameSync(f + '.tmp', f);`,
    'enospc',
    ['enospc: write f.tmp'],
  ],
  [
    'waits for space',
    `for (;;) ${ignoring("fs.writeFileSync(f + '.tmp', 'new', { flush: true }); break;")} fs.renameSync(f + '.tmp', f);`,
    'enospc',
    [],
  ],
  [
    'installs its file on any exit',
    `process.on('exit', () => ${INSTALL}); try { ${PREPARE} } catch { process.exit(1); }`,
    'enospc',
    ['enospc: write f.tmp'],
  ],
  [
    'installs its file after an uncaught error too',
    `process.on('exit', () => ${INSTALL}); setTimeout(() => { ${PREPARE} });`,
    'enospc',
    ['enospc: write f.tmp'],
  ],
  ['installs its file on exit code 0', `process.on('exit', (code) => code || ${INSTALL}); ${PREPARE}`, 'enospc', []],
  [
    'sets an exit code',
    `process.on('exit', (code) => code || ${INSTALL}); try { ${PREPARE} } catch { process.exitCode = 1; }`,
    'enospc',
    [],
  ],
  ['dies in a timer', `setTimeout(() => { ${PREPARE} }, 100); setTimeout(() => ${INSTALL}, 200);`, 'enospc', []],
  ['kills itself', `try { ${PREPARE} } catch { process.kill(process.pid, 'SIGKILL'); } ${INSTALL};`, 'enospc', []],
  [
    'installs its file in its own handler of errors',
    `process.on('uncaughtException', () => ${INSTALL}); ${PREPARE}`,
    'enospc',
    ['enospc: write f.tmp'],
  ],
  ['looks at process.exitCode', `process.on('exit', () => process.exitCode || ${INSTALL}); ${PREPARE}`, 'enospc', []],
  [
    'makes two saves at once (long)',
    "await Promise.all([f, f + '2'].map(async (to) => { await fs.promises.writeFile(to + '.tmp', 'new', { flush: true }); await fs.promises.rename(to + '.tmp', to); await (await fs.promises.open(dir)).sync(); if (to === f) mark('saved'); }));",
    'fsync',
    [],
  ],
  ['exits on an error', `try { ${save('fs.fsyncSync(top);')} } catch { process.exit(1); }`, 'all', []],
  [
    'never hears of an error',
    "await new Promise((done) => fs.writeFile(f + '.x', 'x', (error) => error || done()));",
    'enospc',
    [],
  ],
  [
    'has no handler for a stream',
    "await new Promise((done) => fs.createWriteStream(f + '.x').end('x', (error) => error || done()));",
    'enospc',
    [],
  ],
])('a program that %s', async (_, run, faults, found) => {
  const report = await tryScenario({ setup: OLD, run, check: SAVED }, { faults });
  expect([report.verdict, faultsIn(report)]).toEqual([found.length > 0 ? 'fail' : 'pass', found]);
  expect(report.totals.faultRuns).toBeGreaterThan(0);
});

test.each([{ torn: true }, { fs: 'posix', options: undefined }])(
  'a failed fsync works with %o too (long)',
  async (options) => {
    const tryRetry = (retry) =>
      tryScenario({ setup: OLD, run: overwrite(retry), check: SAVED }, { faults: 'fsync', ...options });
    expect((await tryRetry("fs.writeSync(fd, 'new', 0);")).verdict).toBe('pass');
    expectReplay((await tryRetry('')).failures[0]);
  },
);

test('one bad block among several is tried', async () => {
  const setup = "fs.writeFileSync(f, 'o'.repeat(8192));";
  const run = overwrite('').replace("'new'", "'n'.repeat(8192)");
  const check = "if (marks.length > 0) assert.match(fs.readFileSync(f, 'utf8'), /^(o+|n+)$/);";
  expect((await tryScenario({ setup, run, check }, { faults: 'fsync' })).failures[0].fault.text).toContain(
    'Its block at byte 0',
  );
});

test('a crash that fails with no fault is not put down to one (long)', async () => {
  const run = `${ignoring("fs.mkdirSync(f + '.d');")} fs.writeFileSync(f + '.tmp', 'new'); fs.renameSync(f + '.tmp', f);`;
  const report = await tryScenario({ setup: OLD, run, check: SAVED }, { faults: 'all', options: 'delalloc' });
  expect(faultsIn(report)).toEqual([undefined]);
});

test.each([
  ['later runs lack a call', 'runs < 3 && fs.writeFileSync(f, "x"); fs.mkdirSync(f + ".d");'],
  ['only the first run has a write', 'fs.writeFileSync(f, runs < 2 ? "x" : "");'],
  ['later runs have a further call', 'runs > 2 && fs.mkdirSync(f); fs.mkdirSync(f + ".d");'],
])('a program is incomplete if %s', async (_, calls) => {
  const count = JSON.stringify(join(scratch(), 'count'));
  const run = `fs.appendFileSync(${count}, 'x'); const runs = fs.statSync(${count}).size; ${calls}`;
  const { modes } = await tryScenario({ run }, { faults: 'enospc' });
  expect(modes).toMatchObject([{ verdict: 'incomplete', reason: expect.stringContaining('differ from run to run') }]);
});

test('a program that hangs after a fault is incomplete', async () => {
  const run = 'try { fs.mkdirSync(f); } catch { for (;;); }';
  const { modes } = await tryScenario({ run }, { faults: 'enospc', checkTimeout: '100ms' });
  expect(modes).toMatchObject([{ verdict: 'incomplete', reason: expect.stringContaining('timed out') }]);
});

test('the report says when no call can meet a fault, and an unknown one is refused', async () => {
  const { notes } = await tryScenario({ run: 'fs.mkdirSync(f);' }, { faults: ['fsync'] });
  expect(notes).toEqual([expect.stringContaining('no fault was injected')]);
  await expect(tryScenario({}, { faults: 'enospace' })).rejects.toThrow('Did you mean "enospc"?');
});

gated('a redirection destroys the old file on a full disk, and after a crash too (long)', async () => {
  const report = await tryCommand('seq 2000 >f', { setup: 'seq 1000 >f', check: 'test -s f', faults: 'enospc' });
  expect(faultsIn(report)).toEqual([undefined, 'enospc: write f']);
  expect(report.failures[1]).toMatchObject({ fault: { needsCrash: false }, files: [{ path: 'f', size: 0 }] });
  expectReplay(report.failures[1]);
});

needing(
  'strace',
  'perl',
  'sqlite3',
)('SQLite is atomic on a full disk (long)', async () => {
  const script = example('programs/sqlite-atomic.sh');
  const [setup, check] = ['setup', 'check'].map((part) => `sh '${script}' ${part}`);
  const options = { setup, check, options: 'delalloc', faults: 'enospc,short-write', out: scratch() };
  expect(await runProgram(['sh', script, 'run'], options)).toMatchObject({
    verdict: 'pass',
    totals: { faultRuns: 10 },
  });
});

const perl = (code) => `perl -e 'use Fcntl; $| = 1; ${code}'`;

gated('a short write really stores its first part and moves the offset, in one process of several (long)', async () => {
  const write = perl(
    'open F, ">", "g"; print syswrite(F, "x" x 9000), " ", sysseek(F, 0, 1), " ", -s F, " ", syswrite(F, "y") // $! + 0, "\\n"',
  );
  const check = '! grep -v "^9000" "$POWERCUT_MARKS"';
  const { failures } = await tryCommand(`echo x >f; ${write}; t=$(mktemp ./t.XXXXXX); echo x >$t`, {
    check,
    faults: 'short-write',
  });
  expect(failures).toMatchObject([
    { marks: ['4096 4096 4096 28'], fault: { call: 'write g 0+9000', library: 'perl' } },
  ]);
});

gated('a synchronous write whose sync fails is readable, leaves the offset, and is lost', async () => {
  const write = perl('sysopen F, "f", O_RDWR | O_SYNC; syswrite(F, "new") or sysread(F, $_, 3), print "$_\\n"');
  const check = '! test -s "$POWERCUT_MARKS" || grep -q new f';
  const { failures } = await tryCommand(write, { setup: 'printf old >f', check, faults: 'fsync' });
  expect(failures).toMatchObject([{ marks: ['new'], fault: { needsCrash: true }, files: [{ content: '"old"' }] }]);
});

gated('a traced program gets EIO on reads, and EROFS after a failed fsync of a directory (long)', async () => {
  const tryMarks = (command, faults) =>
    tryCommand(command, { setup: 'echo 1 >f', check: '! test -s "$POWERCUT_MARKS"', faults });
  expect(faultsIn(await tryMarks('cat f >/dev/null || echo bad; mkdir d', 'eio'))).toEqual([
    'eio: openat f',
    'eio: read f',
  ]);
  const { failures } = await tryMarks('mkdir d; sync . || LC_ALL=C rm f 2>&1', 'fsync');
  expect(failures[0].marks.join('')).toContain('Read-only file system');
});

gated('each run gets the standard input, and a safe save with a random name passes (long)', () => {
  const command = 't=$(mktemp ./t.XXXXXX); read first; cp /dev/stdin $t; sync $t; mv $t f';
  const args = [
    'exec',
    '-o',
    'delalloc',
    '--faults',
    'enospc',
    '--setup',
    'echo old >f',
    '--check',
    'grep -qx -e old -e new f && ! grep -q first f',
    '--json',
    '-',
  ];
  const { stdout } = spawnSync(
    'sh',
    ['-c', 'cat | "$@"', 'sh', process.execPath, CLI, ...args, '--', 'sh', '-ec', command],
    {
      input: 'first\nnew\n',
      cwd: scratch(),
    },
  );
  expect(JSON.parse(stdout)).toMatchObject({ verdict: 'pass', totals: { faultRuns: 2 } });
});

for (const temporary of ['$(mktemp -p "$OUT")', '$OUT/fixed']) {
  gated(`a file that is written as ${temporary} and moved in gets faults too (long)`, async () => {
    const options = { setup: 'echo old >f', check: 'test -s f', faults: 'enospc' };
    const save = (rest) =>
      tryCommand(`OUT=${scratch()}; t=${temporary}; echo new >$t ${rest}; sync $t; mv $t f`, options);
    expect((await save('')).verdict).toBe('pass');
    expect(faultsIn(await save('|| :'))).toEqual([expect.stringMatching(/^enospc: write \(outside\)/)]);
  });
}

gated('a program that was told the path of its folder runs there', async () => {
  const where = join(scratch(), 'where');
  const options = { setup: `echo old >f; pwd >${where}`, check: 'test -s f', faults: 'enospc' };
  const report = await tryCommand(`echo new >t || :; sync t; mv "$(cat ${where})/t" f`, options);
  expect(faultsIn(report)).toEqual(['enospc: write t']);
});

gated('a file gets no blocks from one that was preallocated and removed (long)', async () => {
  const options = { setup: 'echo old >f', check: 'test -s f', faults: 'enospc' };
  const report = await tryCommand('fallocate -l 1M p; rm p; echo new >t || :; sync t; mv t f', options);
  expect(faultsIn(report)).toEqual(['enospc: write t']);
});

gated('with --native too, an error in a timer ends the program (long)', async () => {
  const run = `process.on('exit', (code) => code || ${INSTALL}); setTimeout(() => { ${PREPARE} }, 100);`;
  const report = await tryScenario({ setup: OLD, run, check: SAVED }, { faults: 'enospc', native: true });
  expect(report).toMatchObject({ verdict: 'pass', totals: { faultRuns: 2 } });
});

gated('--native gets faults in run, and none in setup (long)', async () => {
  const report = await runApp(example('short-write.mjs'), {
    native: true,
    options: 'delalloc',
    faults: 'short-write',
    out: scratch(),
  });
  expect([faultsIn(report), report.totals.faultRuns]).toEqual([['short-write: write tmp 0+9000'], 1]);
});

needing('strace')('repro files and a report with faults, in format 1, are still read', () => {
  for (const [name, text] of [
    ['fault-repro-1.json', 'This needs no crash'],
    ['fsync-repro-1.json', 'did not reach the disk'],
  ]) {
    const { status, stdout } = powercut(['replay', fixture(name)]);
    expect([status, stdout.replace(/\s+/g, ' ')]).toEqual([1, expect.stringContaining(text)]);
  }
  expect(schemaErrors('app-report', JSON.parse(readFileSync(fixture('fault-report-1.json'), 'utf8')))).toBeUndefined();
});
