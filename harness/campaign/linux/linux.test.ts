import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { filesIn, powercut, scratch, startPowercut, until } from '../../testing/cli.ts';
import { FOUND, needing } from '../../testing/needs.ts';
import { plant } from '../../testing/plant.ts';
import { schemaErrors } from '../../testing/schemas.ts';

const withKernel = needing('kernel');
const onLinux = needing('linux');

/** The live processes whose TMPDIR lies in this folder. A kernel's helpers inherit it. */
function processesUnder(folder) {
  return readdirSync('/proc').filter((pid) => {
    try {
      return readFileSync(`/proc/${pid}/environ`, 'latin1').includes(`TMPDIR=${folder}/`);
    } catch {
      return false;
    }
  });
}

function script(text) {
  const path = join(scratch(), 'kernel');
  writeFileSync(path, `#!/bin/sh\n${text}\n`);
  chmodSync(path, 0o755);
  return path;
}

describe('on a real kernel', () => {
  withKernel('seeds pass, with the fields of a run, and nothing is left behind (long)', () => {
    const TMPDIR = scratch();
    const run = powercut(['linux', '--fs', 'ext4', '--seeds', '4', '--json', '-'], { env: { TMPDIR } });
    const report = run.json();
    expect([run.status, report.verdict, schemaErrors('report', report)]).toEqual([0, 'pass', undefined]);
    expect(report.config.kernel).toMatch(/^\d+\.\d+/);
    expect(report.totals).toMatchObject({ seeds: 4, exhaustiveSeeds: 4 });
    expect(report.totals.syscalls).toBeGreaterThanOrEqual(120);
    expect(report.cost.flushes).toBeGreaterThan(4);
    expect([filesIn(TMPDIR), processesUnder(TMPDIR)]).toEqual([[], []]);
  });

  withKernel('barrier=0 fails, and the failure replays with no kernel (long)', () => {
    const run = powercut(['linux', '-o', 'barrier=0', '--seeds', '3', '--jobs', '1', '--json', '-']);
    const [failure] = run.json().failures;
    expect(run.status).toBe(1);
    expect(failure.explanation.story.join(' ')).toMatch(/Lost \d+ of/);
    const again = powercut(['replay', failure.repro, '--json', '-'], { cwd: run.cwd, env: { PATH: '' } });
    expect([again.status, again.json().failures[0].message]).toEqual([1, failure.message]);
  });

  needing('kernel', 'btrfsProgs')(
    'on btrfs, a disk that lies loses a sync, and that replays with no kernel (long)',
    () => {
      const flags = ['--fs', 'btrfs', '--workload', 'commit-order', '--disk', 'lying', '--jobs', '1'];
      const run = powercut(['linux', ...flags, '--json', '-']);
      expect([run.status, schemaErrors('report', run.json())]).toEqual([1, undefined]);
      const [{ repro, message }] = run.json().failures;
      const again = powercut(['replay', repro, '--json', '-'], { cwd: run.cwd, env: { PATH: '' } });
      expect([again.status, again.json().failures[0].message]).toEqual([1, message]);
    },
  );

  withKernel('a campaign that is cut short resumes (long)', () => {
    const flags = ['--seeds', '6', '--jobs', '1', '--json', '-'];
    const first = powercut(['linux', ...flags, '--time', '1ms']);
    expect([first.status, first.json().totals.seeds < 6]).toEqual([3, true]);
    const second = powercut(['linux', '--resume', '--json', '-'], { cwd: first.cwd });
    expect([second.status, second.json().totals.seeds]).toEqual([0, 6]);
  });

  withKernel('a contract without the zeros of an append fails (long)', async () => {
    const cli = await plant(
      'oracles/model/files.ts',
      "old === undefined || kind === 'cut'",
      "old === undefined || kind !== 'overwrite'",
    );
    const run = powercut(['linux', '--block-size', '4096', '--workload', 'update-by-append', '--json', '-'], { cli });
    expect(run.status).toBe(1);
    expect(run.json().failures[0]).toMatchObject({
      kind: 'stale-data',
      message: expect.stringContaining('hold zeros'),
    });
  });

  withKernel('it has no network device and a read-only host, and an interrupt stops it (long)', async () => {
    const TMPDIR = scratch();
    const kernel = script(`echo "$@" >'${TMPDIR}/arguments'; exec '${FOUND.kernel}' "$@"`);
    const run = startPowercut(['linux', '--kernel', kernel, '--seeds', '100000', '--jobs', '1', '--json', '-'], {
      env: { TMPDIR },
    });
    await until(() => run.output.stderr.includes('seeds') || run.child.exitCode !== null);
    expect(processesUnder(TMPDIR).length).toBeGreaterThan(0);
    run.child.kill('SIGINT');
    expect([await run.ended, JSON.parse(run.output.stdout).verdict]).toEqual([3, 'incomplete']);
    expect(filesIn(TMPDIR)).toEqual(['arguments']);
    await until(() => processesUnder(TMPDIR).length === 0);
    const words = readFileSync(join(TMPDIR, 'arguments'), 'utf8').split(' ');
    expect(words).toContain('ro');
    expect(words.filter((word) => /^(eth|vec|rw)/.test(word))).toEqual([]);
  });

  withKernel('replay --linux mounts a passing state of a short log, and agrees (long)', () => {
    const run = powercut(['replay', '3', '-o', 'data=journal', '--linux', '--json', '-']);
    const { linux, verdict } = run.json();
    expect([run.status, verdict, linux.agrees]).toEqual([0, 'pass', true]);
    expect(linux.messages.join()).toContain('recovery complete');
    expect(linux.rows.length).toBeGreaterThan(2);
    expect(schemaErrors('report', run.json())).toBeUndefined();
  });

  withKernel('replay --linux shows that Linux refuses a damaged disk (long)', () => {
    const { cwd, json } = powercut([
      'run',
      '--fs',
      'ext4',
      '--workload',
      'commit-order',
      '--break',
      'commit-order',
      '--json',
      '-',
    ]);
    const again = powercut(['replay', json().failures[0].repro, '--linux'], { cwd });
    expect([json().failures[0].kind, again.status]).toEqual(['recovery-failed', 1]);
    expect(again.stdout).toMatch(/Linux \S+ does not mount the crashed disk: E[A-Z]+\n.*JBD2/s);
  });
});

describe('without a working kernel', () => {
  onLinux('each command that needs one says how to install it', () => {
    for (const args of [
      ['linux'],
      ['replay', '1', '--linux'],
      ['litmus', '--linux'],
      ['linux', '--kernel', 'nowhere'],
    ]) {
      const run = powercut(args, { env: { PATH: scratch() } });
      expect([run.status, run.stdout]).toEqual([2, '']);
      expect(run.stderr).toMatch(/\n {2}sudo apt-get install user-mode-linux\n$/);
    }
  });

  onLinux('one that dies is bad input, with its last words', () => {
    const run = powercut(['linux', '--kernel', script('echo "ptrace: Operation not permitted"; exit 1')]);
    expect(run.status).toBe(2);
    expect(run.stderr).toMatch(/did not boot: it ended with exit code 1.*not permitted.*needs ptrace/s);
  });

  onLinux('one that lacks its glibc names the version, and the package to unpack', () => {
    const lines = ['2.38', '2.9'].map((version) => `echo "libc.so.6: version 'GLIBC_${version}' not found"`);
    const run = powercut(['linux', '--kernel', script(`${lines.join('\n')}; exit 1`)]);
    expect([run.status, run.stderr]).toEqual([2, expect.stringMatching(/needs glibc 2\.38 .*libc6.*dpkg -x/s)]);
  });

  onLinux('one that hangs is stopped (long)', async () => {
    const TMPDIR = scratch();
    const kernel = script('echo powercut-ready; sleep 600');
    const run = powercut(['linux', '--kernel', kernel, '--seed-timeout', '1s'], { env: { TMPDIR } });
    expect([run.status, filesIn(TMPDIR)]).toEqual([2, []]);
    expect(run.stderr).toContain('gave no answer');
    await until(() => processesUnder(TMPDIR).length === 0);
  });

  onLinux('it is stopped even if powercut is killed', async () => {
    const TMPDIR = scratch();
    const run = startPowercut(['linux', '--kernel', script('sleep 600')], { env: { TMPDIR } });
    await until(() => processesUnder(TMPDIR).length > 1);
    run.child.kill('SIGKILL');
    await until(() => processesUnder(TMPDIR).length + filesIn(TMPDIR).length === 0);
    expect(await run.ended).toBeNull();
  });

  test.each([
    ['journal_async_commit', 'forbids journal_async_commit with data=ordered'],
    ['commit=0.5', 'whole seconds'],
    ['journal_checksum=v3', 'metadata_csum'],
  ])('-o %s is refused before any boot', (options, why) => {
    const run = powercut(['linux', '-o', options], { env: { PATH: '' } });
    expect([run.status, run.stderr.includes(why)]).toEqual([2, true]);
  });
});
