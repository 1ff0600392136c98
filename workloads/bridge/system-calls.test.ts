// The witness for the bridge: the same generated programs run on the real node:fs under strace.
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import { effectsOf } from '../../harness/record/program/program.ts';
import { recordNatively } from '../../harness/record/scenario/native.ts';
import { recordScenario } from '../../harness/record/scenario/recorder.ts';
import { Scenario } from '../../harness/record/scenario/scenario.ts';
import { Scratch } from '../../harness/record/traced/scratch.ts';
import { scratch } from '../../harness/testing/cli.ts';
import { FOUND, needing } from '../../harness/testing/needs.ts';
import { digest, UNORDERED } from './testing/interpreter.mjs';
import { sampleSequences } from './testing/sequences.ts';

const INTERPRETER = new URL('testing/interpreter.mjs', import.meta.url).href;
const TIMEOUT_MILLIS = 100_000;

function scenarioOf(sequences) {
  const path = join(scratch(), 'scenario.mjs');
  const lines = [
    `import { interpretAll } from '${INTERPRETER}';`,
    `export const run = ({ dir, mark }) => interpretAll(dir, ${JSON.stringify(sequences)}, mark);`,
    'export const check = () => {};',
  ];
  writeFileSync(path, lines.join('\n'));
  return path;
}

async function recordUnderStrace(path) {
  const folders = new Scratch();
  try {
    const site = { dir: folders.disk(), scratch: folders, strace: FOUND.strace, signal: undefined };
    return await recordNatively(new Scenario(path, site.dir, TIMEOUT_MILLIS), site);
  } finally {
    folders.close();
  }
}

/** The bridge keeps a path as it was given, and the recorder resolves it. */
function resolved(disk, path, follow) {
  const rest = path.split('/').filter((name) => name !== '');
  let at = '/';
  while (rest.length > 0) {
    at = join(at, rest.shift());
    const found = disk.find(at, false);
    if (found?.type !== 'symlink' || (rest.length === 0 && !follow)) continue;
    rest.unshift(...found.target.split('/').filter((name) => name !== ''));
    at = found.target.startsWith('/') ? '/' : dirname(at);
  }
  return at;
}

/** By mark: the changes and syncs that follow it. Each names its file by the path that opened it. */
function changesIn(program) {
  const byMark = new Map();
  const opened = new Map();
  let changes = [];
  effectsOf(program, (disk, step) => {
    const { op, fd, path, from, to, target, follow, flags, mode, offset, data, size, set, name } = step;
    if (op === 'mark') {
      changes = [];
      byMark.set(name, changes);
    }
    if (/mark|pause|failed/.test(op) || data?.length === 0) return;
    const nameOf = (given) =>
      given &&
      resolved(disk, given, op === 'open' || follow)
        .replace(program.dir, '')
        .replace(/temporary-\w+/, 'temporary');
    if (op === 'open')
      opened.set(fd, { file: nameOf(path), mayChange: flags.some((flag) => /WR|CREAT|TRUNC/.test(flag)) });
    if ((op === 'open' || op === 'close') && !opened.get(fd).mayChange) return;
    changes.push({
      op,
      file: nameOf(path ?? to) ?? opened.get(fd).file,
      other: nameOf(from) ?? target?.replace(program.dir, ''),
      // The recorder leaves O_APPEND out. It shows in the offsets of the writes.
      flags: flags?.filter((flag) => flag !== 'O_RDONLY' && flag !== 'O_APPEND').sort(),
      mode: op === 'open' && !flags.includes('O_CREAT') ? undefined : mode,
      offset,
      data,
      size,
      // The two clocks differ, so only the names of the times count.
      set:
        set &&
        Object.entries(set)
          .map(([key, value]) => (key.endsWith('time') ? key : `${key}=${value}`))
          .sort(),
    });
  });
  return byMark;
}

/** The recorder refuses sendfile and copy_file_range, so under strace a copy is made of many small writes. */
function joinWrites(changes) {
  const joined = [];
  for (const change of changes) {
    const last = joined.at(-1);
    if (change.data && last?.data && last.file === change.file && last.offset + last.data.length === change.offset)
      last.data = Buffer.concat([last.data, change.data]);
    else joined.push({ ...change });
  }
  return joined;
}

function linesOf(changes = [], call = {}) {
  const inOrder = /^(cp|copyFile)$/.test(call.name) ? joinWrites(changes) : [...changes];
  // A walk of a tree goes by the order of each directory, or by the thread pool's. The order within each file counts.
  if (/^(cp|rm|rmdir)$/.test(call.name)) inOrder.sort((one, other) => one.file.localeCompare(other.file));
  return inOrder.map(({ data, ...rest }) =>
    [...Object.values(rest), data?.length, data && digest(Buffer.from(data))]
      .filter((each) => each !== undefined)
      .join(' '),
  );
}

needing('strace')(
  'generated programs make the same changes and syncs as on the real node:fs under strace (long)',
  async () => {
    const sequences = sampleSequences(30);
    const path = scenarioOf(sequences);
    const traced = await recordUnderStrace(path);
    expect(traced.doubt).toBeUndefined();
    const real = changesIn(traced);
    const simulated = changesIn(await recordScenario(new Scenario(path, '/tmp/powercut-dir', TIMEOUT_MILLIS), 1));
    const marks = [...real.keys()];
    const differences = new Map();
    for (const [at, mark] of marks.entries()) {
      const [sequence, index] = mark.split(' ');
      if (differences.has(sequence) || marks[at + 1]?.endsWith(UNORDERED)) continue;
      const call = sequences[sequence][index];
      const [wanted, made] = [real, simulated].map((changes) => linesOf(changes.get(mark), call));
      if (String(wanted) !== String(made))
        differences.set(sequence, { mark, call: JSON.stringify(call), real: wanted, simulated: made });
    }
    expect([...differences.values()]).toEqual([]);
    expect([...simulated.keys()]).toEqual(marks);
    const kinds = new Set([...real.values()].flat().map(({ op }) => op));
    expect([...kinds]).toEqual(
      expect.arrayContaining(['pwrite', 'fsync', 'fdatasync', 'ftruncate', 'rename', 'unlink']),
    );
  },
);
