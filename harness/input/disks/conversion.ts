/** Words the refusal of a format that powercut does not read, with the commands that convert it. */
import { lstatSync } from 'node:fs';
import { isAbsolute, parse } from 'node:path';
import { SECTOR_BYTES } from '../../../engine/disk/block.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { printable, shellWord } from '../../../reports/plain-text.ts';
import type { Origin } from './binary-file.ts';
import type { Partition } from './partition.ts';
import { type Content, GZIP } from './signatures.ts';

const MAX_STEM_LENGTH = 60;
/** What the commands call an input that has no name to give them. */
const SAVED_AS = 'input';

export function subjectOf(path: string, partition?: Partition): string {
  return partition === undefined ? printable(path) : `partition ${partition.number} of ${printable(path)}`;
}

export function refusalOf(format: Content, origin: Origin, partition?: Partition): InputError {
  const subject = subjectOf(origin.path, partition);
  const fact = `${subject} ${partition !== undefined || origin.isPacked ? 'holds' : 'is'} ${format.name}`;
  switch (format.kind) {
    case 'wrapper':
    case 'archive':
      return new InputError(`${fact}, which powercut does not read. ${conversionOf(format, origin, partition)}`);
    case 'file system':
      return new InputError(`${fact}. It cannot be converted, and powercut reads only ext2, ext3 and ext4.`);
    case 'ext':
    case 'other':
      return new InputError(`${fact}, not an ext2, ext3 or ext4 file system.`);
  }
}

/** Each step makes a new file in the current folder, which the next step reads. */
function conversionOf(
  { kind, recipe }: Extract<Content, { recipe: unknown }>,
  { path, isPacked, isStream }: Origin,
  partition?: Partition,
): string {
  // Command substitution, which has to spell an unprintable name, drops a final line break.
  const isNameless = isStream || path.endsWith('\n');
  const stem = isNameless ? SAVED_AS : stemOf(path);
  const saved = isNameless ? freeName(stem, '.bin') : undefined;
  const commands: string[] = [];
  let current = saved ?? pathWord(path);
  const step = (suffix: string, make: (input: string, output: string) => string[]): void => {
    const output = freeName(stem, suffix);
    commands.push(...make(current, output));
    current = output;
  };
  if (isPacked) step('.unpacked', GZIP.recipe);
  if (partition !== undefined) {
    const range = `bs=${SECTOR_BYTES} skip=${partition.start / SECTOR_BYTES} count=${partition.size / SECTOR_BYTES}`;
    step(`.part${partition.number}`, (input, output) => [`dd if=${input} of=${output} ${range}`]);
  }
  step(kind === 'archive' ? '.files' : '.raw', recipe);
  const result = kind === 'archive' ? `the right file in ${current}` : current;
  const lead = saved === undefined ? 'Convert it' : `Save it as ${saved}, convert that`;
  return [`${lead}, and give powercut ${result}:`, ...commands.map((command) => `  ${command}`)].join('\n');
}

/** A path as one word of any POSIX shell, which no tool takes for an option or for a protocol such as "nbd:". */
export function pathWord(path: string): string {
  const plain = isAbsolute(path) || !/^-|:/.test(path) ? path : `./${path}`;
  return shellWord(plain);
}

/** It needs no quotes. */
function stemOf(path: string): string {
  const stem = parse(path).name.replace(/[^\w.-]+/g, '_');
  return stem.replace(/^[.-]+/, '').slice(0, MAX_STEM_LENGTH) || SAVED_AS;
}

/** Nothing has this name yet, so neither the input nor any other file is overwritten. */
function freeName(stem: string, suffix: string): string {
  for (let attempt = 1; ; attempt++) {
    const name = attempt === 1 ? `${stem}${suffix}` : `${stem}-${attempt}${suffix}`;
    try {
      lstatSync(name);
    } catch {
      return name;
    }
  }
}
