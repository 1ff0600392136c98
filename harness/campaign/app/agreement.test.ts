// The same calls go two ways that share only the engine: as a real process through exec, and as a workload through run.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect } from 'vitest';
import { ContentWords } from '../../judge/content-words.ts';
import { anyStep, KEEP_SIZE, kindOf, programOf, ZERO } from '../../record/program/testing/programs.ts';
import { powercut, scratch } from '../../testing/cli.ts';
import { needing } from '../../testing/needs.ts';
import { perlOf, workloadOf } from './testing/same-calls.ts';

const test = needing('linux', 'strace', 'perl');
const OBSERVED = ['a', 'b', 'c', 'sub', 'sub/a'];

/** It passes every state, and writes down what each path holds. A file's bytes are given as runs: value, then count. */
const CHECK = String.raw`
  my ($log, @paths) = @ARGV;
  my @held = map {
    if (-l) { '{"target":"' . readlink . '"}' }
    elsif (-d) { opendir my $folder, $_; '{"names":[' . join(',', map "\"$_\"", sort grep !/^\./, readdir $folder) . ']}' }
    elsif (open my $file, '<', $_) {
      local $/; my ($bytes, @runs) = scalar <$file>;
      push @runs, '[' . ord($2) . ',' . length($1) . ']' while $bytes =~ /((.)\2{0,9999})/gs;
      '{"runs":[' . join(',', @runs) . ']}'
    }
    else { '{}' }
  } @paths;
  open my $out, '>>', "$log/$$"; print $out '[' . join(',', @held) . "]\n";`;

function wordsFor({ target, names, runs }) {
  if (target !== undefined) return `symlink to ${JSON.stringify(target)}`;
  if (names !== undefined) return `directory of ${JSON.stringify(names)}`;
  if (runs === undefined) return 'missing';
  const bytes = Buffer.concat(runs.map(([value, count]) => Buffer.alloc(count, value)));
  return new ContentWords({ processes: [] }).describe(bytes.length, [{ offset: 0, bytes }]);
}

function outcomesOfExec({ setup, run }, flags) {
  const [folder, log] = [scratch(), scratch()];
  const perl = (name, text) => {
    writeFileSync(join(folder, name), text);
    return `perl ${join(folder, name)}`;
  };
  const check = `${perl('check', CHECK)} ${log} ${OBSERVED.join(' ')}`;
  const commands = ['--setup', perl('setup', perlOf(setup)), '--check', check];
  const { status, stdout, stderr } = powercut([
    'exec',
    ...flags,
    ...commands,
    '--',
    ...perl('run', perlOf(run)).split(' '),
  ]);
  expect(status, stdout + stderr).toBe(0);
  const lines = readdirSync(log).flatMap((name) => readFileSync(join(log, name), 'utf8').trim().split('\n'));
  return new Set(lines.map((line) => JSON.parse(line).map(wordsFor).join(' | ')));
}

function outcomesOfRun(program, flags) {
  const path = join(scratch(), 'workload.json');
  writeFileSync(path, JSON.stringify({ ...workloadOf(program), observe: OBSERVED.map((name) => `/d/${name}`) }));
  const { status, stderr, json } = powercut(['run', ...flags, '--workload', path, '--jobs', '1', '--json', '-']);
  expect(status, stderr).toBe(0);
  return new Set(json().outcomes[0].states.map((state) => state.join(' | ')));
}

/** tmpfs, for one, has no zero-range. */
const canZero = () => spawnSync('fallocate', ['-z', '-l', '1', join(scratch(), 'f')]).status === 0;

/** Keeps to what both ways can say, and to what needs no privilege. A workload has nothing like an exchange. */
function shared(step) {
  const { op, set, length } = step;
  if (op === 'exchange') return [];
  if (set !== undefined) return [{ ...step, set: 'mtime' in set ? { atime: 5, mtime: 5 } : { mode: 0o755 } }];
  // run clears several pages from the front, and exec in Linux's order. `powercut models` holds that order against a kernel.
  if (op === 'fallocate' && step.flags.some((flag) => flag !== KEEP_SIZE)) {
    const offset = step.offset === 'end' ? 0 : step.offset;
    return [{ ...step, offset, length: Math.min(length, 4096 - (offset % 4096)) }];
  }
  if (op === 'fallocate') return [{ ...step, length: Math.min(length, 9000) }];
  // A store within one page is a write, and an msync of the whole file is an fdatasync.
  if (op === 'store') return [{ ...step, length: 1 }];
  if (op === 'msync') return [{ ...step, offset: 0, length: 2 ** 16 }];
  if (op.endsWith('xattr')) return [{ ...step, value: step.value ?? '', mode: undefined }];
  return [{ ...step, flag: undefined, owner: undefined }];
}

function programsOf(seed, count, calls, isWanted = () => true) {
  const hasZero = canZero();
  const step = anyStep.filter((each) => isWanted(each) && (hasZero || !each.flags?.includes(ZERO)));
  const steps = (length) => fc.array(step, { minLength: length, maxLength: length }).map((all) => all.flatMap(shared));
  return fc.sample(fc.tuple(steps(3), steps(calls)).map(programOf), { seed, numRuns: count });
}

const JOURNAL = ['--fs', 'ext4', '-o', 'data=journal'];

/** With data=journal every outcome is a prefix of the calls, and run lists them all. */
function expectSame(program, flags) {
  expect(outcomesOfExec(program, flags), perlOf(program.run)).toEqual(outcomesOfRun(program, flags));
}

/** run lists the outcomes of some timings, and exec derives those of all. So exec may have more mixtures of old and new pages. */
function expectNoneMissed(program, flags) {
  const found = outcomesOfExec(program, flags);
  expect(
    [...outcomesOfRun(program, flags)].filter((each) => !found.has(each)),
    perlOf(program.run),
  ).toEqual([]);
}

test('a real process has the outcomes of a workload that makes the same calls (long)', () => {
  for (const program of programsOf(1, 1, 30)) expectSame(program, JOURNAL);
  for (const program of programsOf(2, 1, 6)) expectNoneMissed(program, ['--fs', 'ext4']);
});

// Each program has a test of its own, since vitest gives up on a worker that blocks for a minute.
const PROGRAMS = 2 * Math.ceil(Number(process.env.POWERCUT_PROGRAMS ?? 4) / 2);
const numbersUpTo = (count) => Array.from({ length: count }, (_, at) => at);

test('the longer programs make every kind of call (long)', () => {
  const kinds = new Set(programsOf(5, PROGRAMS, 60).flatMap(({ run }) => run.map(kindOf)));
  const drawn = new Set(fc.sample(anyStep, { seed: 1, numRuns: 5000 }).flatMap(shared).map(kindOf));
  expect([...drawn].filter((kind) => !kinds.has(kind) && (!kind.includes(ZERO) || canZero()))).toEqual([]);
});

for (const at of numbersUpTo(PROGRAMS))
  test(`longer program ${at + 1} has the same outcomes with data=journal (long)`, () => {
    expectSame(programsOf(5, PROGRAMS, 60)[at], JOURNAL);
  });

for (const at of numbersUpTo(PROGRAMS / 2)) {
  for (const options of ['delalloc', 'dioread_lock', 'nodelalloc'])
    test(`program ${at + 1} misses no outcome on ext4 with ${options} (long)`, () => {
      expectNoneMissed(programsOf(options.length, PROGRAMS / 2, 7)[at], ['--fs', 'ext4', '-o', options]);
    });

  test(`program ${at + 1} misses no outcome on ext3 (long)`, () => {
    // A workload's fallocate fails on ext3.
    const program = programsOf(4, PROGRAMS / 2, 7, ({ op }) => op !== 'fallocate')[at];
    expectNoneMissed(program, ['--fs', 'ext3', '--block-size', '4096', '-o', 'data=ordered']);
  });
}
