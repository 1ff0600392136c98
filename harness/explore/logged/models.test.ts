// What XFS and btrfs can leave of small programs. `powercut models` holds the same rules against a real kernel.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Random } from '../../../engine/sim/random.ts';
import { modelOf } from '../../campaign/app/models/choice.ts';
import { someBranch } from '../../judge/program/branches.ts';
import { effectsOf } from '../../record/program/program.ts';
import { programs } from '../../record/program/testing/programs.ts';
import { FIRST, Path } from '../program/facts.ts';
import { familiesOf } from '../program/rule-set.ts';
import { Contents, pagesOf } from '../program/states.ts';
import { BTRFS } from './btrfs.ts';
import { XFS } from './xfs.ts';

const RUNS = Number(process.env.POWERCUT_PROGRAMS ?? 25);
const PAGE = 4096;
const spaceOf = (rules, program, contents = new Contents()) =>
  rules.statesOf(program, effectsOf(program), modelOf({ fs: rules.fs }), contents);

const open = (path, fd, ...flags) => ({ op: 'open', path: `/d${path}`, fd, flags });
const create = (path, fd) => open(path, fd, 'O_RDWR', 'O_CREAT');
const write = (fd, offset, text) => ({ op: 'pwrite', fd, offset, data: Buffer.from(text) });
const cut = (size) => ({ op: 'ftruncate', fd: 1, size });
const rename = (from, to) => ({ op: 'rename', from: `/d${from}`, to: `/d${to}` });
const fsync = (fd) => ({ op: 'fsync', fd });
/** 1 is the file f, 2 its directory, 3 another directory, and 4 a file in that one, which is not shown. */
const SETUP = [
  ...['/d', '/d/s'].map((path) => ({ op: 'mkdir', path })),
  ...[create('/f', 1), write(1, 0, 'old'), open('', 2), open('/s', 3), create('/s/other', 4)],
];
const UNRELATED = [write(4, 0, 'x'), fsync(4)];
const NEW_G = [create('/g', 5), write(5, 0, 'new')];

/** Every state at the end of a run, as its files with their content. A zero shows as 0, and a whole page of one letter as a capital. */
function outcomesOf(rules, run, setup = []) {
  const contents = new Contents();
  const program = { dir: '/d', setup: [...SETUP, ...setup], run: [...run, { op: 'mark', name: 'end' }] };
  const show = (entry) => {
    const content = Buffer.alloc(entry.size);
    for (const [index, bytes] of pagesOf(entry, contents.bytes)) content.set(bytes, PAGE * index);
    const text = String(content).replaceAll('\0', '0');
    return `${entry.path.slice(1)}=${text.replace(/(.)\1{4095}/g, (_, letter) => letter.toUpperCase())}`;
  };
  const outcomes = new Set();
  const visit = (cursor) => {
    for (const path of ['/f', '/g', '/n/g', '/s/f'].map((text) => new Path().below(text)))
      for (const fact of [path.fact('node'), path.fact('size'), path.fact('page', 0), path.fact('page', 1)])
        cursor.valueOf(fact);
    const files = cursor.state().filter(({ type, path }) => type === 'file' && path !== '/s/other');
    outcomes.add(files.map(show).sort().join(' '));
    return false;
  };
  someBranch(
    familiesOf(spaceOf(rules, program, contents)).filter(({ marks }) => marks === 1),
    visit,
  );
  return [...outcomes].sort();
}

test.each([
  [
    'a replace without fsync, then another sync',
    [...NEW_G, rename('/g', '/f'), ...UNRELATED],
    ['f=', 'f=new'],
    undefined,
  ],
  ['a synced file has its name', [...NEW_G, fsync(5)], ['f=old g=new'], ['f=old g=new']],
  [
    'and its new directory',
    [{ op: 'mkdir', path: '/d/n' }, create('/n/g', 5), write(5, 0, 'new'), fsync(5)],
    ['f=old n/g=new'],
    ['f=old n/g=new'],
  ],
  ['a rename, then another sync', [rename('/f', '/g'), ...UNRELATED], ['g=old'], ['f=old', 'g=old']],
  ['a rename, then a sync of its directory', [rename('/f', '/g'), fsync(2)], ['g=old'], ['g=old']],
  ['a sync of a directory that is unchanged', [{ op: 'unlink', path: '/d/f' }, fsync(3)], ['', 'f=old'], ['', 'f=old']],
  ['a short append', [write(1, 3, 'xy'), ...UNRELATED], ['f=old', 'f=oldxy'], ['f=old', 'f=oldxy']],
  [
    'a second append, which can meet the writeback of the first',
    [write(1, 3, 'x'), write(1, 4, 'y')],
    ['f=old', 'f=oldx', 'f=oldx0', 'f=oldxy'],
    ['f=old', 'f=oldx', 'f=oldxy'],
  ],
  [
    'an overwrite can overtake a name',
    [...NEW_G.slice(0, 1), write(1, 0, 'new')],
    ['f=new', 'f=new g=', 'f=old', 'f=old g='],
    ['f=new g=', 'f=old', 'f=old g='],
  ],
  [
    'a file that passes through a synced directory',
    [rename('/f', '/s/f'), { op: 'unlink', path: '/d/s/f' }, fsync(3)],
    [''],
    ['', 'f=old'],
  ],
  [
    'a move, then a sync of the new directory',
    [rename('/f', '/s/f'), fsync(3)],
    ['s/f=old'],
    ['f=old s/f=old', 's/f=old'],
  ],
  ['a move, then a sync of the old directory', [rename('/f', '/s/f'), fsync(2)], ['s/f=old'], ['s/f=old']],
  ['a move, then a sync of the file', [rename('/f', '/s/f'), fsync(1)], ['s/f=old'], ['s/f=old']],
  [
    'an exchange, then a sync of one of its files',
    [...NEW_G, fsync(5), { ...rename('/f', '/g'), op: 'exchange' }, fsync(1)],
    ['f=new g=old', 'f=old g=new'],
    ['f=new g=old'],
  ],
  [
    'a sync of an old file below a new directory',
    [{ op: 'mkdir', path: '/d/n' }, rename('/s', '/n/s'), fsync(4)],
    ['f=old', 'f=old n/s/other='],
    ['f=old', 'f=old n/s/other='],
  ],
  [
    'a truncate to the size that was written',
    [write(1, 3, 'xy'), cut(5), fsync(2), { op: 'mkdir', path: '/d/n' }, fsync(2)],
    ['f=oldxy'],
    ['f=old', 'f=old00', 'f=oldxy'],
  ],
  ['sync-without-flush', [write(1, 0, 'new'), { op: 'sync' }], ['f=new', 'f=old'], ['f=new']],
  ['returned-tail', [cut(1), fsync(1), cut(3)], ['f=o', 'f=o00'], ['f=o', 'f=o00', 'f=old']],
])('%s', (_, run, onXfs, onBtrfs) => {
  expect(outcomesOf(XFS, run)).toEqual(onXfs);
  if (onBtrfs) expect(outcomesOf(BTRFS, run)).toEqual(onBtrfs);
  else expect(outcomesOf(BTRFS, run)).toContain('f=old');
});

test('on btrfs, a pass says that overlapping syncs were taken to work', () => {
  const notesOf = (...run) => [...spaceOf(BTRFS, { dir: '/d', setup: SETUP, run }).walk.notes];
  expect(notesOf({ ...fsync(1), overlaps: 1 }, fsync(4))).toEqual([expect.stringContaining('overlapping-fsync')]);
  expect(notesOf(fsync(1), fsync(4))).toEqual([]);
});

test.each([XFS, BTRFS])(
  'on $fs, a state agrees with the facts that led to it, and its repro gives it again',
  (rules) => {
    const property = fc.property(programs, fc.nat(), (program, seed) => {
      const [space, random, root] = [spaceOf(rules, program), new Random(seed, 'choices'), new Path()];
      const epoch = random.pick(space.walk.epochs.list);
      const cursor = space.open(epoch, (options) => random.pick(options));
      const facts = random.shuffled(
        ['/a', '/b', '/c', '/sub/a'].flatMap((path) =>
          ['node', 'size', 'page', 'stat'].map((kind) => root.below(path).fact(kind)),
        ),
      );
      const values = facts.map((fact) => cursor.valueOf(fact));
      const replayed = space.open(epoch, FIRST, cursor.locate().model.kept);
      expect([replayed.state(), replayed.fits]).toEqual([cursor.state(), true]);
      expect(facts.map((fact) => replayed.valueOf(fact))).toEqual(values);
    });
    fc.assert(property, { seed: RUNS, numRuns: 8 * RUNS, includeErrorInReport: true });
  },
);
