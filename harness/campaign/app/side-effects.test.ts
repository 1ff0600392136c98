// What Linux does beyond a call's arguments is recorded too, or the verdict is incomplete.
import { spawnSync } from 'node:child_process';
import { expect } from 'vitest';
import { scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { perl } from '../../testing/perl.ts';
import { tryCommand } from '../../testing/scenarios.ts';

const traced = needing('strace', 'perl');
const asRoot = needing('strace', 'perl', 'root');
const GIVE_CAPABILITY = perl(
  'sys setxattr, "f", "security.capability", pack("L5", 0x2000001, 1 << 13, 0, 0, 0), 20, 0',
);
const HAS_CAPABILITY = perl('exit(xattr("f", "security.capability") eq "none")');
const CHANGES = {
  'a write': 'open F, "+<f"; syswrite F, "b"',
  'a truncate': 'truncate "f", 1',
  O_TRUNC: 'open F, ">f"',
  'a fallocate': 'open F, "+<f"; sys fallocate, fileno F, 0, 0, 9',
  'a chown that changes no id': 'chown -1, -1, "f"',
};
/** Root gives up its rights, and any other user has none. */
const UNPRIVILEGED = '$> or sys setresuid, -1, 9, -1;';

for (const [name, code] of Object.entries(CHANGES)) {
  asRoot(`${name} takes a file's capabilities away (long)`, async () => {
    const options = { setup: `echo a >f; ${GIVE_CAPABILITY}`, check: HAS_CAPABILITY };
    expect((await tryCommand(`${perl(code)}; ${GIVE_CAPABILITY}`, options)).verdict).toBe('fail');
  });

  traced(`${name} takes the set-ID bits away, for a user other than root`, async () => {
    const setup = 'echo a >f; [ $(id -u) != 0 ] || chown 9 . f; chmod 6755 f';
    const command = `${perl(`${UNPRIVILEGED} ${code}`)}; chmod 6755 f`;
    expect((await tryCommand(command, { setup, check: '[ -u f ] || [ -g f ]' })).verdict).toBe('fail');
  });
}

asRoot("root's write keeps the set-ID bits, unless root may have given up the right to", async () => {
  const options = { setup: 'echo a >f; chmod 6755 f', check: '[ -u f ] && [ -g f ]' };
  expect(await tryCommand('echo b >>f', options)).toMatchObject({
    verdict: 'pass',
    notes: [expect.stringContaining('set-ID bit')],
  });
  const report = await tryCommand('setpriv --bounding-set -fsetid sh -c "echo b >>f"; chmod 6755 f', options);
  expect(report.verdict).toBe('incomplete');
  expect(JSON.stringify(report)).toContain('f has a set-ID bit');
});

traced('a trailing slash follows a symlink', async () => {
  const check = '! [ -s "$POWERCUT_MARKS" ] || [ $(date -r d +%Y) = 2001 ]';
  const report = await tryCommand('touch -h -d 2001-06-01 l/; sync; echo done', { setup: 'mkdir d; ln -s d l', check });
  expect(report.verdict).toBe('pass');
});

traced('an inode flag that the setup set is named, and leaves the verdict incomplete', async ({ skip }) => {
  if (spawnSync('chattr', ['+D', scratch()]).status !== 0) skip();
  for (const [setup, reason] of [
    ['chattr +S f', 'f has the inode flag sync'],
    ['mkdir d; chattr +D d', 'd has the inode flag dirsync'],
  ]) {
    const report = await tryCommand('echo b >>f', { setup: `echo a >f; ${setup}` });
    expect(report.verdict).toBe('incomplete');
    expect(JSON.stringify(report)).toContain(reason);
  }
});

traced('a descriptor whose name is gone is linked through another name of its file', async () => {
  const command = 'exec 3<a; ln a b; rm a; ln -L /proc/self/fd/3 c; sync; echo done';
  const check = '! [ -s "$POWERCUT_MARKS" ] || [ b -ef c ]';
  expect((await tryCommand(command, { setup: 'echo a >a', check })).verdict).toBe('pass');
});

traced('what is made under a default ACL is never without it (long)', async () => {
  // The entries are the owner, the user with our own id, the group, the mask and the others.
  const acl = 'pack("L(SSl)5", 2, 1, 7, -1, 2, 7, $<, 4, 5, -1, 16, 7, -1, 32, 0, -1)';
  const setup = `mkdir d; ${perl(`sys setxattr, "d", "system.posix_acl_default", ${acl}, 44, 0`)}`;
  const command = 'mkdir d/e; echo a >d/e/f; ln -s f d/e/l; chmod 600 d/e/f';
  const check = perl('exit grep { -e && xattr($_, "system.posix_acl_access") eq "none" } "d/e", "d/e/f"');
  for (const more of [{}, { torn: true }, { fs: 'posix', options: undefined }])
    expect((await tryCommand(command, { setup, check, ...more })).verdict, JSON.stringify(more)).toBe('pass');
  expect((await tryCommand(command, { setup, check: '! [ -e d/e/f ]' })).verdict).toBe('fail');
});

traced('an attribute that gets the value it has gives an fsync nothing to commit', async () => {
  const set = (value) => `sys setxattr, "f", "user.a", "${value}", 1, 0;`;
  const options = { setup: `: >f; ${perl(set(1))}`, check: '[ -d d ] || ! [ -s "$POWERCUT_MARKS" ]' };
  const run = (value) => perl(`mkdir "d"; ${set(value)} open F, "f"; sys fsync, fileno F; print "done\\n"`);
  expect((await tryCommand(run(1), options)).verdict).toBe('fail');
  expect((await tryCommand(run(2), options)).verdict).toBe('pass');
});

traced(
  'a report says where a synchronous fallocate and a late store are taken otherwise than on Linux (long)',
  async () => {
    const command = perl(`use Fcntl; sysopen F, "f", O_RDWR | O_CREAT | O_SYNC; sys fallocate, fileno F, 0, 0, 9;
    $at = sys(mmap, 0, 9, 3, 1, fileno F, 0); poke $at, "a"; mkdir "d"; sleep 2; poke $at, "b"`);
    expect((await tryCommand(command)).notes.join()).toMatch(/through an O_SYNC .*store after a pause/);
  },
);
