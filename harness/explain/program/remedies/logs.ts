/** No sync makes an append atomic. So the remedy for a log is a reader that drops a damaged tail. */
import { posix } from 'node:path';
import type { Log } from '../../../explore/program/dropped-tails.ts';
import type { MemoryFile } from '../../../record/program/memory-file.ts';
import type { Edit } from './edit.ts';
import { mayBeLog, wholeWrites } from './replacements.ts';
import type { Survey } from './survey.ts';

/** A file that has only been appended to and truncated. */
interface Growth {
  /** The step of its first append. */
  first: number | undefined;
  readonly paths: Set<string>;
  /** One for each time that it was truncated. */
  readonly earlier: Omit<Log, 'paths'>[];
  sizes: number[];
}

export function* tailDrops(survey: Survey): Generator<Edit> {
  const { run, scenes, effects, program } = survey;
  const growths = new Map<MemoryFile, Growth>();
  const noLogs = new Set(wholeWrites(survey).flatMap((use) => (mayBeLog(use) ? [] : scenes[use.writes[0]].file)));
  for (const [index, step] of run.entries()) {
    const { file, path = 'to' in step ? step.to : undefined, old, size } = scenes[index];
    if (file?.type !== 'file') continue;
    const growth = growths.get(file) ?? { first: undefined, paths: new Set<string>(), earlier: [], sizes: [size] };
    growths.set(file, growth);
    if (path !== undefined) growth.paths.add(posix.normalize(path));
    const truncate = effects[index].find((effect) => effect.kind === 'truncate');
    if (truncate !== undefined && old !== undefined) {
      growth.earlier.push({ sizes: growth.sizes, pages: old.pages });
      growth.sizes = [truncate.size];
    }
    if (step.op === 'store' || (step.op === 'pwrite' && step.offset !== size)) noLogs.add(file);
    if (step.op !== 'pwrite') continue;
    growth.first ??= index;
    // A record can take several writes in a row.
    const next = survey.nextAfter(index);
    const goesOn = run[next]?.op === 'pwrite' && scenes[next].file === file && effects[index].at(-1)?.kind !== 'sync';
    if (!goesOn) growth.sizes.push(size + step.data.length);
  }
  for (const [file, { first, paths, earlier, sizes }] of growths) {
    if (first === undefined || noLogs.has(file)) continue;
    const inside = [...paths].map((path) => `/${posix.relative(program.dir, path)}`);
    const logs = [...earlier, { sizes, pages: file.pages }].map((log) => ({ ...log, paths: inside }));
    yield {
      cause: 'partly-written',
      step: first,
      path: [...paths].at(-1) ?? '',
      steps: new Map(),
      follows: false,
      logs,
    };
  }
}
