/** Decides whether a path leads to the simulated disk or to the real one. */
import { isUtf8 } from 'node:buffer';
import { normalize } from 'node:path';
import { fileURLToPath } from 'node:url';
import { MAX_SYMLINKS_FOLLOWED } from '../../engine/fs/calls.ts';
import { unsupported } from './errors.ts';
import { isSimulatedDescriptor, state } from './kernel.ts';

/** Nothing can be found or made under a file. */
export const NOWHERE = '/dev/null/powercut';
const DESCRIPTOR_LINK = /^\/(?:dev|proc\/[\w-]+)\/fd\/(\d+)/;

export interface BridgePath {
  /** As the program gave it. Errors show this. */
  readonly shown: string;
  /** Absolute. */
  readonly path: string;
  readonly isSimulated: boolean;
  /** It is on the real disk, but the real system would not find it by the path that was given. */
  readonly isRedirected: boolean;
}

/** Undefined for what is no path. Node's own function then says what is wrong with it. */
export function textOf(path: unknown): string | undefined {
  let text: string;
  if (typeof path === 'string') text = path;
  else if (path instanceof Uint8Array) text = Buffer.from(path).toString();
  else if (typeof path === 'object' && (path as URL | null)?.protocol === 'file:') {
    try {
      text = fileURLToPath(path as URL);
    } catch {
      return undefined;
    }
  } else return undefined;
  return text.includes('\0') ? undefined : text;
}

export function isUnderDir(path: string): boolean {
  const { dir } = state.kernel;
  return path.startsWith(dir) && (path.length === dir.length || path[dir.length] === '/');
}

export function locate(given: unknown, follow: boolean): BridgePath | undefined {
  const text = textOf(given);
  if (text === undefined || text === '') return undefined;
  if (isSimulatedDescriptor(Number(DESCRIPTOR_LINK.exec(text)?.[1]))) throw unsupported('a path through a descriptor');
  const place = placeOf(text, follow);
  if (place.isSimulated && given instanceof Uint8Array && !isUtf8(given)) throw unsupported('a path that is not UTF-8');
  return place;
}

/** `follow` says whether a symlink at the end of the path counts. */
export function placeOf(text: string, follow: boolean): BridgePath {
  const shown = /[\ud800-\udfff]/.test(text) ? Buffer.from(text).toString() : text;
  const { dir } = state.kernel;
  let path = shown.startsWith('/') ? shown : `${process.cwd()}/${shown}`;
  let isRedirected = state.cwd !== undefined && path !== shown;
  if (!path.includes(dir.slice(dir.lastIndexOf('/')))) return outsideDir(shown, path, isRedirected);

  // The simulated disk knows only dir and the way to it, so a path that goes anywhere else is given anew from there.
  const rest = path.split('/');
  let at = '';
  let realPath = path;
  let hasStrayed = false;
  for (let followed = 0; rest.length > 0; ) {
    const name = rest.shift() as string;
    if (name === '' || name === '.') continue;
    const parent = at;
    at = name === '..' ? at.slice(0, Math.max(0, at.lastIndexOf('/'))) : `${at}/${name}`;
    if (!isUnderDir(at)) {
      hasStrayed ||= !dir.startsWith(`${at}/`);
      if (isUnderDir(parent)) [realPath, isRedirected] = [[at, ...rest].join('/') || '/', true];
      continue;
    }
    if (hasStrayed) [path, hasStrayed] = [[at, ...rest].join('/'), false];
    const mayBeLink = state.hasSymlinks && (follow || rest.length > 0);
    const link = mayBeLink ? state.kernel.call({ op: 'readlink', path: at }) : undefined;
    if (link?.kind === 'target') {
      if (++followed > MAX_SYMLINKS_FOLLOWED) break;
      rest.unshift(...link.target.split('/'));
      at = link.target.startsWith('/') ? '' : parent;
      if (at === '') [realPath, isRedirected] = [rest.join('/'), true];
    } else if (rest.includes('..') && state.kernel.call({ op: 'stat', path: `${at}/` }).kind === 'error') break;
  }
  if (isUnderDir(at)) return { shown, path, isSimulated: true, isRedirected: false };
  return outsideDir(shown, realPath, isRedirected);
}

function outsideDir(shown: string, path: string, isRedirected: boolean): BridgePath {
  const { standIn } = state.kernel;
  if (standIn !== undefined && path.endsWith(standIn.slice(standIn.lastIndexOf('/'))) && normalize(path) === standIn)
    return { shown, path: standIn, isSimulated: true, isRedirected: false };
  return { shown, path, isSimulated: false, isRedirected };
}

/** An entry of a directory. */
export function childOf({ shown }: BridgePath, name: string, follow = false): BridgePath {
  return placeOf(`${shown}/${name}`, follow);
}

export function touchesDir(...paths: unknown[]): boolean {
  return paths.some((path) => locate(path, false)?.isSimulated || locate(path, true)?.isSimulated);
}
