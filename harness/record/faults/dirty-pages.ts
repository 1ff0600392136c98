/** Finds the pages that a failed sync was to write. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Effect } from '../program/effects.ts';
import { effectsOf, type FaultyProgram } from '../program/program.ts';
import { seriesOfStores } from '../program/stores.ts';
import type { Writeback } from './injector.ts';

export interface DirtyPage {
  /** The id of its file. */
  readonly file: number;
  readonly page: number;
  /** The first step that changed it since it was last synced. */
  readonly since: number;
  /** Its file is mapped for writing at some time, so a store that is not seen may make the page dirty again. */
  readonly isMapped: boolean;
}

type Sync = Effect & { readonly kind: 'sync' };

export function covers({ node, pages }: Sync, { file, page }: DirtyPage): boolean {
  return (
    (node === undefined || node.id === file) && (pages === undefined || (pages.first <= page && page < pages.until))
  );
}

/** In the order of their files and offsets. */
export function dirtyAtFault(program: FaultyProgram, writeback: Writeback = {}): DirtyPage[] {
  const { failedFiles } = writeback;
  const { run, fault } = program;
  const struck = run[fault.step];
  let node: Sync['node'];
  const [mapped, chosen] = [new Set<number | undefined>(), new Set<number | undefined>()];
  const effects = effectsOf(program, (disk, step, index) => {
    const file = 'fd' in step ? disk.fileOf(step.fd ?? -1) : undefined;
    if (step.op === 'store' || step.op === 'msync') mapped.add(file?.id);
    if (index !== fault.step) return;
    node = file;
    for (const path of failedFiles?.paths ?? []) chosen.add(disk.find(program.dir + path, false)?.id);
  }).run.slice(0, fault.step + 1);
  const dirty = new Map<string, DirtyPage>();
  const drop = (isClean: (page: DirtyPage) => boolean): void => {
    for (const [key, page] of dirty) if (isClean(page)) dirty.delete(key);
  };
  // The last of a series of stores has the effects of them all.
  const firstStores = new Map(seriesOfStores(run).map(({ first, last }) => [last, first]));
  for (const [step, ofStep] of effects.entries()) {
    const add = (file: number, page: number): void => {
      const { since = firstStores.get(step) ?? step } = dirty.get(`${file} ${page}`) ?? {};
      dirty.set(`${file} ${page}`, { file, page, since, isMapped: writeback.isMapped === true || mapped.has(file) });
    };
    const discard = (id: number, from: number, until: number): void =>
      drop(({ file, page }) => file === id && from <= page * PAGE_BYTES && (page + 1) * PAGE_BYTES <= until);
    for (const effect of ofStep) {
      if (effect.kind === 'page') add(effect.node.id, effect.index);
      else if (effect.kind === 'truncate') discard(effect.node.id, effect.size, Number.POSITIVE_INFINITY);
      else if (effect.kind === 'evict') discard(effect.node.id, 0, Number.POSITIVE_INFINITY);
      else if (effect.kind === 'range' && effect.action !== 'allocate') {
        discard(effect.node.id, effect.from, effect.until);
        for (const page of effect.edges.keys()) add(effect.node.id, page);
      }
      // The failed sync may be that of a synchronous write, which is about its own pages alone.
      else if (effect.kind === 'sync') drop((page) => covers(effect, page) !== (step === fault.step));
    }
  }
  const name = struck.op === 'failed' ? struck.name : struck.op;
  if (name !== 'syncfs') drop(({ file }) => file !== node?.id);
  else if (failedFiles !== undefined) drop(({ file }) => chosen.has(file) === failedFiles.isAllBut);
  const { offset = 0, length = 0 } = fault;
  if (name === 'msync') drop(({ page }) => page * PAGE_BYTES < offset || offset + length <= page * PAGE_BYTES);
  return [...dirty.values()].sort((left, right) => left.file - right.file || left.page - right.page);
}
