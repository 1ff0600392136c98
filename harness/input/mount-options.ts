/** The -o option, as for mount. */

import type { DataOptions, FsType } from '../../engine/fs/calls.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { effectOf, HARMLESS_OPTIONS, isHarmless } from './other-mount-options.ts';
import { nearSpelling } from './spelling.ts';

export interface MountFlags extends DataOptions {
  readonly barrier: boolean;
  readonly checksum: 'none' | 'v1' | 'v3';
  readonly asyncCommit: boolean;
  /** Undefined leaves the interval to the seed. */
  readonly commitSeconds: number | undefined;
}

const EXT3_DEFAULTS: MountFlags = {
  data: 'ordered',
  delalloc: false,
  autoDaAlloc: true,
  dioreadNolock: false,
  barrier: true,
  checksum: 'none',
  asyncCommit: false,
  commitSeconds: undefined,
};

/** metadata_csum turns journal checksums on. */
const EXT4_DEFAULTS: MountFlags = { ...EXT3_DEFAULTS, delalloc: true, dioreadNolock: true, checksum: 'v3' };

/** What options say. A checksum that is just 'on' is the file system's own kind. */
type Given = Partial<Omit<MountFlags, 'checksum'> & { checksum: MountFlags['checksum'] | 'on' }>;

const OPTIONS = new Map<string, Given>([
  ['data=ordered', { data: 'ordered' }],
  ['data=journal', { data: 'journal' }],
  ['data=writeback', { data: 'writeback' }],
  ['barrier=1', { barrier: true }],
  ['barrier=0', { barrier: false }],
  ['barrier', { barrier: true }],
  ['nobarrier', { barrier: false }],
  ['journal_checksum', { checksum: 'on' }],
  ['journal_checksum=v1', { checksum: 'v1' }],
  ['journal_checksum=v3', { checksum: 'v3' }],
  ['nojournal_checksum', { checksum: 'none' }],
  ['journal_async_commit', { asyncCommit: true }],
  ['delalloc', { delalloc: true }],
  ['nodelalloc', { delalloc: false }],
  ['auto_da_alloc', { autoDaAlloc: true }],
  ['noauto_da_alloc', { autoDaAlloc: false }],
  ['auto_da_alloc=1', { autoDaAlloc: true }],
  ['auto_da_alloc=0', { autoDaAlloc: false }],
  ['dioread_nolock', { dioreadNolock: true }],
  ['dioread_lock', { dioreadNolock: false }],
  ['nodioread_nolock', { dioreadNolock: false }],
  ['defaults', {}],
]);

/** What Linux takes commit=0 to mean. */
const DEFAULT_COMMIT_SECONDS = 5;
const MAX_COMMIT_SECONDS = 1000;

/** A comma within quotes, as in an SELinux context, is part of its option. */
export function splitOptions(text: string): string[] {
  return (text.match(/(?:[^,"]+|"[^"]*"?)+/g) ?? []).map((option) => option.trim()).filter((option) => option !== '');
}

/** A later option overrides an earlier one. This checks only what holds on any file system. */
export function readMountOptions(text: string): Given {
  let given: Given = {};
  for (const option of splitOptions(text)) {
    if (!isHarmless(option)) given = { ...given, ...(OPTIONS.get(option) ?? parseCommit(option)) };
  }
  if (given.data === 'journal' && given.delalloc)
    throw new InputError('delalloc cannot be combined with data=journal, as on Linux.');
  return given;
}

export function parseMountOptions(text: string, fs: FsType = 'ext3'): MountFlags {
  const given = readMountOptions(text);
  if (fs === 'ext3' && given.dioreadNolock) throw new InputError('dioread_nolock needs extents. Add --fs ext4.');
  if (fs === 'ext4' && given.checksum === 'v1') {
    throw new InputError(
      'ext4 cannot have journal_checksum=v1: with metadata_csum, Linux uses v3. Use journal_checksum, or --fs ext3.',
    );
  }
  const flags = { ...(fs === 'ext3' ? EXT3_DEFAULTS : EXT4_DEFAULTS), ...given };
  const delalloc = flags.delalloc && flags.data !== 'journal';
  const own = fs === 'ext3' ? 'v1' : 'v3';
  // As on Linux, an asynchronous commit brings a checksum with it.
  const checksum = flags.checksum === 'on' || (flags.asyncCommit && flags.checksum === 'none') ? own : flags.checksum;
  return { ...flags, delalloc, dioreadNolock: delalloc && flags.dioreadNolock, checksum };
}

function refusalOf(option: string): InputError {
  const effect = effectOf(option);
  if (effect !== undefined)
    return new InputError(
      `The mount option "${option}" is not simulated, and cannot be ignored: ${effect}. Leave it out.`,
    );
  // An option is two letters from its opposite.
  const prefix = option.startsWith('no') ? 'no' : '';
  const alike = [...OPTIONS.keys(), 'commit=5', ...HARMLESS_OPTIONS].filter(
    (each) => each.startsWith('no') === (prefix !== ''),
  );
  const near = nearSpelling(
    option.slice(prefix.length),
    alike.map((each) => each.slice(prefix.length)),
  );
  const advice = /[\s;]/.test(option)
    ? 'Only commas separate options.'
    : '"powercut run --help" lists those that are simulated.';
  const hint = near === undefined ? advice : `Did you mean "${prefix}${near}"?`;
  return new InputError(`Unknown mount option "${option}". ${hint}`);
}

function parseCommit(option: string): Partial<MountFlags> {
  if (!option.startsWith('commit=')) throw refusalOf(option);
  const value = option.slice('commit='.length);
  if (!/^\d*\.?\d{1,6}$/.test(value) || Number(value) > MAX_COMMIT_SECONDS) {
    throw new InputError(
      `Bad mount option "${option}": give the commit interval in seconds, at most ${MAX_COMMIT_SECONDS}.`,
    );
  }
  return { commitSeconds: Number(value) || DEFAULT_COMMIT_SECONDS };
}

/** One spelling for each meaning. It leaves out the defaults, but always names the data mode and delayed allocation. */
export function formatMountOptions(flags: MountFlags, fs: FsType = 'ext3'): string {
  const defaults = parseMountOptions(`data=${flags.data}`, fs);
  return [
    `data=${flags.data}`,
    !flags.barrier && 'barrier=0',
    flags.checksum !== defaults.checksum &&
      (flags.checksum === 'none' ? 'nojournal_checksum' : `journal_checksum=${flags.checksum}`),
    flags.asyncCommit && 'journal_async_commit',
    flags.commitSeconds !== undefined && `commit=${flags.commitSeconds}`,
    flags.delalloc ? 'delalloc' : defaults.delalloc && 'nodelalloc',
    flags.delalloc && defaults.dioreadNolock && !flags.dioreadNolock && 'dioread_lock',
    !flags.autoDaAlloc && 'noauto_da_alloc',
  ]
    .filter(Boolean)
    .join(',');
}

/** Combinations that run, but that a user should be told about. */
export function noticesFor(text: string, fs: FsType = 'ext3'): string[] {
  const flags = parseMountOptions(text, fs);
  const notices: string[] = [];
  const harmless = splitOptions(text).filter(isHarmless);
  if (harmless.length > 0) {
    // Such a list is most likely from a real ext4, and does not say so.
    const hint = fs === 'ext3' ? ' This is ext3; for ext4, add --fs ext4.' : '';
    notices.push(`Ignored, as having no effect on a crash: ${harmless.join(',')}.${hint}`);
  }
  if (flags.asyncCommit && flags.data === 'ordered') {
    notices.push(
      'Linux refuses journal_async_commit with data=ordered, since a commit can overtake its data. Running it anyway.',
    );
  }
  if (!flags.autoDaAlloc && !flags.delalloc) notices.push('noauto_da_alloc has no effect without delalloc.');
  if (readMountOptions(text).dioreadNolock && !flags.delalloc)
    notices.push('dioread_nolock has no effect without delalloc.');
  return notices;
}

/** Linux refuses data=journal with an explicit delalloc too. So does `readMountOptions`. */
export function linuxRefusalOf({ data, asyncCommit, commitSeconds = 0 }: MountFlags): string | undefined {
  if (asyncCommit && data === 'ordered') return 'Linux forbids journal_async_commit with data=ordered.';
  if (!Number.isInteger(commitSeconds)) return 'Linux takes commit= in whole seconds only.';
  return undefined;
}
