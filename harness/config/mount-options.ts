/** The -o option, as for mount. */
import type { DataOptions } from '../../engine/fs/calls.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { didYouMean } from './spelling.ts';

export interface MountFlags extends DataOptions {
  readonly barrier: boolean;
  readonly checksum: 'none' | 'v1' | 'v3';
  readonly asyncCommit: boolean;
  /** Undefined leaves the interval to the seed. */
  readonly commitSeconds: number | undefined;
}

const DEFAULTS: MountFlags = {
  data: 'ordered',
  delalloc: false,
  autoDaAlloc: true,
  barrier: true,
  checksum: 'none',
  asyncCommit: false,
  commitSeconds: undefined,
};

const OPTIONS = new Map<string, Partial<MountFlags>>([
  ['data=ordered', { data: 'ordered' }],
  ['data=journal', { data: 'journal' }],
  ['data=writeback', { data: 'writeback' }],
  ['barrier=1', { barrier: true }],
  ['barrier=0', { barrier: false }],
  ['barrier', { barrier: true }],
  ['nobarrier', { barrier: false }],
  ['journal_checksum', { checksum: 'v1' }],
  ['journal_checksum=v1', { checksum: 'v1' }],
  ['journal_checksum=v3', { checksum: 'v3' }],
  ['nojournal_checksum', { checksum: 'none' }],
  ['journal_async_commit', { asyncCommit: true }],
  ['delalloc', { delalloc: true }],
  ['nodelalloc', { delalloc: false }],
  ['auto_da_alloc', { autoDaAlloc: true }],
  ['noauto_da_alloc', { autoDaAlloc: false }],
  ['defaults', {}],
]);

/** What Linux takes commit=0 to mean. */
const DEFAULT_COMMIT_SECONDS = 5;
const MAX_COMMIT_SECONDS = 1000;

/** A later option overrides an earlier one. */
export function parseMountOptions(text: string): MountFlags {
  let flags = DEFAULTS;
  for (const option of text.split(',').map((part) => part.trim())) {
    if (option !== '') flags = { ...flags, ...(OPTIONS.get(option) ?? parseCommit(option)) };
  }
  if (flags.data === 'journal' && flags.delalloc)
    throw new InputError('delalloc cannot be combined with data=journal, as on Linux.');
  // As on Linux, an asynchronous commit brings a checksum with it.
  return flags.asyncCommit && flags.checksum === 'none' ? { ...flags, checksum: 'v1' } : flags;
}

function parseCommit(option: string): Partial<MountFlags> {
  if (!option.startsWith('commit=')) {
    throw new InputError(`Unknown mount option "${option}". ${didYouMean(option, [...OPTIONS.keys(), 'commit=5'])}`);
  }
  const value = option.slice('commit='.length);
  if (!/^\d*\.?\d{1,6}$/.test(value) || Number(value) > MAX_COMMIT_SECONDS) {
    throw new InputError(
      `Bad mount option "${option}": give the commit interval in seconds, at most ${MAX_COMMIT_SECONDS}.`,
    );
  }
  return { commitSeconds: Number(value) || DEFAULT_COMMIT_SECONDS };
}

/** One spelling for each meaning, which leaves out the defaults but always names the data mode. */
export function formatMountOptions(flags: MountFlags): string {
  return [
    `data=${flags.data}`,
    !flags.barrier && 'barrier=0',
    flags.checksum !== 'none' && `journal_checksum=${flags.checksum}`,
    flags.asyncCommit && 'journal_async_commit',
    flags.commitSeconds !== undefined && `commit=${flags.commitSeconds}`,
    flags.delalloc && 'delalloc',
    !flags.autoDaAlloc && 'noauto_da_alloc',
  ]
    .filter(Boolean)
    .join(',');
}

/** Combinations that run, but that a user should be told about. */
export function noticesFor(flags: MountFlags): string[] {
  const notices: string[] = [];
  if (flags.asyncCommit && flags.data === 'ordered') {
    notices.push(
      'Linux refuses journal_async_commit with data=ordered, since a commit can overtake its data. Running it anyway.',
    );
  }
  if (!flags.autoDaAlloc && !flags.delalloc) notices.push('noauto_da_alloc has no effect without delalloc.');
  return notices;
}
