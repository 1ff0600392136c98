import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { tryCommand } from '../../testing/scenarios.ts';

const served = needing('strace', 'perl');
const folder = scratch();
const [script, pids] = [join(folder, 'store.pl'), join(folder, 'pids')];
// It keeps one number in the file f. "get" and a new number are its requests.
writeFileSync(
  script,
  String.raw`use IO::Socket::INET; my ($role, $word) = @ARGV; my $address = "127.0.0.1:$ENV{POWERCUT_PORT}"; $| = 1;
  if ($role eq 'ask') { my $server = IO::Socket::INET->new($address) or exit 1; print $server "$word\n"; print scalar <$server>; exit }
  open my $old, '<', 'f'; my $value = <$old>; $value =~ /^\d\n/ or die "f is damaged\n";
  open my $own, '>', "$ENV{POWERCUT_TMP}/own"; print "listening\n";
  my $listener = IO::Socket::INET->new(LocalAddr => $address, Listen => 5) or die $!;
  while (my $client = $listener->accept) {
    my $request = <$client>;
    if ($request =~ /\d/) { $value = $request; system "echo $value" =~ s/\n//r . " >t; $word" }
    print $client $value;
  }`,
);
const ask = `perl ${script} ask`;
const tryStore = (save, options) =>
  tryCommand(`${ask} 1`, {
    setup: 'echo 0 >f',
    serve: `perl ${script} serve '${save}'`,
    ready: `test -e $POWERCUT_TMP/own && ${ask} get`,
    check: undefined,
    dump: `${ask} get`,
    options: 'data=ordered,delalloc',
    ...options,
  });

served("a server's calls are recorded, and its output, port and private folder are not (long)", async () => {
  const report = await tryStore('sync t; mv t f; sync .');
  expect(report).toMatchObject({ verdict: 'pass', writesOutside: [] });
  const { failures } = await tryStore('sync t; mv t f', { failFast: true });
  expect(failures[0]).toMatchObject({ marks: ['1'], message: expect.stringContaining('change was lost') });
});

served('a server that does not come up on a crash state is a finding, which replays (long)', async () => {
  const { failures } = await tryStore('mv t f; sync .');
  const failure = failures.find(({ message }) => message.includes('f is damaged'));
  expect(failure.message).toContain('The server ended before it was ready');
  expect(powercut(['replay', failure.repro])).toMatchObject({ status: 1, stdout: expect.stringContaining('damaged') });
});

served("a server that does not come up on the setup's folder gives no verdict (long)", async () => {
  await expect(tryStore('', { setup: 'echo x >f' })).rejects.toThrow(/what the setup left.*f is damaged/s);
  await expect(tryStore('', { serve: 'true', ready: 'false' })).rejects.toThrow('in the foreground');
  await expect(tryStore('', { ready: 'false', checkTimeout: '1s' })).rejects.toThrow('not ready after 1 s');
});

const IDLE = { serve: 'touch $POWERCUT_TMP/up; exec sleep 99', ready: 'test -e $POWERCUT_TMP/up', setup: 'echo 0 >f' };

served("a check does not get the server's time on top of its own (long)", async () => {
  const options = { ...IDLE, check: 'test -s f || sleep 1.7', checkTimeout: '1s', failFast: true };
  expect((await tryCommand('echo 1 >f', options)).failures[0].message).toContain('timed out');
});

served('a server that is slow only under strace is no finding (long)', async () => {
  const serve = `! test -e dirty || grep -q 'TracerPid:.0' /proc/self/status || sleep 9; ${IDLE.serve}`;
  const report = await tryCommand('touch dirty', { ...IDLE, serve, checkTimeout: '1s' });
  expect(report.verdict).toBe('pass');
});

served('a pass says so if the server exited with 0 during a check', async () => {
  const serve = 'touch $POWERCUT_TMP/up; until test -e $POWERCUT_TMP/down; do sleep 0.01; done';
  const { verdict, notes } = await tryCommand('echo 1 >f', {
    ...IDLE,
    serve,
    check: 'touch $POWERCUT_TMP/down; sleep 0.3',
  });
  expect([verdict, notes.join()]).toEqual(['pass', expect.stringContaining('The server exited with 0')]);
});

served('no process of a server outlives the test, even in a session of its own', async () => {
  const serve = `setsid sh -c 'echo $$ >>${pids}; touch $POWERCUT_TMP/up; exec sleep 99' & wait`;
  const report = await tryCommand('echo 1 >f', { serve, ready: 'test -e $POWERCUT_TMP/up' });
  const started = readFileSync(pids, 'utf8').trim().split('\n');
  expect([report.verdict, started.length > 1]).toEqual(['pass', true]);
  for (const pid of started) expect(() => process.kill(Number(pid), 0)).toThrow('ESRCH');
});
