/**
 * Handles the parts of real files that Node.js has no functions for: extended attributes, inode flags, holes,
 * preallocated blocks, and the names of sockets.
 */

import { spawnSync } from 'node:child_process';
import { fstatSync, readSync } from 'node:fs';
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { changeXattrs, type Xattrs } from '../program/calls.ts';
import { HELPER_ENVIRONMENT, helperCommand, lackOfPerl } from './helpers.ts';
import { textOf } from './spelling.ts';
import { runTool } from './tools.ts';

/** A smaller file is quicker to read whole than to ask for its holes. */
const WORTH_SEEKING_BYTES = 1 << 23;
const CHUNK_BYTES = 1 << 20;
export const ZERO_PAGE = Buffer.alloc(PAGE_BYTES);

function textOfLines(lines: readonly (readonly Buffer[])[]): string {
  return lines.map((words) => `${words.map((word) => word.toString('hex')).join(' ')}\n`).join('');
}

function wordsOfLines(text: string): string[][] {
  return text
    .split('\n')
    .slice(0, -1)
    .map((line) => line.split(' '));
}

/** `input` is lines of words, or a descriptor. Returns the words of each line that files.pl prints. */
function ask(action: string, what: string, input: readonly (readonly Buffer[])[] | number): string[][] {
  const [file, ...args] = helperCommand('files.pl') ?? [];
  if (file === undefined) throw new InputError(`To ${what}, powercut needs ${lackOfPerl()}.`);
  const { status, stdout, stderr, error } = spawnSync(file, [...args, action], {
    ...(typeof input === 'number' ? { stdio: [input, 'pipe', 'pipe'] } : { input: textOfLines(input) }),
    env: HELPER_ENVIRONMENT,
    encoding: 'utf8',
    maxBuffer: Number.POSITIVE_INFINITY,
    // A group of its own keeps Ctrl-C from the script.
    ...{ detached: true },
  });
  if (status !== 0) throw new InputError(`Cannot ${what}: ${stderr?.trim() || error?.message}`);
  return wordsOfLines(stdout);
}

/** Holds what stat does not tell of a file. */
export interface Extras {
  xattrs: Xattrs | undefined;
  /** These are the flags that chattr sets. */
  flags: number;
  /** These ranges have blocks that were never written. */
  readonly preallocated: { readonly offset: number; readonly length: number }[];
}

/** Maps each path in a folder to its extras, if it has any. Returns undefined where they cannot be read. */
export async function readExtras(folder: string, signal?: AbortSignal): Promise<Map<string, Extras> | undefined> {
  const helper = helperCommand('files.pl');
  if (helper === undefined) return undefined;
  const options = { input: textOfLines([[Buffer.from(folder)]]), env: HELPER_ENVIRONMENT, signal };
  const survey = await runTool([...helper, 'survey'], 'Cannot read extended attributes', options);
  const found = new Map<string, Extras>();
  const bytesOf = (word: string): Buffer => Buffer.from(word, 'hex');
  for (const [kind, word, first, second] of wordsOfLines(survey)) {
    const path = textOf(bytesOf(word));
    const extras = found.get(path) ?? { xattrs: undefined, flags: 0, preallocated: [] };
    found.set(path, extras);
    if (kind === 'flags') extras.flags = Number(first);
    else if (kind === 'preallocated')
      extras.preallocated.push({ offset: Number(first), length: Number(second) - Number(first) });
    else
      extras.xattrs = changeXattrs(extras.xattrs, {
        name: textOf(bytesOf(first)),
        value: bytesOf(second).toString('base64'),
      });
  }
  return found;
}

/** Gives each file these extended attributes, and removes any others. */
export function giveXattrs(files: readonly (readonly [path: string, xattrs: Xattrs | undefined])[]): void {
  const lines = files.map(([path, xattrs = {}]) => [
    Buffer.from(path),
    ...Object.entries(xattrs).flatMap(([name, value]) => [Buffer.from(name), Buffer.from(value, 'base64')]),
  ]);
  if (lines.length > 0) ask('give', 'restore extended attributes', lines);
}

/** Removes all extended attributes. On a machine where that cannot be done, powercut has given none. */
export function clearXattrs(paths: readonly string[]): void {
  if (lackOfPerl() === undefined) giveXattrs(paths.map((path) => [path, undefined]));
}

export function makeSocket(path: string): void {
  ask('socket', 'restore the name of a socket', [[Buffer.from(path)]]);
}

const chunk = Buffer.allocUnsafe(CHUNK_BYTES);

/**
 * Yields the pages of an open file that hold any byte but zeros, in order. Each is valid only until the next is asked
 * for.
 */
export function* filledPages(fd: number): Generator<[index: number, bytes: Buffer]> {
  const { size } = fstatSync(fd);
  const seeks = size >= WORTH_SEEKING_BYTES && lackOfPerl() === undefined;
  const parts = seeks ? ask('data', "find a file's holes", fd).map((words) => words.map(Number)) : [[0, size]];
  let at = 0;
  for (const [from, until] of parts) {
    for (at = Math.max(at, from - (from % PAGE_BYTES)); at < until; ) {
      const wanted = Math.min(CHUNK_BYTES, Math.ceil((until - at) / PAGE_BYTES) * PAGE_BYTES);
      const count = readSync(fd, chunk, 0, wanted, at);
      for (let start = 0; start < count; start += PAGE_BYTES) {
        const page = chunk.subarray(start, Math.min(count, start + PAGE_BYTES));
        if (ZERO_PAGE.compare(page, 0, page.length, 0, page.length) !== 0) yield [(at + start) / PAGE_BYTES, page];
      }
      at += wanted;
    }
  }
}
