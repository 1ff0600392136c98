/**
 * The persistence properties of Pillai et al. (OSDI 2014, table 1), each as a small program and a test of one
 * outcome. Nothing here says in which data mode a property holds: `powercut litmus` measures that.
 */
import { BLOCK_BYTES, type OpenFlag, PAGE_BYTES } from '../engine/fs/calls.ts';
import type { Workload, WorkloadCall } from './workload.ts';

/** The observed files after one crash. One that is missing is undefined. */
export type Contents = readonly (string | undefined)[];

export interface Litmus {
  readonly name: string;
  readonly property: string;
  readonly workload: Workload;
  allows(contents: Contents): boolean;
}

const SECTOR_BYTES = 512;
const old = (bytes: number): string => 'o'.repeat(bytes);
const fresh = (bytes: number): string => 'n'.repeat(bytes);
const OLD = old(BLOCK_BYTES);
const NEW = fresh(BLOCK_BYTES);

function writeTo(path: string, flags: OpenFlag[], texts: string[], ...then: WorkloadCall[]): WorkloadCall[] {
  return [
    { op: 'open', path, fd: 0, flags: ['O_WRONLY', ...flags] },
    ...texts.map((text): WorkloadCall => ({ op: 'write', fd: 0, text })),
    ...then,
    { op: 'close', fd: 0 },
  ];
}

const create = (path: string, ...texts: string[]): WorkloadCall[] => writeTo(path, ['O_CREAT'], texts);
const overwrite = (path: string, text: string): WorkloadCall[] => writeTo(path, [], [text]);
const append = (path: string, ...texts: string[]): WorkloadCall[] => writeTo(path, ['O_APPEND'], texts);
const rename = (from: string, to: string): WorkloadCall => ({ op: 'rename', from, to });

function program(before: string, calls: WorkloadCall[], observe = ['/f']): Workload {
  return { setup: create('/f', before), processes: [calls], observe };
}

function atomic(name: string, property: string, before: string, calls: WorkloadCall[], after: string): Litmus {
  return { name, property, workload: program(before, calls), allows: ([file]) => file === before || file === after };
}

/** The later operations are a directory operation and an append to another file. */
function ordered(name: string, property: string, calls: WorkloadCall[], after: string | undefined): Litmus {
  return {
    name,
    property,
    workload: {
      setup: [...create('/f', OLD), ...create('/log')],
      processes: [[...calls, ...create('/later'), ...append('/log', 'done')]],
      observe: ['/f', '/later', '/log'],
    },
    allows: ([file, later, log]) => file === after || (later === undefined && log === ''),
  };
}

/** Linux writes a page at a time, so the two blocks lie on either side of a page boundary. */
const ALMOST_A_PAGE = old(PAGE_BYTES - BLOCK_BYTES);
const SECOND = 's'.repeat(BLOCK_BYTES);

export const LITMUS: readonly Litmus[] = [
  atomic(
    'atomic-sector-overwrite',
    'Atomic one-sector overwrite',
    OLD,
    overwrite('/f', fresh(SECTOR_BYTES)),
    fresh(SECTOR_BYTES) + old(BLOCK_BYTES - SECTOR_BYTES),
  ),
  atomic(
    'atomic-sector-append',
    'Atomic one-sector append',
    OLD,
    append('/f', fresh(SECTOR_BYTES)),
    OLD + fresh(SECTOR_BYTES),
  ),
  atomic('atomic-block-overwrite', 'Atomic one-block overwrite', OLD, overwrite('/f', NEW), NEW),
  atomic('atomic-block-append', 'Atomic one-block append', OLD, append('/f', NEW), OLD + NEW),
  atomic(
    'atomic-multi-block-append',
    'Atomic multi-block append or write',
    ALMOST_A_PAGE,
    append('/f', NEW + NEW),
    ALMOST_A_PAGE + NEW + NEW,
  ),
  {
    name: 'prefix-append',
    property: 'A multi-block append persists as a prefix',
    workload: program(ALMOST_A_PAGE, append('/f', NEW + NEW)),
    allows: ([file]) => file?.startsWith(ALMOST_A_PAGE) === true && (ALMOST_A_PAGE + NEW + NEW).startsWith(file),
  },
  {
    name: 'atomic-directory-operation',
    property: 'Atomic directory operation',
    workload: {
      setup: [...create('/f', OLD), { op: 'mkdir', path: '/d' }, ...create('/d/g', NEW)],
      processes: [[rename('/d/g', '/f')]],
      observe: ['/f', '/d/g'],
    },
    allows: ([target, source]) => (target === OLD && source === NEW) || (target === NEW && source === undefined),
  },
  ordered('overwrite-then-any', 'Overwrite persists before any later operation', overwrite('/f', NEW), NEW),
  ordered(
    'append-rename-then-any',
    '[Append, rename] before any later operation',
    [...create('/temp', NEW), rename('/temp', '/f')],
    NEW,
  ),
  ordered(
    'truncate-append-then-any',
    'O_TRUNC append before any later operation',
    writeTo('/f', ['O_TRUNC'], [NEW]),
    NEW,
  ),
  {
    name: 'append-then-append',
    property: 'Append before a later append to the same file',
    workload: program(OLD, append('/f', NEW, SECOND)),
    allows: ([file]) => file !== undefined && (!file.includes(SECOND[0]) || file.startsWith(OLD + NEW)),
  },
  ordered('append-then-any', 'Append before any later operation', append('/f', NEW), OLD + NEW),
  ordered(
    'directory-operation-then-any',
    'Directory operation before any later operation',
    [rename('/f', '/g')],
    undefined,
  ),
  {
    // Not in the published table. Unjournaled data can overtake the journal, which the rows above do not try.
    name: 'directory-operation-then-overwrite',
    property: 'Directory operation before a later overwrite',
    workload: program(OLD, [...create('/first'), ...overwrite('/f', NEW)], ['/first', '/f']),
    allows: ([first, file]) => first !== undefined || file === OLD,
  },
];

const UPDATE_BYTES = 2500;
const [BEFORE, UPDATE] = [old(UPDATE_BYTES), fresh(UPDATE_BYTES)];

/** The usual ways to update a file. They state no property: their outcomes are the answer. */
export const UPDATES: Record<string, Workload> = {
  'update-by-rename': program(BEFORE, [...create('/temp', UPDATE), rename('/temp', '/f')]),
  'update-by-fsync-rename': program(BEFORE, [
    ...writeTo('/temp', ['O_CREAT'], [UPDATE], { op: 'fsync', fd: 0 }),
    rename('/temp', '/f'),
  ]),
  'update-by-new-name': program(BEFORE, [...create('/temp', UPDATE), rename('/temp', '/new')], ['/new']),
  'update-by-truncate': program(BEFORE, writeTo('/f', ['O_TRUNC'], [UPDATE])),
  'update-by-append': program(BEFORE, append('/f', UPDATE)),
};
