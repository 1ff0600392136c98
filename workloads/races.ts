/** Aims the processes at narrow races: they meet at a barrier, and then all go for the same few names at once. */
import { attributeCall } from './gestures.ts';
import type { Script } from './script.ts';
import type { WorkloadCall } from './workload.ts';

/** No other gesture uses it. */
const RACE_FD = 2;

/** A directory of the race's own, a file in it, and a name elsewhere. */
interface Course {
  /** The directory, or its parent: no call on the file locks that. */
  readonly top: string;
  readonly directory: string;
  readonly file: string;
  readonly outside: string;
}

type Runner = (course: Course, script: Script) => WorkloadCall[];

const create = (path: string): WorkloadCall => ({ op: 'open', path, fd: RACE_FD, flags: ['O_RDWR', 'O_CREAT'] });

const moveTop: Runner = ({ top, directory, outside }) => [
  { op: 'rename', from: top, to: outside },
  { op: 'readdir', path: outside + directory.slice(top.length) },
];

const watch: Runner = ({ directory, file }, script) => [
  { op: 'stat', path: script.chance(70) ? file : `${directory}/g` },
  { op: script.chance(75) ? 'readdir' : 'stat', path: directory },
];

/** Each takes away what the others have just looked up. */
const SPOILERS: readonly Runner[] = [
  moveTop,
  ({ file }) => [{ op: 'unlink', path: file }],
  ({ file, outside }) => [{ op: 'rename', from: file, to: outside }],
  ({ directory, file }) => [
    { op: 'unlink', path: file },
    { op: 'rmdir', path: directory },
  ],
  ({ file, outside }) => [create(outside), { op: 'rename', from: outside, to: file }],
];

/** Each changes the file itself. */
const USERS: readonly Runner[] = [
  ({ file }, script) => [{ op: 'truncate', path: file, size: script.offset() }],
  ({ file }, script) => [create(file), { op: 'write', fd: RACE_FD, length: script.length() }],
  ({ file }) => [{ op: 'open', path: file, fd: RACE_FD, flags: ['O_WRONLY', 'O_CREAT', 'O_TRUNC'] }],
  ({ file }, script) => [attributeCall(script, { path: file })],
];

const RUNNERS: readonly Runner[] = [
  ...USERS,
  ({ file, directory }) => [{ op: 'link', from: file, to: `${directory}/g` }],
  ({ file, directory }) => [{ op: 'rename', from: file, to: `${directory}/g` }],
  ({ directory }) => [{ op: 'mkdir', path: `${directory}/g` }],
  ({ directory }) => [create(`${directory}/g`)],
  ({ directory }) => [{ op: 'rmdir', path: directory }],
  watch,
  ...SPOILERS,
];

function layDirectories(script: Script, isDeep: boolean): Course {
  const top = `/r${script.count}`;
  const directory = isDeep ? `${top}/d` : top;
  for (const path of new Set([top, directory])) script.race({ op: 'mkdir', path });
  return { top, directory, file: `${directory}/f`, outside: `${top}x` };
}

function layCourse(script: Script, isDeep: boolean): Course {
  const course = layDirectories(script, isDeep);
  script.race(create(course.file));
  if (script.chance(50)) script.race({ op: 'write', fd: RACE_FD, length: script.length() });
  if (script.chance(50)) script.race({ op: 'close', fd: RACE_FD });
  return course;
}

export function raceForNames(script: Script): void {
  const course = layCourse(script, script.chance(50));
  const spoiler = script.actor;
  eachAtOnce(script, () => script.pick(script.actor === spoiler ? SPOILERS : RUNNERS)(course, script));
}

function contentCall(script: Script): WorkloadCall {
  const fd = RACE_FD;
  const kinds: (() => WorkloadCall)[] = [
    () => ({ op: 'pwrite', fd, offset: script.between(0, 5000), length: script.length() }),
    () => ({ op: 'pwrite', fd, offset: script.between(0, 5000), length: script.length() }),
    () => ({ op: 'pread', fd, offset: 0, length: 9000 }),
    () => ({ op: 'ftruncate', fd, size: script.between(0, 5000) }),
    () => ({ op: script.pick(['fsync', 'fdatasync', 'fstat', 'close'] as const), fd }),
    () => (script.chance(70) ? { op: 'sync' } : attributeCall(script, { fd })),
  ];
  return script.pick(kinds)();
}

/** Every process works on one open file. */
export function raceForContent(script: Script): void {
  const path = script.existingFile();
  eachAtOnce(script, () => [create(path)]);
  eachAtOnce(script, () => [contentCall(script), contentCall(script)]);
}

/** What one process does, the points at which it may be held, and what each of the others does meanwhile. */
interface Ambush {
  readonly victim: WorkloadCall[];
  readonly points: readonly [number, number];
  readonly other: () => WorkloadCall[];
}

/** While a call checks what it looked up, the others take that away. */
function ambushLookup(script: Script): Ambush {
  const course = layCourse(script, script.chance(70));
  const other = (): WorkloadCall[] => {
    const calls = (script.chance(50) ? moveTop : script.pick(SPOILERS))(course, script);
    // A commit lets a crash show this change without the victim's.
    return calls.toSpliced(1, 0, { op: 'sync' });
  };
  return { victim: script.pick(RUNNERS)(course, script), points: [2, 4], other };
}

/** While a call makes its change, the others look at it, or build on it. */
function ambushChange(script: Script): Ambush {
  const course = layCourse(script, false);
  const other = (): WorkloadCall[] => (script.chance(50) ? watch : script.pick(RUNNERS))(course, script);
  return { victim: script.pick(RUNNERS)(course, script), points: [4, 9], other };
}

/** A new file has its name before it has an inode. */
function ambushCreation(script: Script): Ambush {
  const course = layDirectories(script, false);
  const victim: WorkloadCall = script.chance(60) ? create(course.file) : { op: 'mkdir', path: course.file };
  const other = (): WorkloadCall[] => script.pick(script.chance(50) ? USERS : RUNNERS)(course, script);
  return { victim: [victim], points: [4, 6], other };
}

function ambushContent(script: Script): Ambush {
  const path = `/r${script.count}`;
  eachAtOnce(script, () => [create(path)]);
  script.race({ op: 'write', fd: RACE_FD, length: script.length() });
  return { victim: [contentCall(script)], points: [2, 8], other: () => [contentCall(script), contentCall(script)] };
}

const AMBUSHES = [
  ambushLookup,
  ambushLookup,
  ambushLookup,
  ambushChange,
  ambushChange,
  ambushChange,
  ambushCreation,
  ambushContent,
];
/** Long enough for a call to get to its preemption. */
const HEAD_START: WorkloadCall = { op: 'sleep', micros: 200 };

/** Holds one call at one of its preemption points, while the other processes make whole calls. */
export function ambush(script: Script): void {
  const { victim, points, other } = script.pick(AMBUSHES)(script);
  const preempt: WorkloadCall = { op: 'preempt', point: script.between(...points) };
  const held = victim.toSpliced(script.between(0, victim.length - 1), 0, preempt);
  const { actor } = script;
  eachAtOnce(script, () => (script.actor === actor ? held : [HEAD_START, ...other()]));
}

/** Renames in opposite directions between the same two directories, of files or of the directories into each other. */
export function crossRenames(script: Script): void {
  const [left, right] = [`/l${script.count}`, `/m${script.count}`];
  const movesDirectories = script.chance(30);
  for (const path of [left, right]) {
    script.race({ op: 'mkdir', path });
    script.race(movesDirectories ? { op: 'mkdir', path: `${path}/f` } : create(`${path}/f`));
    // Two renames into these share no lock, and yet only one may succeed.
    if (movesDirectories) script.race({ op: 'mkdir', path: `${path}/f/d` });
  }
  eachAtOnce(script, () => {
    const [from, to] = script.actor % 2 === 0 ? [left, right] : [right, left];
    const name = script.pick(movesDirectories ? ['f/d/g', 'f/d/g', 'f/g', 'g'] : ['f', 'g']);
    return [{ op: 'rename', from: `${from}/f`, to: `${to}/${name}` }];
  });
}

function eachAtOnce(script: Script, callsOfActor: () => WorkloadCall[]): void {
  const { actor } = script;
  script.meet();
  for (script.actor = 0; script.actor < script.processes.length; script.actor++) {
    for (const call of callsOfActor()) script.race(call);
  }
  script.actor = actor;
}
