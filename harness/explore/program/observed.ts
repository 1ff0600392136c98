/** Offers the states that were seen whole on a real kernel, with no calls behind them. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { type Listed, pagesIn } from '../../record/linux/listing.ts';
import { PIPE, SOCKET } from '../../record/traced/folder.ts';
import type { CrashLocation, Cursor } from './facts.ts';
import { type Layout, ListedCursor } from './listed.ts';
import { type ContentId, type Contents, type Entry, pageIdsOf, type State } from './states.ts';

/** Takes a listing that has no problem in it. An entry's id is its inode number, and a device is left out. */
export function stateOfListing(listed: readonly Listed[], contents: Contents): State {
  return listed.flatMap(({ path, stat, target = '', stretches = [], xattrs, special }): Entry[] => {
    if (stat === undefined || special === 'device') return [];
    const { type, inode: id, size, mode, uid, gid, atime, mtime, links } = stat;
    const sorted =
      xattrs && Object.fromEntries(Object.entries(xattrs).sort(([left], [right]) => (left < right ? -1 : 1)));
    const entry = {
      path: path === '/' ? '' : path,
      inode: { mode, uid, gid, atime, mtime, links, ...(sorted && { xattrs: sorted }) },
      id,
      pages: pagesIn(stretches).flatMap(([index, page]) => [index, contents.idOf(page)]),
    };
    if (special !== undefined)
      return [{ ...entry, type: 'symlink', size: 0, target: special === 'pipe' ? PIPE : SOCKET }];
    return [{ ...entry, type, size: type === 'file' ? size : 0, target }];
  });
}

const layouts = new WeakMap<State, { layout: Layout; choices: ContentId[][] }>();

export function cursorOver(state: State, contents: Contents, locate: () => CrashLocation): Cursor {
  const { layout, choices } = layouts.get(state) ?? layOut(state);
  layouts.set(state, { layout, choices });
  return new ListedCursor(layout, choices, contents, locate);
}

function layOut(state: State): { layout: Layout; choices: ContentId[][] } {
  const choices: ContentId[][] = [];
  const entries = new Map(
    state.map((entry) => {
      const dataBlocks = new Map([...pageIdsOf(entry)].map(([index, content]) => [index, choices.push([content]) - 1]));
      return [entry.path, { ...entry, dataBlocks, names: [] as string[] }];
    }),
  );
  for (const { path } of state.slice(1)) {
    const slash = path.lastIndexOf('/');
    entries.get(path.slice(0, slash))?.names.push(path.slice(slash + 1));
  }
  return { layout: { blockSize: PAGE_BYTES, entries }, choices };
}
