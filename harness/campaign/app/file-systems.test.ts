import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { filesIn, powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { tryCommand, tryScenario } from '../../testing/scenarios.ts';
import { schemaErrors } from '../../testing/schemas.ts';

const fixture = (name) => fileURLToPath(new URL(`../fixtures/${name}`, import.meta.url));
const withKernel = needing('kernel', 'e2fsprogs', 'xfsprogs', 'btrfsProgs');

withKernel('a rename that XFS keeps and btrfs undoes passes on one, and fails and replays on the other (long)', () => {
  const TMPDIR = scratch();
  const program = 'mkdir d; sync; mv f g; echo x >d/new; sync d/new; echo done';
  const flags = ['--linux', '--fs', 'xfs,btrfs', '--seeds', '1', '--setup', 'echo old >f', '--json', '-'];
  const check = 'test ! -s "$POWERCUT_MARKS" || test -e g';
  const run = powercut(['exec', ...flags, '--check', check, '--', 'sh', '-ec', program], { env: { TMPDIR } });
  const report = run.json();
  expect([run.status, schemaErrors('app-report', report), filesIn(TMPDIR)]).toEqual([1, undefined, []]);
  expect(report.modes.map(({ fs, verdict }) => `${fs} ${verdict}`)).toEqual(['xfs pass', 'btrfs fail']);
  const again = powercut(['replay', report.failures[0].repro, '--json', '-'], { cwd: run.cwd });
  expect([again.status, again.json().failures[0].message]).toEqual([1, report.failures[0].message]);
});

withKernel('a dump is held to the folder at each mark, with links, moves and removals, and that replays (long)', () => {
  const steps = 'mkdir d; ln f d/g; ln -s g d/s; chmod 600 f; sync; echo 1; mv d e; rm f; echo new >>e/g; sync; echo 2';
  const dump = ['--dump', 'find . ! -type d -printf "%p %m %n %s %l\\n" | sort | md5sum'];
  const flags = ['--linux', '--seeds', '1', '--setup', 'echo old >f', ...dump, '--json', '-'];
  const run = powercut(['exec', ...flags, '--', 'sh', '-ec', `${steps}; echo lost >e/h; echo 3`]);
  expect([run.status, run.json().failures[0].marks]).toEqual([1, expect.arrayContaining(['1', '2'])]);
  expect(powercut(['replay', run.json().failures[0].repro], { cwd: run.cwd }).status).toBe(1);
});

withKernel('the default rule guards a file that is rewritten with the same bytes (long)', () => {
  const flags = ['--linux', '--seeds', '2..2', '--setup', 'seq 3000 >f'];
  const { status, stdout } = powercut(['exec', ...flags, '--', 'sort', '-n', '-o', 'f', 'f']);
  expect([status, stdout]).toEqual([1, expect.stringContaining('data-destroyed')]);
});

withKernel('it dates a removal by the removal, and not by an earlier write (long)', () => {
  const flags = ['--linux', '--seeds', '1', '--setup', 'mkdir d; seq 3000 >d/a; seq 4000 >d/b'];
  const each = 'gzip <d/$f >out/$f.gz; sync out/$f.gz out; rm d/$f; sync d';
  const program = `echo x | tee -a d/a >>d/b; mkdir out; sync; for f in a b; do ${each}; done; rmdir d`;
  expect(powercut(['exec', ...flags, '--', 'sh', '-ec', program]).status).toBe(0);
});

needing('linux', 'perl')('a repro file and a report of exec --linux in format 1 are still read, with no kernel', () => {
  const { status, stdout } = powercut(['replay', fixture('kernel-repro-1.json')]);
  expect([status, stdout]).toEqual([1, expect.stringContaining('(Linux 6.1.176, btrfs)')]);
  expect(schemaErrors('app-report', JSON.parse(readFileSync(fixture('kernel-report-1.json'), 'utf8')))).toBeUndefined();
});

needing('strace')('--quick finds the empty file that XFS and btrfs leave after a rename', () => {
  const flags = ['--fs', 'xfs,btrfs', '--quick', '--setup', 'echo 1 >f', '--dump', 'cat f', '--json', '-'];
  const { modes } = powercut(['exec', ...flags, '--', 'sh', '-c', 'echo 2 >t; mv t f']).json();
  expect(modes.map(({ verdict }) => verdict)).toEqual(['fail', 'fail']);
});

test('a pass names the common file systems that it left out, and --fs takes a list', async () => {
  const run = 'fs.writeFileSync(f, "new");';
  const tryOn = (fs) => tryScenario({ run }, { fs, options: undefined });
  expect((await tryOn(undefined)).notes).toEqual([expect.stringMatching(/^Not covered: xfs and btrfs/)]);
  const { modes, notes } = await tryOn('xfs,btrfs');
  expect([modes.map(({ fs }) => fs), notes]).toEqual([['xfs', 'btrfs'], []]);
});

needing('strace')('exec finds the synchronous write that ext4 loses, and says whose bug that is', async () => {
  const writing = (offset, flag) => `printf x | dd of=f bs=1 seek=${offset} conv=notrunc${flag} status=none`;
  const options = { setup: 'echo old >f', check: 'test ! -s "$POWERCUT_MARKS" || grep -q x f', options: 'delalloc' };
  const tryWith = (flag) => tryCommand(`${writing(20000, '')}; ${writing(9, flag)}; echo saved`, options);
  expect((await tryWith(' oflag=sync')).failures[0].hint).toMatch(/bug sync-past-size of Linux.*fdatasync avoids it/);
  expect((await tryWith(',fdatasync')).verdict).toBe('pass');
});

test.each([['--faults', 'all'], ['--recrash'], ['--quick'], ['--fs', 'posix']])('--linux refuses %s', (...flags) => {
  const { status, stderr } = powercut(['exec', '--linux', ...flags, '--', 'true']);
  expect([status, stderr]).toEqual([2, expect.stringContaining(flags[0] === '--fs' ? 'posix' : flags[0])]);
});
