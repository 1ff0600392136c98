/** The fsyncs that a program may lack. */
import { posix } from 'node:path';
import type { CauseName } from '../../../../reports/app-report.generated.ts';
import type { MemoryFile } from '../../../record/program/memory-file.ts';
import type { Step } from '../../../record/program/program.ts';
import { seriesOfStores } from '../../../record/program/stores.ts';
import type { Edit } from './edit.ts';
import type { Survey } from './survey.ts';

/** Far from the descriptors of any recorder. */
const OWN_FD = 2 ** 31 - 1;

export function syncOfPath(path: string): Step[] {
  return [
    { op: 'open', path, fd: OWN_FD, flags: [] },
    ...(['fsync', 'close'] as const).map((op) => ({ op, fd: OWN_FD })),
  ];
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

/** The steps at which the file that they are about has data that no sync has covered. */
function stepsWithUnsyncedData({ effects }: Survey): Set<number> {
  const [steps, unsynced] = [new Set<number>(), new Set<number>()];
  for (const [index, ofStep] of effects.entries()) {
    for (const { kind, node } of ofStep) {
      if (kind === 'page') unsynced.add(node.id);
      if (kind === 'sync') node === undefined ? unsynced.clear() : unsynced.delete(node.id);
      if (kind === 'inode' && unsynced.has(node.id)) steps.add(index);
    }
  }
  return steps;
}

/** An fsync of a file, wherever the program turns from writing it to something else. */
export function* fileSyncs(survey: Survey): Generator<Edit> {
  const { run, scenes, effects } = survey;
  /** By file: the next rename or link of it. */
  const renames = new Map<MemoryFile | undefined, number>();
  /** By step, the end of its series of stores. Nothing can come within one. Each file counts once there. */
  const seriesEnds = new Map<number, number>();
  for (const { first, last } of seriesOfStores(run)) {
    const stores = new Map(scenes.slice(first, last + 1).map(({ file }, at) => [file, first + at]));
    for (const store of stores.values()) seriesEnds.set(store, last);
  }
  const unsynced = stepsWithUnsyncedData(survey);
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
      hasData: unsynced.has(index),
      steps,
      follows: true,
    };
  }
}

/** An fsync of a directory after each change to its names, or to what a path says of a file in it. */
export function* directorySyncs(survey: Survey): Generator<Edit> {
  const { run, effects, scenes, isPortable } = survey;
  const unsynced = stepsWithUnsyncedData(survey);
  for (const [index, step] of run.entries()) {
    const syncOf = (cause: CauseName, path: string): Edit => ({
      cause,
      step: index,
      path,
      hasData: unsynced.has(index),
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

export function* syncAfterKill({ program: { recovery, dir } }: Survey): Generator<Edit> {
  if (recovery?.after !== 'kill' || recovery.step === 0) return;
  const step = recovery.step - 1;
  const steps = new Map<number, Step[]>([[step, [{ op: 'sync' }]]]);
  yield { cause: 'data-not-synced', step, path: dir, steps, follows: true, isAfterKill: true };
}
