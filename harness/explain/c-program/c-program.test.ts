import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fileOf, textOf } from '../../campaign/linux/testing/fixtures.ts';
import { powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';

function compiled(...args) {
  const { cwd } = powercut(['replay', ...args, '--c', 'run.c']);
  execFileSync('gcc', ['-Wall', '-Werror', '-trigraphs', '-o', 'run', 'run.c'], { cwd });
  return { program: join(cwd, 'run'), text: readFileSync(join(cwd, 'run.c'), 'utf8') };
}

test('the program has the calls up to the crash, and the tree to look for', () => {
  const { cwd, status } = powercut(['replay', fileOf('bug-sync-past-size'), '--c', 'run.c']);
  const text = readFileSync(join(cwd, 'run.c'), 'utf8');
  expect(status).toBe(1);
  expect(text).toContain("CALL(6, 0, pwrite(fd[0][1], filled('C', 100), 100, 200));\n  shut_down();\n}");
  expect(text).toContain('WRONG_TREE =\n  "  / (755 0:0) directory\\n"\n  "  /a (644 0:0) 100 A\\n";');
});

test('it claims no verdict on a finding that a listing cannot show', () => {
  const { cwd } = powercut(['replay', fileOf('bug-blocks-past-size'), '--c', 'run.c']);
  expect(readFileSync(join(cwd, 'run.c'), 'utf8')).toContain('WRONG_TREE = NULL;');
});

test("it claims none where a write's own bytes lie at the wrong offset", () => {
  const repro = JSON.parse(textOf('xfs-whole-run'));
  repro.transcript.recoveries.trees[3][1].node.blocks[1].content = 0;
  const cwd = scratch();
  writeFileSync(join(cwd, 'run.json'), JSON.stringify(repro));
  expect(powercut(['replay', 'run.json', '--c', 'run.c'], { cwd }).status).toBe(1);
  expect(readFileSync(join(cwd, 'run.c'), 'utf8')).toContain('WRONG_TREE = NULL;');
});

test('--c takes one run, and never replaces its input', () => {
  const [one, other] = [fileOf('bug-first-fsync'), fileOf('bug-returned-tail')];
  expect(powercut(['replay', one, other, '--c', 'run.c']).stderr).toContain('--c needs one repro file');
  expect(powercut(['replay', one, '--c', one]).status).toBe(2);
});

needing('gcc')('a name cannot break out of a string or a comment', () => {
  const [path, name] = [join(scratch(), 'workload.json'), '/"??)\\\n%s é'];
  const calls = [
    { op: 'mkdir', path: '/*' },
    { op: 'open', path: `/*${name}`, fd: 0, flags: ['O_RDWR', 'O_CREAT'] },
    { op: 'fsync', fd: 0 },
  ];
  writeFileSync(path, JSON.stringify({ formatVersion: 1, processes: [calls] }));
  expect(compiled('1', '--workload', path, '--disk', 'lying').text).toContain('but / * is missing');
  expect(compiled('1', '--workload', path).text).toContain('"/*/\\042\\077\\077)\\134\\n%s \\303\\251"');
});

needing('gcc')('every kind of call compiles (long)', () => {
  const texts = ['2', '5', '7', '11'].map((seed) => compiled(seed, '--fs', 'ext4', '--ops', '300').text).join();
  for (const word of ['BESIDE(', 'fallocate(', 'rename(', 'symlink(', 'fchown(', 'futimens(', 'scandir("', 'mount_2'])
    expect(texts).toContain(word);
});

needing(
  'gcc',
  'kernel',
  'e2fsprogs',
)('on a real kernel it shows the loss, and with an fdatasync, none (long)', () => {
  const { program, text } = compiled(fileOf('bug-sync-past-size'));
  writeFileSync(`${program}-fixed.c`, text.replace('  shut_down();\n}', '  fdatasync(fd[0][1]);\n  shut_down();\n}'));
  execFileSync('gcc', ['-o', `${program}-fixed`, `${program}-fixed.c`]);
  const folder = scratch();
  const tryOn = (each, device) => {
    execFileSync('/sbin/mkfs.ext4', ['-qF', '-b', '4096', join(folder, device), '32M'], { stdio: 'pipe' });
    return `${each} /dev/${device} /mnt; echo "exit $?"`;
  };
  const script = `#!/bin/sh\n${tryOn(program, 'ubda')}\n${tryOn(`${program}-fixed`, 'ubdb')}\n`;
  writeFileSync(join(folder, 'init'), script, { mode: 0o755 });
  const options = 'mem=128M root=/dev/root rootfstype=hostfs ro con=null con0=null,fd:1 loglevel=0 uml_dir=.';
  const boot = `setsid -w linux.uml ${options} ubd0=ubda ubd1=ubdb init=${folder}/init || true`;
  const output = execFileSync('sh', ['-c', boot], {
    cwd: folder,
    env: { ...process.env, TMPDIR: folder },
    stdio: 'pipe',
  });
  expect(String(output)).toMatch(/\nSHOWN: Call 6 .*exit 1.*NOT SHOWN.*exit 0/s);
});
