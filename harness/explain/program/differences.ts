/** The files of a recovered state, in words: all of them, and those that are not as they should be. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { grouped, plural } from '../../../reports/plain-text.ts';
import {
  type Bytes,
  byPath,
  differingPages,
  type Entry,
  hasSameContent,
  pageIdsOf,
  pagesOf,
  type State,
  ZEROS,
} from '../../explore/program/states.ts';
import { keyOfXattrs } from '../../record/program/acl.ts';
import { MemoryFile } from '../../record/program/memory-file.ts';
import { describeContent, describeXattrs, WHOLE_BYTES } from './describe.ts';

type Differences = NonNullable<AppFailure['differences']>;

const MOST = { files: 50, differing: 10, ranges: 3 };
const REMOVED = 'had been removed or renamed';
/** How much of a file is described. */
const MOST_BYTES = 2 ** 26;

function describeEntry(entry: Entry, bytes: Bytes): string {
  const { type, target, inode } = entry;
  const file = new MemoryFile(entry.id, 'file');
  file.size = Math.min(entry.size, MOST_BYTES);
  for (const [index, page] of pagesOf(entry, bytes)) file.pages.set(index, page);
  const data = { length: file.size, subarray: (from: number, until: number) => file.read(from, until - from) };
  const content = type === 'file' ? describeContent(data) : type === 'dir' ? '' : `-> ${target}`;
  return `${content} ${describeXattrs(inode.xattrs)}`.trim();
}

/** Those that the check looked at come first. */
export function describeFiles(state: State, bytes: Bytes, used: ReadonlySet<string>): AppFailure['files'] {
  const isUsed = ({ path, type }: Entry): number => Number(type !== 'dir' && used.has(path));
  return state
    .slice(1)
    .sort((left, right) => isUsed(right) - isUsed(left))
    .slice(0, MOST.files)
    .map((entry) => {
      const { path, type, target } = entry;
      const size = { file: entry.size, dir: PAGE_BYTES, symlink: Buffer.byteLength(target) }[type];
      return { path: path.slice(1), type, size, content: describeEntry(entry, bytes) };
    });
}

/** For two files of one size. Pages that differ in a row make one range, from the first byte that differs to the last. */
function describeRanges(entry: Entry, wanted: Entry, bytes: Bytes): string {
  const pages = differingPages(entry, wanted);
  const ranges: { first: number; last: number }[] = [];
  for (const index of pages) {
    const previous = ranges.at(-1);
    if (previous?.last === index - 1) previous.last = index;
    else ranges.push({ first: index, last: index });
  }
  const files = [pageIdsOf(entry), pageIdsOf(wanted)];
  const versionsOf = (index: number): Uint8Array[] => files.map((ids) => bytes[ids.get(index) ?? ZEROS]);
  const differingIn = (index: number): number[] => {
    const [own, other] = versionsOf(index);
    const places = Array.from({ length: PAGE_BYTES }, (_, at) => at);
    return places.flatMap((at) => ((own[at] ?? 0) === (other[at] ?? 0) ? [] : index * PAGE_BYTES + at));
  };
  const texts = ranges
    .slice(0, MOST.ranges)
    .map(({ first, last }) =>
      [...new Set([differingIn(first)[0], differingIn(last).at(-1) ?? 0])].map(grouped).join('-'),
    );
  const isZeros = (index: number): boolean => {
    const [own, other] = versionsOf(index);
    return own.every((byte, at) => byte === 0 || byte === other[at]);
  };
  const what = pages.every(isZeros) ? 'zeros' : 'other data';
  return `${what} at ${texts.join(', ')}${ranges.length > texts.length ? ', ...' : ''}`;
}

/** Times are left out, since few programs depend on them. */
export function describeAttributes({ inode }: Entry, { inode: wanted }: Entry): string | undefined {
  if (inode.mode !== wanted.mode) return `mode ${inode.mode.toString(8)}, not ${wanted.mode.toString(8)}`;
  if (inode.uid !== wanted.uid || inode.gid !== wanted.gid) return 'has another owner';
  return keyOfXattrs(inode.xattrs) === keyOfXattrs(wanted.xattrs) ? undefined : 'has other extended attributes';
}

function describeWanted(entry: Entry | undefined, wanted: Entry, bytes: Bytes): string | undefined {
  if (entry !== undefined && hasSameContent(entry, wanted)) return describeAttributes(entry, wanted);
  if (wanted.type === 'dir') return 'in place of a directory';
  if (wanted.size === 0 && wanted.type === 'file') return 'in place of an empty file';
  if (wanted.size <= WHOLE_BYTES) return `in place of ${describeEntry(wanted, bytes)}`;
  return `in place of ${entry?.size === wanted.size ? 'its data' : plural(wanted.size, 'byte')}`;
}

/** The paths at which two states differ. A missing directory stands for all that was in it. */
export function differingPaths(recovered: State, other: State): string[] {
  const [own, wanted] = [byPath(recovered), byPath(other)];
  return [...new Set([...own.keys(), ...wanted.keys()])].filter((path) => {
    const [entry, model, above] = [own.get(path), wanted.get(path), path.slice(0, path.lastIndexOf('/'))];
    if (path !== '' && own.has(above) !== wanted.has(above) && entry === undefined) return false;
    return (
      entry === undefined || model === undefined || !hasSameContent(entry, model) || describeAttributes(entry, model)
    );
  });
}

/** Those that the check looked at come first. */
export function describeDifferences(
  recovered: State,
  { from, state }: { from: Differences['from']; state: State },
  bytes: Bytes,
  used: ReadonlySet<string>,
): Differences {
  const [own, wanted] = [byPath(recovered), byPath(state)];
  const paths = differingPaths(recovered, state).sort(
    (left, right) => Number(used.has(right)) - Number(used.has(left)),
  );
  const files = paths.slice(0, MOST.differing).map((path) => {
    const [entry, model] = [own.get(path), wanted.get(path)];
    const file = {
      path: (path.slice(1) || '.') + ((entry ?? model)?.type === 'dir' ? '/' : ''),
      size: entry?.type === 'file' ? entry.size : undefined,
    };
    const isLargePair = entry?.type === 'file' && model?.type === 'file' && model.size > WHOLE_BYTES;
    if (isLargePair && entry.size === model.size && entry.pages.length > 0 && !hasSameContent(entry, model))
      return { ...file, content: describeRanges(entry, model, bytes), instead: '' };
    // The bytes of a file that should not be there at all say nothing.
    if (model === undefined && from === 'run' && (file.size ?? 0) > WHOLE_BYTES)
      return { ...file, content: '', instead: REMOVED };
    const instead = model && describeWanted(entry, model, bytes);
    return {
      ...file,
      content: entry === undefined ? 'missing' : describeEntry(entry, bytes),
      instead: instead ?? (from === 'run' ? REMOVED : 'new'),
    };
  });
  return { from, count: paths.length, files };
}
