/** Reads j-lang, the workload language of CrashMonkey's generator ACE. */

import type { FallocateFlag, OpenFlag } from '../../engine/fs/calls.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { findProblem, MAX_CALLS } from '../../workloads/limits.ts';
import type { Workload, WorkloadCall } from '../../workloads/workload.ts';
import { didYouMean } from './spelling.ts';
import { linesOf } from './text.ts';
import { quote, validate } from './validate.ts';

const SECTION = /^#[ \t]*(define|declare|setup|run)$/i;

/** Each operation's arguments. Those in brackets may be left out, and mean nothing here. */
const USAGE: Record<string, string> = {
  mkdir: 'PATH [MODE]',
  opendir: 'PATH [MODE]',
  open: 'PATH FLAGS [MODE]',
  close: 'PATH',
  write: 'PATH OFFSET LENGTH',
  dwrite: 'PATH OFFSET LENGTH',
  mmapwrite: 'PATH OFFSET LENGTH',
  falloc: 'PATH MODE OFFSET LENGTH',
  truncate: 'PATH SIZE',
  link: 'PATH PATH',
  symlink: 'PATH PATH',
  rename: 'PATH PATH',
  unlink: 'PATH',
  remove: 'PATH',
  rmdir: 'PATH',
  fsetxattr: 'PATH',
  removexattr: 'PATH',
  mknod: 'PATH [MODE] [DEVICE]',
  fsync: 'PATH',
  fdatasync: 'PATH',
  sync: '',
  checkpoint: '[RESULT]',
  none: '',
};

const MAX_LINE = 65_536;
/** A call names at most two. */
const MAX_PATHS = 2 * MAX_CALLS;

/** The name of the root. */
const ROOT = 'test';

export function looksLikeAce(text: string): boolean {
  return !text.trimStart().startsWith('{') && /^[^\S\n]*#[ \t]*(define|run|J2-Lang)[^\S\n]*$/im.test(text);
}

export function parseAce(name: string, text: string): Workload {
  const parts = { setup: [] as WorkloadCall[], run: [] as WorkloadCall[] };
  const lines = { setup: [] as number[], run: [] as number[] };
  const translator = new Translator();
  const seen = new Set<string>();
  let section: string | undefined;
  for (const [raw, number] of linesOf(text)) {
    const line = raw.trim();
    try {
      const header = SECTION.exec(line)?.[1].toLowerCase();
      if (header !== undefined) {
        if (seen.has(header)) throw new InputError(`a second "# ${header}" section. A file holds one workload.`);
        seen.add(header);
        section = header;
      } else if (/^#\s*J2-Lang$/i.test(line)) {
        throw new InputError('this is J2-lang, a template for many workloads. Have ACE generate j-lang files.');
      } else if (line === '' || line.startsWith('#')) continue;
      else if (line.length > MAX_LINE)
        throw new InputError(`the line is longer than the limit of ${MAX_LINE} characters.`);
      else if (section === undefined) throw new InputError(`expected "# define", not ${quote(line)}.`);
      else if (section === 'define') translator.define(line);
      else if (section === 'setup' || section === 'run') {
        for (const call of translator.translate(line)) {
          parts[section].push(call);
          lines[section].push(number);
        }
        if (parts.setup.length + parts.run.length > MAX_CALLS) break;
      } else if (/\s/.test(line)) throw new InputError(`${quote(line)} is not a variable. Is "# run" missing?`);
    } catch (error) {
      throw error instanceof InputError ? new InputError(`${name}:${number}: ${error.message}`) : error;
    }
  }
  const workload = { ...(parts.setup.length > 0 ? { setup: parts.setup } : {}), processes: [parts.run] };
  const problem = validate('workload', workload) ?? findProblem(workload);
  if (problem !== undefined) {
    const [part, first, second] = problem.path;
    const line = part === 'setup' ? lines.setup[Number(first)] : lines.run[Number(second)];
    throw new InputError(`${name}:${line}: ${problem.message}`);
  }
  if (!seen.has('run')) throw new InputError(`${name} has no "# run" section.`);
  return workload;
}

class Translator {
  private readonly paths = new Map([[ROOT, '/']]);
  /** As in ACE's C++, a descriptor goes by the name that it was opened under, whatever is renamed later. */
  private readonly descriptors = new Map<string, number>();
  private readonly maybeDirectories = new Set(['/']);

  define(line: string): void {
    const name = line.replaceAll('/', '');
    if (name === '' || /\s/.test(line)) throw new InputError(`${quote(line)} is not a path. Is "# run" missing?`);
    const path = name === ROOT ? '/' : `/${line.replace(/^\/+|\/+$/g, '')}`;
    const earlier = this.paths.get(name) ?? path;
    if (earlier !== path) throw new InputError(`${quote(line)} and ${quote(earlier.slice(1))} share one name.`);
    if (this.paths.set(name, path).size > MAX_PATHS)
      throw new InputError(`more than the limit of ${MAX_PATHS} paths are defined.`);
  }

  translate(line: string): WorkloadCall[] {
    const [op, ...words] = line
      .split('|')
      .map((piece) => piece.trim())
      .join('|')
      .split(/\s+/);
    if (!Object.hasOwn(USAGE, op))
      throw new InputError(`unknown operation ${quote(op)}. ${didYouMean(op, Object.keys(USAGE))}`);
    const wanted = USAGE[op].split(' ').filter(Boolean);
    if (words.length > wanted.length || words.length < wanted.filter((word) => !word.startsWith('[')).length)
      throw new InputError(`expected "${[op, ...wanted].join(' ')}", not ${quote(line)}.`);
    // Every moment is a crash point already.
    if (op === 'none' || op === 'checkpoint') return [];
    return op === 'sync' ? [{ op }] : this.callsOn(op, this.pathOf(words[0]), words.slice(1));
  }

  private callsOn(op: string, path: string, [first, second, third]: string[]): WorkloadCall[] {
    const fd = (): number => this.descriptorOf(path);
    const write = (): WorkloadCall & { op: 'pwrite' } => ({
      op: 'pwrite',
      fd: fd(),
      offset: integer(first),
      length: integer(second),
    });
    switch (op) {
      case 'mkdir':
        this.maybeDirectories.add(path);
        return [{ op, path }];
      case 'opendir':
        return [{ op: 'open', path, fd: fd(), flags: ['O_RDONLY', 'O_DIRECTORY'] }];
      case 'open':
        // The schema checks the names.
        return [{ op, path, fd: fd(), flags: first.split('|') as OpenFlag[] }];
      case 'close':
      case 'fsync':
      case 'fdatasync':
        return [{ op, fd: fd() }];
      case 'write':
        return [write()];
      case 'mmapwrite':
        return [{ ...write(), wait: true }];
      case 'dwrite':
        // ACE opens the file anew, with O_DIRECT and O_SYNC, and leaves it closed.
        return [
          { op: 'open', path, fd: fd(), flags: ['O_RDWR', 'O_SYNC'] },
          { ...write(), wait: true },
          { op: 'close', fd: fd() },
        ];
      case 'falloc': {
        const flags = first.split('|').filter((flag) => flag !== '0') as FallocateFlag[];
        return [{ op: 'fallocate', fd: fd(), offset: integer(second), length: integer(third), flags }];
      }
      case 'truncate':
        return [{ op, path, size: integer(first) }];
      case 'link':
      case 'rename':
        if (this.maybeDirectories.has(path)) this.maybeDirectories.add(this.pathOf(first));
        return [{ op, from: path, to: this.pathOf(first) }];
      case 'symlink':
        return [{ op, target: path, path: this.pathOf(first) }];
      case 'unlink':
      case 'rmdir':
        return [{ op, path }];
      case 'remove':
        // The C library tries one and then the other.
        return this.mayBeDirectory(path)
          ? [
              { op: 'unlink', path },
              { op: 'rmdir', path },
            ]
          : [{ op: 'unlink', path }];
      default:
        return [{ op: 'unsupported', name: op }];
    }
  }

  /** A directory keeps its last name when one above it is renamed. */
  private mayBeDirectory(path: string): boolean {
    const lastName = path.slice(path.lastIndexOf('/'));
    return [...this.maybeDirectories].some((directory) => directory.endsWith(lastName));
  }

  private pathOf(word: string): string {
    const path = this.paths.get(word.replaceAll('/', ''));
    if (path !== undefined) return path;
    throw new InputError(`${quote(word)} is not listed under "# define". ${didYouMean(word, [...this.paths.keys()])}`);
  }

  private descriptorOf(path: string): number {
    const fd = this.descriptors.get(path) ?? this.descriptors.size;
    this.descriptors.set(path, fd);
    return fd;
  }
}

function integer(word: string): number {
  if (!/^-?\d{1,15}$/.test(word)) throw new InputError(`${quote(word)} is not a whole number.`);
  return Number(word);
}
