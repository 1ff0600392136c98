import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { builtInWorkloads } from '../../workloads/built-in.ts';
import { makeExplicit } from '../../workloads/workload.ts';
import { checkTrial } from '../judge/check-trial.ts';
import { Trial } from '../judge/trial.ts';
import { powercut, scratch } from '../testing/cli.ts';
import { FOUND, needing } from '../testing/needs.ts';
import { readConfig } from './config-file.ts';
import { settingsOf } from './settings.ts';
import { loadWorkloads, parseWorkload } from './workload-files.ts';

const fixture = (name) => fileURLToPath(new URL(`fixtures/${name}`, import.meta.url));
const SYNC = '{"processes": [[{"op": "sync"}]]}';

function folderOf(files) {
  const folder = join(scratch(), 'my tests');
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

test('j-lang descriptors follow renamed files, and calls that fail are results', () => {
  const [{ workload }] = loadWorkloads([fixture('moved-while-open.j-lang')]);
  const trial = new Trial(makeExplicit(workload, 1), 1, settingsOf({}));
  expect(checkTrial(trial)).toMatchObject({ sightings: [], exhaustive: true });
  const results = trial
    .run()
    .recording.history.filter(({ implicit }) => !implicit)
    .map(({ call, result }) => [call.op, call.wait && 'wait', result.errno].filter(Boolean).join(' '));
  expect(results.join(', ')).toBe(
    'open, pwrite, rename, fsync, fsync EBADF, truncate, pwrite EINVAL, fallocate EOPNOTSUPP, pwrite wait, ' +
      'open, pwrite wait, close, symlink, unlink, unlink EISDIR, rmdir, open, fsync',
  );
});

needing('corpus')("ACE's 328 workloads pass exhaustively, and fail if fsync does not commit (long)", () => {
  const args = ['run', '--workload', join(FOUND.corpus, 'ace/seq1'), '--json', '-'];
  expect(powercut(args).json()).toMatchObject({
    verdict: 'pass',
    totals: { seeds: 328, exhaustiveSeeds: 328, unsupportedCalls: 144 },
  });
  const broken = powercut([...args, '--break', 'fsync-commit']);
  expect([broken.status, broken.json().failures[0].kind]).toEqual([1, 'lost-sync']);
});

needing('corpus')("on ext4, ACE's falloc runs for real", () => {
  const folder = join(FOUND.corpus, 'ace/seq1');
  const files = readdirSync(folder)
    .map((name) => join(folder, name))
    .filter((path) => /^falloc/m.test(readFileSync(path, 'utf8')));
  const { verdict, totals, hardPaths } = powercut([
    'run',
    '--fs',
    'ext4',
    '--workload',
    ...files,
    '--json',
    '-',
  ]).json();
  expect([verdict, totals.unsupportedCalls, hardPaths.fallocates > files.length / 2]).toEqual(['pass', 0, true]);
});

test('the frozen workload of format 1 still runs', () => {
  const { verdict, outcomes } = powercut(['run', '--workload', fixture('workload-1.json'), '--json', '-']).json();
  expect(verdict).toBe('pass');
  expect(outcomes).toEqual([{ workload: 'naïve update', paths: ['/d/f'], states: [['"new"'], ['"old"']] }]);
});

test('so does the one with what was added to that format', () => {
  const run = powercut(['run', '--workload', fixture('workload-1-0.2.0.json'), '--json', '-']);
  expect(run.json()).toMatchObject({
    verdict: 'pass',
    totals: { recrashedSeeds: 1 },
    hardPaths: { attributeChanges: 6, remounts: 1 },
  });
});

test('the frozen config of format 1 still applies, and flags override it', () => {
  const args = ['run', '--config', fixture('config-1.json'), '-o', 'data=ordered', '--ops', '5', '--json', '-'];
  expect(powercut(args).json()).toMatchObject({
    config: { options: 'data=ordered,journal_checksum=v1', torn: true, cacheBlocks: 32, ops: 5, procs: 2 },
    done: [{ first: 3, last: 4 }],
  });
});

test('the frozen config and workload for ext4 still run', () => {
  const files = ['--config', fixture('config-1-ext4.json'), '--workload', fixture('workload-1-ext4.json')];
  expect(powercut(['run', ...files, '--json', '-']).json()).toMatchObject({
    verdict: 'pass',
    config: { fs: 'ext4', blockSize: 1024, options: 'data=writeback,delalloc' },
    hardPaths: { fallocates: 3, extentConversions: 3 },
  });
});

const SAVED_AS = {
  'UTF-8 with a mark': (text) => `\ufeff${text}`,
  'UTF-16LE with a mark and CRLF': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'UTF-16BE with no mark': (text) => Buffer.from(text, 'utf16le').swap16(),
  'CR alone': (text) => text.replaceAll('\n', '\r'),
  'blank lines and tabs': (text) => `\n${text.replaceAll('\n', ' \t\n\n\t')}`,
  'trailing commas': (text) => text.replace(/(\S)(\n *[\]}])/g, '$1,$2'),
};

test.each(Object.keys(SAVED_AS))('files saved with %s mean the same', (how) => {
  const workloadIn = (path) => loadWorkloads([path])[0].workload;
  const readers = { 'workload-1.json': workloadIn, 'moved-while-open.j-lang': workloadIn, 'config-1.json': readConfig };
  for (const [name, read] of Object.entries(readers)) {
    const folder = folderOf({ 'é x': SAVED_AS[how](readFileSync(fixture(name), 'utf8')) });
    expect(read(join(folder, 'é x'))).toEqual(read(fixture(name)));
  }
});

const call = (text) => `{"processes": [[\n{"op": "sync"},\n${text}]]}`;
const ace = (text) => `# define\nfoo\n# run\n${text}`;

test.each(
  [
    [call('{"op": "chown", "path": "/"}'), 'needs the key "uid" or "gid"'],
    [call('{"op": "fsnyc", "fd": 0}'), 'w:3: unknown op "fsnyc". Did you mean "fsync"?'],
    [call('{"op": "write", "fd": 0, "lenght": 1}'), 'w:3: unknown key "lenght". Did you mean "length"?'],
    [call('{"op": "SYNC"}'), 'w:3: unknown op "SYNC". Did you mean "sync"?'],
    ['{"formatVersion": "1", "processes": [[]]}', 'w:1: "formatVersion" must be the number 1, not "1"'],
    [call('{"op": "write", "fd": 0}'), 'w:3: a write needs exactly one of'],
    [call('{"op": "write", "fd": 0, "text": "", "length": 0}'), 'w:3: a write needs exactly one of'],
    [call('{"op": "mkdir", "path": "\\ud800"}'), 'w:3: "path" holds half of a surrogate pair'],
    [call('{"op": "write", "fd": 0, "length": 16777216},\n'.repeat(3)), 'w:4: the workload writes more than the limit'],
    [call('{"op": "sync"},\n'.repeat(5000)), 'w:5002: the workload has more than the limit of 5000 calls'],
    ['['.repeat(100_000), 'nested deeper than the limit'],
    [ace('fsnyc foo'), 'w:4: unknown operation "fsnyc". Did you mean "fsync"?'],
    [ace('fsync fo'), 'w:4: "fo" is not listed under "# define". Did you mean "foo"?'],
    [ace('sync\nopen foo O_RDWR|O_CRAET 0777'), 'w:5: unknown value "O_CRAET" for "flags". Did you mean "O_CREAT"?'],
    [ace('write foo 0'), 'w:4: expected "write PATH OFFSET LENGTH"'],
    [ace('write foo 0 1e3'), 'w:4: "1e3" is not a whole number'],
    [ace('sync\n'.repeat(5001)), 'w:5004: the workload has more than the limit'],
    [ace('checkpoint 1'), 'w makes no calls'],
    ['{"processes": [[]]}', 'w makes no calls'],
    ['# define\nfoo\n', 'w has no "# run" section'],
    ['hello', 'w is not a workload'],
  ].map(([text, message]) => [message, text]),
)('a bad workload is refused: %s', (message, text) => {
  expect(() => parseWorkload('w', text)).toThrow(message);
});

test('a folder is read in natural order, once, and whatever is left out is named', () => {
  const files = { w10: SYNC, w2: SYNC, 'sub/w1': SYNC, '.hidden': SYNC, 'README.md': '# Hello', '.git/HEAD': 'x' };
  const folder = folderOf(files);
  symlinkSync(folder, join(folder, 'sub', 'circle'));
  const notices = [];
  const loaded = loadWorkloads([folder, join(folder, 'w2')], undefined, (message) => notices.push(message));
  expect(loaded.map(({ name }) => name)).toEqual(['.hidden', 'sub/w1', 'w2', 'w10'].map((name) => `my tests/${name}`));
  expect(notices).toEqual([expect.stringContaining('.git'), expect.stringContaining('README.md')]);
});

test('a folder with a broken file, or with no workload, is refused', () => {
  expect(() => loadWorkloads([folderOf({ a: SYNC, b: '{"proceses": []}' })])).toThrow(/b:1: unknown key/);
  expect(() => loadWorkloads([folderOf({ README: 'hello' })])).toThrow('holds no workloads');
});

test('files of one name, and files named like a built-in workload, go by their paths', () => {
  const folder = folderOf({ 'a/w': SYNC, 'b/w': SYNC, 'prefix-append': SYNC });
  const specs = ['prefix-append', ...['a/w', 'b/w', 'prefix-append'].map((name) => join(folder, name))];
  expect(loadWorkloads(specs).map(({ name }) => name)).toEqual(specs);
  expect(() => loadWorkloads(['prefix-apend'])).toThrow('Did you mean "prefix-append"?');
});

test('every built-in workload is also a valid file', () => {
  for (const [name, workload] of builtInWorkloads())
    expect(parseWorkload(name, JSON.stringify(workload))).toEqual(workload);
});
