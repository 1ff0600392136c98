import { execFileSync } from 'node:child_process';
import { readFileSync, statfsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { runProgram, tryScenario } from '../../testing/scenarios.ts';
import { schemaErrors } from '../../testing/schemas.ts';

const SAVE = {
  setup: "fs.writeFileSync(f, 'old');",
  check: "if (marks.length > 0) assert.equal(fs.readFileSync(f, 'utf8'), 'new');",
};
const WRITE = "const [a, b] = [fs.openSync(f, 'r+'), fs.openSync(f, 'r+')]; fs.writeSync(a, 'new', 0);";
const afterFailure = (code) => ({
  ...SAVE,
  run: `${WRITE} try { fs.fsyncSync(a); } catch (error) { ${code} } mark('saved');`,
});

const SCENARIOS = [
  ['asks through a second descriptor that was open', 'fs.fsyncSync(b);', 'pass'],
  ['asks through one that it opens afterwards', 'fs.closeSync(b); fs.fsyncSync(fs.openSync(f));', 'fail'],
];

test.each(SCENARIOS)('after a failed fsync, a scenario that %s', async (_, code, verdict) => {
  expect((await tryScenario(afterFailure(code), { faults: 'fsync' })).verdict).toBe(verdict);
});

test('a scenario cannot pass by ignoring the error of a synchronous write after a failed fsync', async () => {
  const run = `const b = fs.openSync(f, 'rs+'); const a = fs.openSync(f, 'r+'); fs.writeSync(a, 'new', 0);
    try { fs.fsyncSync(a); } catch { try { fs.writeSync(b, 'new', 0); } catch {} } mark('saved');`;
  expect((await tryScenario({ ...SAVE, run }, { faults: 'fsync' })).verdict).toBe('fail');
});

test('a retry after ENOSPC is found, and the text and the repro file name that error (long)', async () => {
  const parts = afterFailure("if (error.code !== 'ENOSPC') throw error; fs.fsyncSync(a);");
  const { failures } = await tryScenario(parts, { faults: 'fsync' });
  expect(failures).toMatchObject([{ fault: { kind: 'fsync', text: expect.stringContaining('failed with ENOSPC') } }]);
  const repro = JSON.parse(readFileSync(failures[0].repro, 'utf8'));
  expect([repro.fault.errno, schemaErrors('app-repro', repro)]).toEqual(['ENOSPC', undefined]);
  expect(powercut(['replay', failures[0].repro]).stdout).toContain('fsync f failed: ENOSPC');
});

const gated = needing('strace', 'perl');
const gatedPython = needing('strace', 'perl', 'python3');

for (const [what, code, verdict] of SCENARIOS) {
  gated(`with --native too, a scenario that ${what} (long)`, async () => {
    const run = `${WRITE} const sync = util.promisify(fs.fsync); await sync(a).catch(() => { ${code} }); mark('saved');`;
    const report = await tryScenario(
      { ...SAVE, top: "import util from 'node:util';", run },
      { faults: 'fsync', native: true },
    );
    expect(report.verdict).toBe(verdict);
  });
}

/** `expect` makes a mark if a call does not give the errno that Linux would. */
const PRELUDE = `
import ctypes, errno, mmap, os, socket, threading
libc = ctypes.CDLL(None, use_errno=True)
def c(name, *args):
    if getattr(libc, name)(*args) < 0: raise OSError(ctypes.get_errno(), name)
def fails(call, *args):
    try: call(*args)
    except OSError as error: return error.errno
    return 0
def expect(wanted, call, *args):
    got = fails(call, *args)
    if got != wanted: os.write(1, f'{call.__name__}{args} gave {got}, not {wanted}\\n'.encode())
def opened(flags=0): return os.open('f', os.O_RDWR | flags)
def in_thread(work, *args):
    thread = threading.Thread(target=work, args=args); thread.start(); thread.join()
def in_child(work, *args):
    if os.fork() == 0: work(*args); os._exit(0)
    os.wait()
def syncfs(fd): c('syncfs', fd)
`;

function tryPython(code, check) {
  // The python3 on the PATH may be a shell script, which is slow under strace.
  const python = execFileSync('python3', ['-c', 'import sys; print(sys.executable)'], { encoding: 'utf8' }).trim();
  const options = {
    setup: 'printf old >f; printf old >g',
    check,
    options: 'data=ordered',
    faults: 'fsync',
    out: scratch(),
  };
  return runProgram([python, '-SB', '-c', PRELUDE + code], options);
}

/** `first` is the one call that can fail. `then` runs only if it did, with its errno in `e`. */
async function expectErrors(before, first, then) {
  const code = `${before}\ne = fails(${first})\nif e:\n${then.replace(/^/gm, '    ')}`;
  const report = await tryPython(code, '! grep . "$POWERCUT_MARKS"');
  expect(report.failures.map(({ message }) => message)).toEqual([]);
  expect(report).toMatchObject({ verdict: 'pass', totals: { faultRuns: 2 } });
}

gatedPython('each description that was open gets the error once, whichever thread or process asks (long)', () =>
  expectErrors(
    `a, b, forked, replaced, sent = [opened() for _ in range(5)]; sync = opened(os.O_DSYNC); other = os.open('g', os.O_RDONLY)
os.write(a, b'new')`,
    'os.fsync, a',
    `copy = os.dup(a); os.close(a); in_thread(expect, 0, os.fsync, copy)
moved = os.dup(b); os.close(b); in_thread(expect, e, os.fdatasync, moved); expect(0, os.fsync, moved)
in_child(expect, e, os.fsync, forked); expect(0, os.fsync, forked)
os.dup2(opened(), replaced); expect(0, os.fsync, replaced)
expect(e, c, 'sync_file_range', sent, 0, 0, 7); expect(0, os.fsync, sent)
expect(e, os.write, sync, b'x'); expect(0, os.write, sync, b'yz')
expect(0, os.fsync, other); expect(0, os.fsync, opened())`,
  ),
);

gatedPython('a description that only another process has open gets the error (long)', () =>
  expectErrors(
    `ours, theirs = socket.socketpair(); child = os.fork()
if child == 0:
    b = opened(); theirs.send(b'.'); e = theirs.recv(1)[0]
    if e: expect(e, os.fsync, b); expect(0, os.fsync, b)
    os._exit(0)
ours.recv(1); a = opened(); os.write(a, b'new')
def sync():
    e = fails(os.fsync, a); ours.send(bytes([e])); os.wait()`,
    'sync',
    'pass',
  ),
);

gatedPython('syncfs gets the error of an fsync, even through a descriptor that is opened afterwards (long)', () =>
  expectErrors(
    "a = opened(); os.write(a, b'new')",
    'os.fsync, a',
    `top = os.open('.', os.O_RDONLY); expect(e, syncfs, top); expect(0, syncfs, top)
expect(e, syncfs, a); expect(0, syncfs, os.open('.', os.O_RDONLY))`,
  ),
);

gatedPython('after a failed syncfs, a file that it lost keeps the error for its next fsync (long)', () =>
  expectErrors(
    "a = opened(); os.write(a, b'new'); os.close(a); top = os.open('.', os.O_RDONLY)",
    'syncfs, top',
    `expect(0, syncfs, top); expect(0, os.fsync, os.open('g', os.O_RDONLY))
expect(e, os.fsync, opened()); expect(0, os.fsync, opened())`,
  ),
);

gatedPython('a punch that zeroes a part of a page leaves its file the error of a syncfs (long)', () =>
  expectErrors(
    "a = opened(); c('fallocate', a, 3, ctypes.c_long(0), ctypes.c_long(2))",
    'syncfs, a',
    'expect(e, os.fsync, a)',
  ),
);

gatedPython('a new file does not get the error of a deleted one that had its inode number (long)', () =>
  expectErrors(
    "a = opened(); os.write(a, b'new')",
    'syncfs, a',
    "os.close(a); os.unlink('f'); expect(0, os.fsync, opened(os.O_CREAT))",
  ),
);

gatedPython('a worker gets the error after the main thread has left (long)', async () => {
  const code = `import time
def work(): time.sleep(0.1); a = opened(); os.write(a, b'new'); fails(os.fsync, a) or os.write(1, b'saved\\n'); os._exit(0)
threading.Thread(target=work).start(); libc.pthread_exit(None)`;
  expect(await tryPython(code, KEPT)).toMatchObject({ verdict: 'pass', totals: { faultRuns: 2 } });
});

gatedPython('a mapping shares the error with its own description, and outlives its descriptor (long)', () =>
  expectErrors(
    `a, b = opened(), opened(); m = mmap.mmap(a, 3); m[:] = b'new'`,
    'm.flush',
    `expect(0, os.fsync, a); expect(0, m.flush); m.close()
libc.mmap.restype = ctypes.c_void_p; at = ctypes.c_void_p(libc.mmap(None, 3, 3, 1, b, 0)); os.close(b)
expect(e, c, 'msync', at, 3, 4); expect(0, c, 'msync', at, 3, 4)`,
  ),
);

gatedPython('after an abort, only a retry through the same description succeeds, from any thread (long)', async () => {
  const code = `top, other = [os.open('.', os.O_RDONLY) for _ in range(2)]; os.mkdir('d')
if fails(os.fsync, top): in_thread(expect, 0, os.fsync, os.dup(top)); os.dup2(other, top); expect(errno.EROFS, os.fsync, top)`;
  expect(await tryPython(code, '! grep . "$POWERCUT_MARKS"')).toMatchObject({
    verdict: 'pass',
    totals: { faultRuns: 1 },
  });
});

const KEPT = 'grep -q new f || ! grep -q saved "$POWERCUT_MARKS"';
const mapped = (retry) =>
  `m = mmap.mmap(opened(), 3); m[:] = b'new'\nif fails(m.flush): ${retry}\nos.write(1, b'saved\\n')`;

for (const [what, code, verdict, reason] of [
  ['ignores a failed syncfs', "a = opened(); os.write(a, b'new'); fails(syncfs, a); os.write(1, b'saved\\n')", 'fail'],
  ['ignores a failed msync', mapped('pass'), 'fail'],
  ['gives up after a failed msync', mapped('os._exit(1)'), 'pass'],
  [
    'stores other bytes after a failed msync',
    mapped("m[:] = b'xxx'; fails(os.unlink, 'g'); m[:] = b'new'; m.flush()"),
    'pass',
  ],
  ['stores the same bytes after a failed msync', mapped("m[:] = b'new'; m.flush()"), 'incomplete', 'cannot be seen'],
  [
    'syncs the older of two mappings with different descriptions',
    `n, m = [mmap.mmap(opened(), 3) for _ in range(2)]; n[:] = b'new'; n.flush()`,
    'incomplete',
    'which open of f',
  ],
  ['maps a file anew and drops the old mapping', `m = mmap.mmap(opened(), 3); ${mapped('os._exit(1)')}`, 'pass'],
  [
    'maps a file 70 times in turn',
    `for _ in range(70): a = opened(); mmap.mmap(a, 3).close(); os.close(a)\n${mapped('os._exit(1)')}`,
    'pass',
  ],
  [
    'writes, and stores the same bytes after a failed fsync',
    `a = opened(); m = mmap.mmap(a, 3); os.write(a, b'new')
if fails(os.fsync, a): m[:] = b'new'; os.fsync(a)
os.write(1, b'saved\\n')`,
    'incomplete',
    'cannot be seen',
  ],
  [
    'takes the fsync of one file as proof that a syncfs stored another',
    `a, g = opened(), os.open('g', os.O_RDWR); os.write(g, b'x'); os.write(a, b'new')
fails(syncfs, a); os.fsync(g); os.write(1, b'saved\\n')`,
    'fail',
  ],
  [
    'syncs each file after a failed syncfs',
    `a, g = opened(), os.open('g', os.O_RDWR); os.write(g, b'x'); os.write(a, b'new')
if fails(syncfs, a): fails(os.fsync, g); os.fsync(a)
os.write(1, b'saved\\n')`,
    'pass',
  ],
  [
    'covers two files with one msync',
    `libc.mmap.restype = ctypes.c_void_p; at = libc.mmap(None, 8192, 3, 1, opened(), 0)
libc.mmap(ctypes.c_void_p(at + 4096), 4096, 3, 0x11, os.open('g', os.O_RDWR), 0); os.write(opened(), b'new'); c('msync', ctypes.c_void_p(at), 8192, 4)`,
    'incomplete',
    'several files',
  ],
  [
    'repeats a failed syncfs through a file outside',
    `import tempfile; x = tempfile.TemporaryFile(dir='..'); a = opened(); os.write(a, b'new')
if fails(syncfs, a): syncfs(x.fileno())`,
    'incomplete',
    'outside the folder',
  ],
  ['uses F_SETSIG', "a = opened(); c('fcntl', a, 10, 0); os.write(a, b'new'); os.fsync(a)", 'incomplete', 'F_SETSIG'],
]) {
  gatedPython(`a program that ${what} (long)`, async () => {
    const { modes } = await tryPython(code, KEPT);
    expect(modes).toMatchObject([{ verdict, ...(reason && { reason: expect.stringContaining(reason) }) }]);
  });
}

gatedPython(
  'a plain retry of msync fails, where the file system shows that nothing was stored again (long)',
  async () => {
    const isTmpfs = statfsSync(scratch()).type === 0x01021994;
    expect((await tryPython(mapped('m.flush()'), KEPT)).verdict).toBe(isTmpfs ? 'incomplete' : 'fail');
  },
);

needing('strace')('a repro file of an msync that failed with ENOSPC, in format 1, is still read', () => {
  const { status, stdout } = powercut([
    'replay',
    fileURLToPath(new URL('../fixtures/msync-repro-1.json', import.meta.url)),
  ]);
  expect([status, stdout.replace(/\s+/g, ' ')]).toEqual([
    1,
    expect.stringContaining('failed with ENOSPC. Its block at byte 0'),
  ]);
});
