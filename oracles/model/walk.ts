/** Path resolution in the model, by rewriting: a symlink's target replaces its name in the list still to be walked. */
import { type Errno, MAX_NAME_BYTES, MAX_PATH_BYTES, MAX_SYMLINKS_FOLLOWED } from '../../engine/fs/calls.ts';
import { type Directory, type ModelNode, type NodeId, nodeOf, ROOT, type State } from './state.ts';

export interface Walked {
  readonly parent: NodeId;
  /** "/" for the root. */
  readonly name: string;
  /** Undefined if nothing has that name. */
  readonly id: NodeId | undefined;
  readonly node: ModelNode | undefined;
  /** The path ended in a slash. */
  readonly slash: boolean;
  /** The last name is too long to look up. Some calls report other errors first. */
  readonly overlong: boolean;
}

/** What to do with a symlink at the end. 'create' follows it too, but like open stops at a name with a slash after it. */
export type LastLink = 'follow' | 'keep' | 'keep unless slash' | 'create';

export function isSpecial(name: string): boolean {
  return name === '/' || name === '.' || name === '..';
}

function namesOf(path: string): string[] {
  const names: string[] = [];
  for (let start = 0, end = 0; start < path.length; start = end + 1) {
    end = path.indexOf('/', start);
    if (end < 0) end = path.length;
    if (end > start) names.push(path.slice(start, end));
  }
  return names;
}

/** UTF-8 takes at most three bytes for each unit of a string. */
const exceeds = (text: string, bytes: number): boolean => 3 * text.length > bytes && Buffer.byteLength(text) > bytes;

/** Lets a call take its lookups one at a time, and act later on what they found. */
export interface Trail {
  /** What the call's next lookup found, given what it would find now. */
  recall(now: NodeId | undefined): NodeId | undefined;
}

export interface Walker {
  readonly state: State;
  readonly trail?: Trail | undefined;
}

export function walk({ state, trail }: Walker, path: string, lastLink: LastLink): Walked | Errno {
  if (path === '') return 'ENOENT';
  if (exceeds(path, MAX_PATH_BYTES)) return 'ENAMETOOLONG';
  let rest = namesOf(path);
  let slash = path.endsWith('/');
  let parent = ROOT;
  for (let links = 0; ; ) {
    const name = rest.shift() ?? '/';
    const isLast = rest.length === 0;
    const directory = nodeOf<Directory>(state, parent);
    const overlong = exceeds(name, MAX_NAME_BYTES);
    const now = name === '..' ? directory.parent : isSpecial(name) ? parent : directory.entries.get(name);
    // A call that changes a name looks it up under the directory's lock.
    const id = trail === undefined || (isLast && lastLink === 'keep') ? now : trail.recall(now);
    if (id === undefined && directory.links === 0) return 'ENOENT';
    const node = id === undefined ? undefined : nodeOf(state, id);
    const follows = lastLink === 'follow' || lastLink === (slash ? 'keep unless slash' : 'create');
    if (node?.type === 'symlink' && (follows || !isLast)) {
      if (++links > MAX_SYMLINKS_FOLLOWED) return 'ELOOP';
      if (node.target.startsWith('/')) parent = ROOT;
      if (isLast && node.target.endsWith('/')) slash = true;
      rest = namesOf(node.target).concat(rest);
    } else if (isLast) return { parent, name, id, node, slash, overlong };
    else if (overlong) return 'ENAMETOOLONG';
    else if (id === undefined) return 'ENOENT';
    else if (node?.type !== 'dir') return 'ENOTDIR';
    else parent = id;
  }
}

export interface Found {
  readonly id: NodeId;
  readonly node: ModelNode;
}

/** Something that must exist. */
export function find(walker: Walker, path: string, follow: boolean): Found | Errno {
  const walked = walk(walker, path, follow ? 'follow' : 'keep unless slash');
  if (typeof walked === 'string') return walked;
  const { id, node } = walked;
  if (walked.overlong) return 'ENAMETOOLONG';
  if (id === undefined || node === undefined) return 'ENOENT';
  return walked.slash && node.type !== 'dir' ? 'ENOTDIR' : { id, node };
}
