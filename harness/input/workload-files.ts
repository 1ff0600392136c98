/** Turns what --workload names into workloads: built-in names, files in either format, and folders of them. */

import { readdirSync, realpathSync, type Stats, statSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { type Format, SMALL_EXT3 } from '../../engine/fs/calls.ts';
import { InputError } from '../../engine/sim/errors.ts';
import { builtInWorkloads } from '../../workloads/built-in.ts';
import type { WorkloadLimits } from '../../workloads/limits.ts';
import { findProblem } from '../../workloads/limits.ts';
import { countCalls, type Workload } from '../../workloads/workload.ts';
import { looksLikeAce, parseAce } from './ace.ts';
import { Document, type KeyPath, LIMITS } from './document.ts';
import { withFile } from './file-error.ts';
import { didYouMean } from './spelling.ts';
import { readText } from './text.ts';

export interface NamedWorkload {
  name: string;
  workload: Workload;
  /** The file that it came from. */
  path?: string;
  isBuiltIn?: boolean;
}

const MAX_WORKLOAD_FILES = 200_000;

/** What lies beside workloads in a folder without being one. */
const BYSTANDER = /^\.|^(readme|licen[cs]e|copying|notice)\b|^(thumbs\.db|desktop\.ini)$|\.md$/i;

/** Checks what the schema cannot, with the line of any error. `at` leads to the workload within its document. */
export function checkWorkload(document: Document, at: KeyPath, workload: Workload, limits?: WorkloadLimits): void {
  const problem = findProblem(workload, limits);
  if (problem !== undefined) throw document.errorAt([...at, ...problem.path], problem.message);
}

/** The content decides the format, whatever the file is called. */
export function parseWorkload(name: string, text: string): Workload {
  const workload = looksLikeAce(text) ? parseAce(name, text) : parseJson(name, text);
  // Most likely the file was cut short, and a pass would say nothing.
  if (countCalls(workload) === 0) throw new InputError(`${name} makes no calls.`);
  return workload;
}

function parseJson(name: string, text: string): Workload {
  if (!/^\s*([{[/]|$)/.test(text)) {
    throw new InputError(`${name} is not a workload: it is neither a JSON object nor j-lang with a "# run" line.`);
  }
  const document = new Document<Workload>(name, text, 'workload').validated();
  checkWorkload(document, [], document.value);
  return document.value;
}

/** In the order given, each once. Built-in ones are sized for `format`. `notice` hears of whatever in a folder is left out. */
export function loadWorkloads(
  specs: readonly string[],
  format: Format = SMALL_EXT3,
  notice: (message: string) => void = () => {},
): NamedWorkload[] {
  if (specs.length === 0) return [];
  const loader = new Loader(builtInWorkloads(format), notice);
  for (const spec of new Set(specs)) loader.addSpec(spec);
  return withUniqueNames(loader.found);
}

class Loader {
  readonly found: NamedWorkload[] = [];
  private readonly visited = new Set<string>();

  constructor(
    private readonly builtIns: ReadonlyMap<string, Workload>,
    private readonly notice: (message: string) => void,
  ) {}

  addSpec(spec: string): void {
    const stats = withFile('read', spec, () => statSync(spec, { throwIfNoEntry: false }));
    const builtIn = this.builtIns.get(spec);
    if (builtIn !== undefined) {
      if (stats !== undefined) this.notice(`${spec} is a built-in workload. For the path, write ./${spec}`);
      this.found.push({ name: spec, workload: builtIn, isBuiltIn: true });
    } else if (stats === undefined) {
      const hint = /[/\\.]/.test(spec) ? '' : ` ${didYouMean(spec, [...this.builtIns.keys()])}`;
      throw new InputError(`There is no file, folder or built-in workload named "${spec}".${hint}`);
    } else if (!stats.isDirectory()) this.addFile(spec, basename(spec), stats);
    else if (this.addFolder(spec, basename(resolve(spec)), stats) === 0)
      throw new InputError(`The folder ${spec} holds no workloads.`);
  }

  /** Links can lead to one file twice, or round in a circle. */
  private isNew(path: string, stats: Stats): boolean {
    const identity = stats.isFile() || stats.isDirectory() ? withFile('read', path, () => realpathSync(path)) : path;
    return this.visited.size < this.visited.add(identity).size;
  }

  private addFile(path: string, name: string, stats: Stats, text?: string): void {
    if (!this.isNew(path, stats)) return;
    if (this.found.length >= MAX_WORKLOAD_FILES)
      throw new InputError(`There are more than the limit of ${MAX_WORKLOAD_FILES} workload files.`);
    const workload = parseWorkload(path, text ?? readText(path, LIMITS.workload.mib));
    this.found.push({ name: workload.name || name, workload, path });
  }

  /** Returns 0 if the folder holds no workload. */
  private addFolder(folder: string, name: string, stats: Stats): number {
    if (!this.isNew(folder, stats)) return 1;
    let count = 0;
    for (const entry of inNaturalOrder(withFile('read', folder, () => readdirSync(folder)))) {
      const path = join(folder, entry);
      const isBystander = BYSTANDER.test(entry);
      const inner = withFile('read', path, () => statSync(path, { throwIfNoEntry: !isBystander }));
      const text = isBystander && inner?.isFile() ? textIfWorkload(path) : undefined;
      if (inner?.isDirectory() && !entry.startsWith('.')) count += this.addFolder(path, `${name}/${entry}`, inner);
      else if (inner?.isFile() && (!isBystander || text !== undefined)) {
        this.addFile(path, `${name}/${entry}`, inner, text);
        count++;
      } else this.notice(`Left out ${path}: ${inner?.isDirectory() ? 'a hidden folder' : 'not a workload'}.`);
    }
    return count;
  }
}

/** A workload is run even under a name such as README. */
function textIfWorkload(path: string): string | undefined {
  try {
    const text = readText(path, LIMITS.workload.mib);
    parseWorkload(path, text);
    return text;
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

/** j-lang2 before j-lang10, in every locale. */
function inNaturalOrder(names: readonly string[]): string[] {
  return names
    .map((name) => ({ name, key: `${name.replace(/\d+/g, (digits) => digits.padStart(20, '0'))}\0${name}` }))
    .sort((left, right) => (left.key < right.key ? -1 : 1))
    .map(({ name }) => name);
}

/** Files that would share a name go by their paths. */
function withUniqueNames(workloads: readonly NamedWorkload[]): NamedWorkload[] {
  const uses = new Map<string, number>();
  for (const { name } of workloads) uses.set(name, (uses.get(name) ?? 0) + 1);
  const taken = new Set<string>();
  return workloads.map((each) => {
    const wanted = uses.get(each.name) === 1 ? each.name : (each.path ?? each.name);
    let name = wanted;
    for (let number = 2; taken.has(name); number++) name = `${wanted} (${number})`;
    taken.add(name);
    return { ...each, name };
  });
}
