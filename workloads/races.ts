/** Aims the processes at narrow races: they meet at a barrier, and then all go for the same few names at once. */
import { attributeCall } from './gestures.ts';
import type { Script } from './script.ts';
import type { WorkloadCall } from './workload.ts';

/** No other gesture uses it. */
const RACE_FD = 2;

/** A directory of the race's own, a file in it, and a name beside it. */
interface Course {
  readonly directory: string;
  readonly file: string;
  readonly outside: string;
}

type Runner = (course: Course, script: Script) => WorkloadCall[];

const create = (path: string): WorkloadCall => ({ op: 'open', path, fd: RACE_FD, flags: ['O_RDWR', 'O_CREAT'] });

/** Each takes away what the others have just looked up. */
const SPOILERS: readonly Runner[] = [
  ({ directory, outside }) => [{ op: 'rename', from: directory, to: outside }],
  ({ file }) => [{ op: 'unlink', path: file }],
  ({ file, outside }) => [{ op: 'rename', from: file, to: outside }],
  ({ directory, file }) => [
    { op: 'unlink', path: file },
    { op: 'rmdir', path: directory },
  ],
  ({ file, outside }) => [create(outside), { op: 'rename', from: outside, to: file }],
];

const RUNNERS: readonly Runner[] = [
  ({ file }, script) => [{ op: 'truncate', path: file, size: script.offset() }],
  ({ file }, script) => [create(file), { op: 'write', fd: RACE_FD, length: script.length() }],
  ({ file }) => [{ op: 'open', path: file, fd: RACE_FD, flags: ['O_WRONLY', 'O_CREAT', 'O_TRUNC'] }],
  ({ file }, script) => [attributeCall(script, { path: file })],
  ({ file, directory }) => [{ op: 'link', from: file, to: `${directory}/g` }],
  ({ file, directory }) => [{ op: 'rename', from: file, to: `${directory}/g` }],
  ({ directory }) => [{ op: 'mkdir', path: `${directory}/g` }],
  ({ directory }) => [create(`${directory}/g`)],
  ({ directory, file }) => [
    { op: 'stat', path: file },
    { op: 'readdir', path: directory },
  ],
  ({ directory, file }) => [
    { op: 'stat', path: directory },
    { op: 'stat', path: file },
  ],
  ...SPOILERS,
];

export function raceForNames(script: Script): void {
  const name = `/r${script.count}`;
  const course = { directory: name, file: `${name}/f`, outside: `${name}x` };
  script.race({ op: 'mkdir', path: course.directory });
  script.race(create(course.file));
  script.race({ op: 'write', fd: RACE_FD, length: script.length() });
  if (script.chance(50)) script.race({ op: 'close', fd: RACE_FD });
  const spoiler = script.actor;
  eachAtOnce(script, () => script.pick(script.actor === spoiler ? SPOILERS : RUNNERS)(course, script));
}

/** Every process works on one open file. */
export function raceForContent(script: Script): void {
  const path = script.existingFile();
  eachAtOnce(script, () => [create(path)]);
  const fd = RACE_FD;
  const kinds: (() => WorkloadCall)[] = [
    () => ({ op: 'pwrite', fd, offset: script.between(0, 5000), length: script.length() }),
    () => ({ op: 'pwrite', fd, offset: script.between(0, 5000), length: script.length() }),
    () => ({ op: 'pread', fd, offset: 0, length: 9000 }),
    () => ({ op: 'ftruncate', fd, size: script.between(0, 5000) }),
    () => ({ op: script.pick(['fsync', 'fdatasync', 'fstat', 'close'] as const), fd }),
    () => ({ op: 'sync' }),
  ];
  eachAtOnce(script, () => [script.pick(kinds)(), script.pick(kinds)()]);
}

/** Renames in opposite directions between the same two directories, of files or of the directories into each other. */
export function crossRenames(script: Script): void {
  const [left, right] = [`/l${script.count}`, `/m${script.count}`];
  const movesDirectories = script.chance(30);
  for (const path of [left, right]) {
    script.race({ op: 'mkdir', path });
    script.race(movesDirectories ? { op: 'mkdir', path: `${path}/f` } : create(`${path}/f`));
  }
  eachAtOnce(script, () => {
    const [from, to] = script.actor % 2 === 0 ? [left, right] : [right, left];
    const name = script.pick(movesDirectories ? ['f/g', 'g'] : ['f', 'g']);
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
