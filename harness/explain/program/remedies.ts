/** The changes that could make a program safe. Each is a small pure function from calls to calls. */

import { posix } from 'node:path';
import { allowsWrites } from '../../../engine/fs/calls.ts';
import type { CauseName } from '../../../reports/app-report.generated.ts';
import { atOnce, type Work } from '../../pacing.ts';
import { isChange } from '../../record/program/effects.ts';
import type { MemoryDisk } from '../../record/program/memory-disk.ts';
import type { MemoryFile } from '../../record/program/memory-file.ts';
import { type Effects, findEffects, isCall, type Program, type Step } from '../../record/program/program.ts';
import { seriesOfStores } from '../../record/program/stores.ts';
import { resolvePath } from '../../record/traced/paths.ts';

/** A change at one place of the run. Steps are given by their indexes. */
export interface Edit {
  readonly cause: CauseName;
  /** The step that it is about, and the file or directory. */
  readonly step: number;
  readonly path: string;
  /** For an fsync of a file: the rename that it has to come before. */
  readonly before?: number;
  /** Nothing that matters lies between, so just before the rename is as good a place. */
  readonly isAdjacent?: boolean;
  /** For an fsync of a directory after a rename that another edit adds: that edit's step. Without it, this does nothing. */
  readonly needs?: number;
  /** For a name that is kept: the step that made it again. */
  readonly remakes?: number;
  /** Puts steps in the place of each that it changes, or with `follows`, after it. */
  readonly steps: ReadonlyMap<number, readonly Step[]>;
  /** It only adds syncs, which can take crash states away but never add one. */
  readonly follows: boolean;
}

/** The edits that one change to the source would make: a line in a loop is mended once. */
export type Remedy = readonly Edit[];

/** Far from the descriptors of any recorder. */
const OWN_FD = 2 ** 31 - 1;
/** A temporary file begins as a copy of the old one, and a long log would be copied for every line. */
const MOST_COPIED_BYTES = 2 ** 26;

/** What a step found. */
interface Scene {
  /** The file of its descriptor, and a path of that with no symlink at its end. */
  readonly file: MemoryFile | undefined;
  readonly path: string | undefined;
  /** For an open: what was there. */
  readonly old: MemoryFile | undefined;
}

function sceneOf(disk: MemoryDisk, step: Step, paths: Map<number, string>): Scene {
  const targetOf = (path: string): string | undefined => disk.find(path, false)?.target || undefined;
  if (step.op === 'open') paths.set(step.fd, targetOf(step.path) ? resolvePath(step.path, true, targetOf) : step.path);
  const fd = isCall(step) && 'fd' in step ? step.fd : undefined;
  const found =
    step.op === 'open' ? disk.find(step.path, true) : 'from' in step ? disk.find(step.from, false) : undefined;
  const writes = step.op === 'open' && allowsWrites(step.flags);
  return {
    file: (fd === undefined ? undefined : disk.fileOf(fd)) ?? found,
    path: fd === undefined ? undefined : paths.get(fd),
    old: writes ? found?.copy() : undefined,
  };
}

/** Hidden, since a check may go through all that a glob finds. */
function temporaryFor(path: string, step: number): string {
  return posix.join(posix.dirname(path), `.${posix.basename(path)}.${step}.tmp`);
}

function syncOfPath(path: string): Step[] {
  return [
    { op: 'open', path, fd: OWN_FD, flags: [] },
    ...(['fsync', 'close'] as const).map((op) => ({ op, fd: OWN_FD })),
  ];
}

class Survey {
  readonly effects: Effects['run'];
  readonly run: Program['run'];
  /** The ids of the files that are mapped or preallocated. A temporary file in the place of one would be neither. */
  readonly irreplaceable = new Set<number>();

  constructor(
    program: Program,
    effects: Effects,
    /** By step of the run. */ readonly scenes: readonly Scene[],
    /** No sync covers more than its own file or directory. */ readonly isPortable: boolean,
  ) {
    this.effects = effects.run;
    this.run = program.run;
    for (const ofStep of effects.setup)
      for (const effect of ofStep) if (effect.kind === 'range') this.irreplaceable.add(effect.node.id);
    for (const [index, { op }] of this.run.entries()) {
      const { file } = this.scenes[index];
      if (file && (op === 'store' || op === 'msync' || op === 'fallocate')) this.irreplaceable.add(file.id);
    }
  }

  /** The first step after this one that a crash could tell from its absence. */
  nextAfter(index: number): number {
    let next = index + 1;
    const matters = (): boolean =>
      this.run[next].op === 'mark' ||
      this.run[next].op === 'store' ||
      this.effects[next].some((each) => isChange(each) || each.kind === 'sync');
    while (next < this.run.length && !matters()) next++;
    return next;
  }
}

/** The calls that change a file through its descriptor. An open does if it truncates. */
const CHANGES_FILE = ['open', 'pwrite', 'store', 'ftruncate', 'fallocate', 'fsetattr', 'fxattr'] as const;

function changesFile(step: Step): step is Step & { op: (typeof CHANGES_FILE)[number] } {
  return CHANGES_FILE.some((op) => op === step.op);
}

/** Whether the next call on the same file belongs with this one, so that a sync between them is unlikely to be missing. */
function goesOn(step: Step, next: Step): boolean {
  if (next.op === 'fsync') return true;
  if (step.op === 'fxattr' || step.op === 'fsetattr') return next.op !== 'fdatasync' && next.op !== 'msync';
  if (next.op === 'fdatasync') return true;
  // An msync may cover another range, and a program can need an order among its stores and the ranges that it clears.
  if ([step, next].some((each) => each.op === 'store' || each.op === 'msync' || clears(each))) return false;
  return step.op !== 'pwrite' || next.op !== 'pwrite' || next.offset === step.offset + step.data.length;
}

function clears(step: Step): boolean {
  return step.op === 'fallocate' && (step.flags ?? []).some((flag) => flag !== 'FALLOC_FL_KEEP_SIZE');
}

/** An fsync of a file, wherever the program turns from writing it to something else. */
function* fileSyncs(survey: Survey): Generator<Edit> {
  const { run, scenes, effects } = survey;
  /** By file: the next rename or link of it. */
  const renames = new Map<MemoryFile | undefined, number>();
  /** By step, the end of its series of stores. Nothing can come within one. Each file counts once there. */
  const seriesEnds = new Map<number, number>();
  for (const { first, last } of seriesOfStores(run)) {
    const stores = new Map(scenes.slice(first, last + 1).map(({ file }, at) => [file, first + at]));
    for (const store of stores.values()) seriesEnds.set(store, last);
  }
  for (let own = run.length - 1; own >= 0; own--) {
    const [step, { file, path = '' }] = [run[own], scenes[own]];
    const index = step.op === 'store' ? seriesEnds.get(own) : own;
    if (index === undefined) continue;
    if (step.op === 'rename' || step.op === 'link') renames.set(file, index);
    if (step.op === 'fsync' || step.op === 'fdatasync') renames.delete(file);
    if (step.op === 'mark') renames.clear();
    if (!changesFile(step) || effects[index].at(-1)?.kind === 'sync') continue;
    if (step.op === 'open' && !effects[index].some(({ kind }) => kind === 'truncate')) continue;
    const at = survey.nextAfter(index);
    const next: Step | undefined = run[at];
    // Where a truncate or a mode persists apart from the data, no later write or fdatasync stands in for its sync.
    const isApart = survey.isPortable && step.op !== 'pwrite' && step.op !== 'store';
    if (!isApart && next !== undefined && 'fd' in next && scenes[at].file === file && goesOn(step, next)) continue;
    const before = renames.get(file);
    const steps = new Map([[index, [{ op: 'fsync', fd: step.fd } as const]]]);
    yield {
      cause: before === undefined ? 'data-not-synced' : 'renamed-before-sync',
      step: index,
      path,
      before,
      isAdjacent: before === at,
      steps,
      follows: true,
    };
  }
}

/** An fsync of a directory after each change to its names, or to what a path says of a file in it. */
function* directorySyncs({ run, effects, scenes, isPortable }: Survey): Generator<Edit> {
  for (const [index, step] of run.entries()) {
    const syncOf = (cause: CauseName, path: string): Edit => ({
      cause,
      step: index,
      path,
      steps: new Map([[index, syncOfPath(path)]]),
      follows: true,
    });
    const setsAttribute = step.op === 'setattr' || step.op === 'xattr';
    if (setsAttribute && (isPortable || step.op === 'xattr')) {
      if (effects[index].some((effect) => effect.kind === 'inode' && effect.node.type !== 'symlink'))
        yield syncOf('data-not-synced', step.path);
    } else if (setsAttribute || effects[index].some(({ kind }) => kind === 'name')) {
      const paths =
        'to' in step
          ? [step.to, ...(isPortable && step.op !== 'link' ? [step.from] : [])]
          : [scenes[index].path ?? (step as { path: string }).path];
      for (const path of new Set(paths.map(posix.dirname))) yield syncOf('directory-not-synced', path);
    }
  }
}

/** All that is written between an open and its close goes to a temporary file, which is synced and renamed. */
function* rewrites({ run, scenes, irreplaceable }: Survey): Generator<Edit> {
  const uses = new Map<number, number[]>();
  for (const [index, step] of run.entries()) {
    if (step.op === 'open') uses.set(step.fd, [index]);
    else if (step.op === 'pwrite' || step.op === 'ftruncate') uses.get(step.fd)?.push(index);
  }
  const moved = new Set(
    run.flatMap((step, index) => (step.op === 'rename' || step.op === 'link' ? [scenes[index].file] : [])),
  );
  let copied = 0;
  for (const [fd, [first, ...writes]] of uses) {
    const [step, { old, path = '' }, last] = [run[first], scenes[first], writes.at(-1)];
    if (step.op !== 'open' || last === undefined || (old === undefined && moved.has(scenes[last].file))) continue;
    if (irreplaceable.has(scenes[last].file?.id ?? -1)) continue;
    const kept = old !== undefined && !step.flags.includes('O_TRUNC') && old.size > 0 ? old : undefined;
    copied += kept?.size ?? 0;
    if (copied > MOST_COPIED_BYTES) return;
    const temporary = temporaryFor(path, first);
    const { mode, owner } = old === undefined ? step : { mode: old.mode, owner: { uid: old.uid, gid: old.gid } };
    const opening: Step[] = [{ ...step, path: temporary, flags: ['O_RDWR', 'O_CREAT'], mode, owner }];
    for (const [name, value] of Object.entries(old?.xattrs ?? {})) opening.push({ op: 'fxattr', fd, name, value });
    if (kept !== undefined) opening.push({ op: 'pwrite', fd, offset: 0, data: kept.read(0, kept.size) });
    const closing: Step[] = [run[last], { op: 'fsync', fd }, { op: 'rename', from: temporary, to: path }];
    const appends = writes.every((index) => run[index].op === 'pwrite' && run[index].offset >= (old?.size ?? 0));
    const cause =
      old === undefined || (appends && !step.flags.includes('O_TRUNC')) ? 'partly-written' : 'overwritten-in-place';
    const steps = new Map([
      [first, opening],
      [last, closing],
    ]);
    yield { cause, step: first, path, steps, follows: false };
    const synced = new Map([[last, syncOfPath(posix.dirname(path))]]);
    yield {
      cause: 'directory-not-synced',
      step: last,
      path: posix.dirname(path),
      needs: first,
      steps: synced,
      follows: true,
    };
  }
}

/** A move to another directory can lose both names. A link that is synced before the old name goes cannot. */
function* linkedMoves({ run, effects, scenes, isPortable }: Survey): Generator<Edit> {
  for (const [index, step] of isPortable ? run.entries() : []) {
    if (
      step.op !== 'rename' ||
      scenes[index].file?.type === 'dir' ||
      effects[index].some(({ kind }) => kind === 'replace')
    )
      continue;
    const path = posix.dirname(step.to);
    if (path === posix.dirname(step.from)) continue;
    const moved: Step[] = [{ ...step, op: 'link' }, ...syncOfPath(path), { op: 'unlink', path: step.from }];
    yield { cause: 'directory-not-synced', step: index, path, steps: new Map([[index, moved]]), follows: false };
  }
}

/** Makes a name under a temporary one, and renames it into place. */
function throughTemporary(step: Step & { op: 'link' | 'symlink' }): Step[] {
  const to = step.op === 'link' ? step.to : step.path;
  const from = temporaryFor(to, 0);
  return [step.op === 'link' ? { ...step, to: from } : { ...step, path: from }, { op: 'rename', from, to }];
}

/** A name that is removed, or moved aside, and then made again stays until its successor is renamed over it. */
function* keptNames(survey: Survey): Generator<Edit> {
  const { run, scenes } = survey;
  const written = new Map(
    [...rewrites(survey)].flatMap(({ follows, step, steps }) => (follows ? [] : [[step, steps] as const])),
  );
  const removals = new Map<string, number>();
  for (const [index, step] of run.entries()) {
    const makes = step.op === 'rename' || step.op === 'link' || step.op === 'symlink' || written.has(index);
    const path = posix.normalize(!makes ? '' : 'to' in step ? step.to : (step as { path: string }).path);
    const at = removals.get(path);
    removals.delete(path);
    if (at !== undefined) {
      const removal = run[at];
      const steps = new Map(written.get(index));
      if (step.op === 'link' || step.op === 'symlink')
        steps.set(index, throughTemporary(step as Step & { op: 'link' }));
      steps.set(at, removal.op === 'rename' ? throughTemporary({ ...removal, op: 'link' }) : []);
      yield { cause: 'removed-before-replaced', step: at, path, steps, follows: false, remakes: index };
    }
    if (step.op === 'unlink') removals.set(posix.normalize(step.path), index);
    if (step.op === 'rename' && scenes[index].file?.type !== 'dir') removals.set(posix.normalize(step.from), index);
  }
}

/** Without source lines, names that differ only in their numbers or hashes are taken to come from one line. */
export function shapeOfName(path: string): string {
  return path.replace(/\b[\da-f]{2,}\b|\d+|(?<=[_.-])[A-Za-z\d]{6}$/g, '#');
}

function siteOf({ cause, step, path, steps, follows }: Edit, survey: Survey): string {
  const { run } = survey;
  const { op, source, library } = run[step];

  const following = cause === 'data-not-synced' && source === undefined ? run[survey.nextAfter(step)]?.op : '';
  return JSON.stringify([cause, op, follows, steps.size, source, library, shapeOfName(path), following]);
}

export function remediesFor(program: Program, isPortable = false): Remedy[] {
  return atOnce(findRemedies(program, isPortable));
}

/** The earliest first. */
export function* findRemedies(program: Program, isPortable: boolean): Work<Remedy[]> {
  const paths = new Map(program.setup.flatMap((step) => (step.op === 'open' ? [[step.fd, step.path] as const] : [])));
  const scenes: Scene[] = [];
  const effects = yield* findEffects(program, (disk, step) => scenes.push(sceneOf(disk, step, paths)));
  const survey = new Survey(program, effects, scenes, isPortable);
  const edits: Edit[] = [];
  for (const find of [fileSyncs, directorySyncs, rewrites, keptNames, linkedMoves]) {
    for (const edit of find(survey)) {
      edits.push(edit);
      yield;
    }
  }
  const sites = new Map<string, Edit[]>();
  for (const edit of edits.sort((left, right) => left.step - right.step)) {
    const site = siteOf(edit, survey);
    const others = sites.get(site) ?? [];
    others.push(edit);
    sites.set(site, others);
    yield;
  }
  return [...sites.values()];
}

export function isSync([{ follows }]: Remedy): boolean {
  return follows;
}

export function mended(program: Program, remedies: readonly Remedy[]): Program {
  const parts = program.run.map((step): readonly Step[] => [step]);
  const edits = remedies.flat().sort((left, right) => Number(left.follows) - Number(right.follows));
  const rewritten = new Set(edits.flatMap(({ follows, step, remakes = step }) => (follows ? [] : remakes)));
  for (const { steps, follows, needs } of edits) {
    if (needs !== undefined && !rewritten.has(needs)) continue;
    for (const [index, given] of steps) parts[index] = follows ? [...parts[index], ...given] : given;
  }
  const run = parts.flatMap((part, index) =>
    part.map((step, at) => {
      if (!isCall(step) || !step.overlaps) return step;
      const during = [part.slice(at + 1), ...parts.slice(index + 1, index + 1 + step.overlaps)];
      return { ...step, overlaps: during.flat().length };
    }),
  );
  return { ...program, run, disk: undefined };
}
