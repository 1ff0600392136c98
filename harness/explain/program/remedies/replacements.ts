/** The remedies that change how a file or a name comes into place. */
import { posix } from 'node:path';
import type { MemoryFile } from '../../../record/program/memory-file.ts';
import type { Step } from '../../../record/program/program.ts';
import type { Edit } from './edit.ts';
import type { Survey } from './survey.ts';
import { syncOfPath } from './syncs.ts';

/** One open of a file, and the steps that write or truncate through it. */
export interface Use {
  readonly opening: Step & { op: 'open' };
  readonly first: number;
  readonly writes: number[];
  /** It was synced, and then written again. */
  syncedBetween: boolean;
}

/** Hidden, since a check may go through all that a glob finds. */
function temporaryFor(path: string, step: number): string {
  return posix.join(posix.dirname(path), `.${posix.basename(path)}.${step}.tmp`);
}

function usesIn({ run, effects }: Survey): Use[] {
  const [uses, open, synced] = [[] as Use[], new Map<number, Use>(), new Set<Use>()];
  for (const [index, step] of run.entries()) {
    if (step.op === 'open') {
      uses.push({ opening: step, first: index, writes: [], syncedBetween: false });
      open.set(step.fd, uses[uses.length - 1]);
    }
    const use = 'fd' in step ? open.get(step.fd ?? -1) : undefined;
    if (use === undefined) continue;
    if (step.op === 'pwrite' || step.op === 'ftruncate') {
      use.writes.push(index);
      use.syncedBetween ||= synced.has(use);
    }
    if (/sync$/.test(step.op) && effects[index].length > 0 && use.writes.some((at) => run[at].op === 'pwrite'))
      synced.add(use);
  }
  return uses.filter(({ writes }) => writes.length > 0);
}

/** A new file that gets one append and nothing else can be a log or a file that is written whole. */
export function mayBeLog({ opening: { flags } }: Use): boolean {
  return flags.includes('O_APPEND') && !flags.includes('O_TRUNC') && !flags.includes('O_EXCL');
}

/** Whether it gives its file all of its content in one go. A log grows piece by piece, and a database is changed in parts. */
function writesWhole(use: Use, { run, scenes }: Survey): boolean {
  const { first, writes, syncedBetween } = use;
  const { flags } = use.opening;
  const { old } = scenes[first];
  const pieces = writes.map((index) => run[index]).filter((step) => step.op === 'pwrite');
  const start = run[writes[0]];
  const isEmptied = flags.includes('O_TRUNC') || (start.op === 'ftruncate' && start.size === 0);
  if (syncedBetween || (mayBeLog(use) && !isEmptied && (old !== undefined || pieces.length > 1))) return false;
  const isMarkedBetween = run.slice(writes[0], writes.at(-1)).some(({ op }) => op === 'mark');
  if (old === undefined && isMarkedBetween) return false;
  if (isEmptied || flags.includes('O_EXCL')) return true;
  let end = 0;
  for (const { offset, data } of pieces) end = offset === end ? end + data.length : Number.NaN;
  const last = run[writes[writes.length - 1]];
  const reaches = end >= (old?.size ?? 0) || (last.op === 'ftruncate' && last.size === end);
  // A small database can have all its pages written in order.
  return reaches && pieces.length > 0 && (pieces.length === 1 || !flags.includes('O_RDWR'));
}

/** The uses that write a file whole, unless the run also changes that file in parts. */
export function wholeWrites(survey: Survey): Use[] {
  const uses = usesIn(survey).map((use) => ({
    use,
    file: survey.scenes[use.writes[0]].file,
    isWhole: writesWhole(use, survey),
  }));
  const inParts = new Set(uses.flatMap(({ file, isWhole }) => (isWhole ? [] : file)));
  return uses.flatMap(({ use, file }) => (inParts.has(file) || survey.irreplaceable.has(file?.id ?? -1) ? [] : use));
}

/** All that is written between an open and its close goes to a temporary file, which is synced and then gets the real name. */
export function* rewrites(survey: Survey, keepsExclusive = true): Generator<Edit> {
  const { run, scenes } = survey;
  const moved = new Set<MemoryFile | undefined>(
    run.flatMap((step, index) => (step.op === 'rename' || step.op === 'link' ? [scenes[index].file] : [])),
  );
  for (const { opening: step, first, writes } of wholeWrites(survey)) {
    const [{ old, path = '' }, last, { fd }] = [scenes[first], writes[writes.length - 1], step];
    if (old === undefined && moved.has(scenes[last].file)) continue;
    // Its other hard links would keep the old content.
    if (old !== undefined && old.links > 1) continue;
    const [temporary, isExclusive] = [temporaryFor(path, first), keepsExclusive && step.flags.includes('O_EXCL')];
    const { mode, owner } = old === undefined ? step : { mode: old.mode, owner: { uid: old.uid, gid: old.gid } };
    const opening: Step[] = [{ ...step, path: temporary, flags: ['O_RDWR', 'O_CREAT'], mode, owner }];
    for (const [name, value] of Object.entries(old?.xattrs ?? {})) opening.push({ op: 'fxattr', fd, name, value });
    const naming: Step[] = isExclusive
      ? [
          { op: 'link', from: temporary, to: path },
          { op: 'unlink', path: temporary },
        ]
      : [{ op: 'rename', from: temporary, to: path }];
    const steps = new Map<number, Step[]>([
      [first, opening],
      [last, [run[last], { op: 'fsync', fd }, ...naming]],
    ]);
    const cause = old === undefined ? 'partly-written' : 'overwritten-in-place';
    yield { cause, step: first, path, steps, follows: false, isExclusive };
    const synced = new Map([[last, syncOfPath(posix.dirname(path))]]);
    yield {
      cause: 'directory-not-synced',
      step: last,
      path: posix.dirname(path),
      needs: first,
      steps: synced,
      follows: true,
      isExclusive,
    };
  }
}

/** A move to another directory can lose both names. A link that is synced before the old name goes cannot. */
export function* linkedMoves({ run, effects, scenes, isPortable }: Survey): Generator<Edit> {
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
export function* keptNames(survey: Survey): Generator<Edit> {
  const { run, scenes } = survey;
  const written = new Map(
    [...rewrites(survey, false)].flatMap(({ follows, step, steps }) => (follows ? [] : [[step, steps] as const])),
  );
  const removed = new Set(survey.effects.flat().flatMap(({ kind, node }) => (kind === 'evict' ? node.id : [])));
  // A lock is taken with O_EXCL and given up again. An editor may use that flag too, but its file stays.
  const isLock = (step: Step, index: number): boolean =>
    step.op === 'open' &&
    step.flags.includes('O_EXCL') &&
    removed.has(survey.effects[index].find(({ kind }) => kind === 'name')?.node?.id ?? -1);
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
      if (!isLock(step, index))
        yield { cause: 'removed-before-replaced', step: at, path, steps, follows: false, remakes: index };
    }
    if (step.op === 'unlink') removals.set(posix.normalize(step.path), index);
    if (step.op === 'rename' && scenes[index].file?.type !== 'dir') removals.set(posix.normalize(step.from), index);
  }
}
