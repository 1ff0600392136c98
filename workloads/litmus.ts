/**
 * The persistence properties of Pillai et al. (OSDI 2014, table 1), each as a small program and a test of one
 * outcome. Nothing here says in which data mode a property holds: `powercut litmus` measures that.
 */
import { type OpenFlag, PAGE_BYTES } from '../engine/fs/calls.ts';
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
function ordered(
  name: string,
  property: string,
  before: string,
  calls: WorkloadCall[],
  after: string | undefined,
): Litmus {
  return {
    name,
    property,
    workload: {
      setup: [...create('/f', before), ...create('/log')],
      processes: [[...calls, ...create('/later'), ...append('/log', 'done')]],
      observe: ['/f', '/later', '/log'],
    },
    allows: ([file, later, log]) => file === after || (later === undefined && log === ''),
  };
}

export function litmusTests(blockSize: number): Litmus[] {
  const [oldBlock, newBlock] = [old(blockSize), fresh(blockSize)];
  // Linux writes a page at a time, so the two blocks lie on either side of a page boundary.
  const almostAPage = old(PAGE_BYTES - blockSize);
  const second = 's'.repeat(blockSize);
  return [
    atomic(
      'atomic-sector-overwrite',
      'Atomic one-sector overwrite',
      oldBlock,
      overwrite('/f', fresh(SECTOR_BYTES)),
      fresh(SECTOR_BYTES) + old(blockSize - SECTOR_BYTES),
    ),
    atomic(
      'atomic-sector-append',
      'Atomic one-sector append',
      oldBlock,
      append('/f', fresh(SECTOR_BYTES)),
      oldBlock + fresh(SECTOR_BYTES),
    ),
    atomic('atomic-block-overwrite', 'Atomic one-block overwrite', oldBlock, overwrite('/f', newBlock), newBlock),
    atomic('atomic-block-append', 'Atomic one-block append', oldBlock, append('/f', newBlock), oldBlock + newBlock),
    atomic(
      'atomic-multi-block-append',
      'Atomic multi-block append or write',
      almostAPage,
      append('/f', newBlock + newBlock),
      almostAPage + newBlock + newBlock,
    ),
    {
      name: 'prefix-append',
      property: 'A multi-block append persists as a prefix',
      workload: program(almostAPage, append('/f', newBlock + newBlock)),
      allows: ([file]) =>
        file?.startsWith(almostAPage) === true && (almostAPage + newBlock + newBlock).startsWith(file),
    },
    {
      name: 'atomic-directory-operation',
      property: 'Atomic directory operation',
      workload: {
        setup: [...create('/f', oldBlock), { op: 'mkdir', path: '/d' }, ...create('/d/g', newBlock)],
        processes: [[rename('/d/g', '/f')]],
        observe: ['/f', '/d/g'],
      },
      allows: ([target, source]) =>
        (target === oldBlock && source === newBlock) || (target === newBlock && source === undefined),
    },
    ordered(
      'overwrite-then-any',
      'Overwrite persists before any later operation',
      oldBlock,
      overwrite('/f', newBlock),
      newBlock,
    ),
    ordered(
      'append-rename-then-any',
      '[Append, rename] before any later operation',
      oldBlock,
      [...create('/temp', newBlock), rename('/temp', '/f')],
      newBlock,
    ),
    ordered(
      'truncate-append-then-any',
      'O_TRUNC append before any later operation',
      oldBlock,
      writeTo('/f', ['O_TRUNC'], [newBlock]),
      newBlock,
    ),
    {
      name: 'append-then-append',
      property: 'Append before a later append to the same file',
      workload: program(oldBlock, append('/f', newBlock, second)),
      allows: ([file]) => file !== undefined && (!file.includes(second[0]) || file.startsWith(oldBlock + newBlock)),
    },
    ordered(
      'append-then-any',
      'Append before any later operation',
      oldBlock,
      append('/f', newBlock),
      oldBlock + newBlock,
    ),
    ordered(
      'directory-operation-then-any',
      'Directory operation before any later operation',
      oldBlock,
      [rename('/f', '/g')],
      undefined,
    ),
    {
      // Not in the published table. Unjournaled data can overtake the journal, which the rows above do not try.
      name: 'directory-operation-then-overwrite',
      property: 'Directory operation before a later overwrite',
      workload: program(oldBlock, [...create('/first'), ...overwrite('/f', newBlock)], ['/first', '/f']),
      allows: ([first, file]) => first !== undefined || file === oldBlock,
    },
  ];
}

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
