/** Works out which calls a recovered state lacks. Writes are judged by the bytes that it holds, and all else by the model. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { type Contents, type Entry, pageIdsOf, type State, ZEROS } from '../../explore/program/states.ts';
import type { Effect } from '../../record/program/effects.ts';
import { effectsOf, type Program } from '../../record/program/program.ts';
import type { Scene } from './scene.ts';

/** By step. */
export type LostCalls = ReadonlyMap<number, 'whole' | 'part'>;

/** A state that a crash left, and what the folder held when the power failed. */
export interface Aftermath {
  readonly recovered: State;
  readonly written: State;
  /** How many steps had begun. */
  readonly steps: number;
}

/** A page as one step left it. The step had written up to `end` in the file. */
interface Version {
  readonly step: number;
  readonly bytes: Uint8Array;
  end: number;
}

/** By the id of its node in the program's effects. A recovered disk has other numbers, so its names are followed from the top. */
export function filesByNode(
  program: Program,
  scene: Scene,
  { recovered, written, steps }: Aftermath,
): Map<number, Entry> {
  if (scene.hasNodeIds) return new Map(recovered.map((entry) => [entry.id, entry]));
  const { setup, run } = effectsOf(program);
  const names = new Map<string, number | undefined>();
  for (const effects of [...setup, ...run.filter((_, step) => step < steps && scene.keeps(step))])
    for (const effect of effects)
      if (effect.kind === 'name') names.set(`${effect.directory.id}/${effect.name}`, effect.node?.id);
  const [ids, files] = [new Map([['', written[0]?.id]]), new Map<number, Entry>()];
  for (const entry of recovered.slice(1)) {
    const slash = entry.path.lastIndexOf('/');
    const id = names.get(`${ids.get(entry.path.slice(0, slash))}/${entry.path.slice(slash + 1)}`);
    if (id === undefined) continue;
    ids.set(entry.path, id);
    files.set(id, entry);
  }
  return files;
}

/** What a stored truncate or hole has removed is no longer owed. */
function dropCleared(
  pages: Map<number, Version[]>,
  effect: Effect & { kind: 'truncate' | 'range' },
  step: number,
): void {
  if (effect.kind === 'range' && effect.action === 'allocate') return;
  const [from, until] = effect.kind === 'range' ? [effect.from, effect.until] : [effect.size, Number.POSITIVE_INFINITY];
  for (const [index, versions] of pages) {
    if (from <= index * PAGE_BYTES && (index + 1) * PAGE_BYTES <= until) pages.delete(index);
    const bytes =
      effect.kind === 'range' ? effect.edges.get(index) : index === Math.floor(from / PAGE_BYTES) && effect.tail;
    if (bytes) versions.push({ step, bytes, end: 0 });
    for (const version of versions) version.end = Math.min(version.end, effect.size);
  }
}

export function findLostCalls(
  program: Program,
  scene: Scene,
  aftermath: Aftermath,
  files: ReadonlyMap<number, Entry>,
  contents: Contents,
): LostCalls {
  const [lost, kept] = [new Set<number>(), new Set<number>()];
  const pagesByNode = new Map<number, Map<number, Version[]>>();
  for (const [step, effects] of effectsOf(program).run.slice(0, aftermath.steps).entries()) {
    const isStored = scene.keeps(step);
    for (const effect of effects) {
      const { kind, node } = effect;
      const isOfInode =
        kind === 'name' || kind === 'truncate' || kind === 'range' || program.run[step].op.endsWith('attr');
      if (isOfInode && !isStored) lost.add(step);
      if (kind !== 'page' && kind !== 'truncate' && kind !== 'range') continue;
      const pages = pagesByNode.get(node.id) ?? new Map<number, Version[]>();
      pagesByNode.set(node.id, pages);
      if (kind !== 'page') {
        if (isStored) dropCleared(pages, effect, step);
      } else if (pages.get(effect.index)?.push({ ...effect, step }) === undefined)
        pages.set(effect.index, [{ ...effect, step }]);
    }
  }
  const stillThere = new Set(aftermath.written.map(({ id }) => id));
  for (const [node, pages] of pagesByNode) {
    const file = files.get(node);
    if (file === undefined && !stillThere.has(node)) continue;
    const [ids, size] = [file && pageIdsOf(file), file?.size ?? 0];
    for (const [index, versions] of pages) {
      const length = size - index * PAGE_BYTES;
      const isHeld = ({ bytes, end }: Version): boolean =>
        length > 0 && end <= size && contents.idOf(bytes, length) === (ids?.get(index) ?? ZEROS);
      const held = versions.findLastIndex(isHeld);
      for (const [at, { step }] of versions.entries()) (at <= held ? kept : lost).add(step);
    }
  }
  return new Map([...lost].map((step) => [step, kept.has(step) ? 'part' : 'whole']));
}
