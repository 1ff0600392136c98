/** What each step of a run found, which is all that remedies are chosen by. */
import { allowsWrites } from '../../../../engine/fs/calls.ts';
import type { Work } from '../../../pacing.ts';
import { isChange } from '../../../record/program/effects.ts';
import type { MemoryDisk } from '../../../record/program/memory-disk.ts';
import type { MemoryFile } from '../../../record/program/memory-file.ts';
import { type Effects, findEffects, isCall, type Program, type Step } from '../../../record/program/program.ts';
import { resolvePath } from '../../../record/traced/paths.ts';

/** What a step found. */
interface Scene {
  /** The file of its descriptor, and a path of that with no symlink at its end. */
  readonly file: MemoryFile | undefined;
  readonly path: string | undefined;
  /** For an open or a truncate: what was there. */
  readonly old: MemoryFile | undefined;
  /** The file's size before the step. */
  readonly size: number;
}

function sceneOf(disk: MemoryDisk, step: Step, paths: Map<number, string>): Scene {
  const targetOf = (path: string): string | undefined => disk.find(path, false)?.target || undefined;
  if (step.op === 'open') paths.set(step.fd, targetOf(step.path) ? resolvePath(step.path, true, targetOf) : step.path);
  const fd = isCall(step) && 'fd' in step ? step.fd : undefined;
  const found =
    step.op === 'open' ? disk.find(step.path, true) : 'from' in step ? disk.find(step.from, false) : undefined;
  const writes = step.op === 'open' && allowsWrites(step.flags);
  const file = (fd === undefined ? undefined : disk.fileOf(fd)) ?? found;
  return {
    file,
    size: file?.size ?? 0,
    path: fd === undefined ? undefined : paths.get(fd),
    old: writes || step.op === 'ftruncate' ? file?.copy() : undefined,
  };
}

export class Survey {
  readonly effects: Effects['run'];
  readonly run: Program['run'];
  /** The ids of the files that are mapped or preallocated. A temporary file in the place of one would be neither. */
  readonly irreplaceable = new Set<number>();

  constructor(
    readonly program: Program,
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

export function* surveyOf(program: Program, isPortable: boolean): Work<Survey> {
  const paths = new Map(program.setup.flatMap((step) => (step.op === 'open' ? [[step.fd, step.path] as const] : [])));
  const scenes: Scene[] = [];
  const effects = yield* findEffects(program, (disk, step) => scenes.push(sceneOf(disk, step, paths)));
  return new Survey(program, effects, scenes, isPortable);
}
