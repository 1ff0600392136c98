/**
 * Most files of a large setup are never touched by the run. A crash leaves such a file as the setup did, whatever the
 * mode. So it needs none of the rules, and all modes can share one history of it.
 */
import type { Work } from '../../pacing.ts';
import type { Effect } from '../../record/program/effects.ts';
import type { Effects } from '../../record/program/program.ts';
import { FileHistory, NEVER, type Page } from './file-history.ts';
import { versionOf } from './file-rules.ts';

/** Maps each untouched file's id to its history. */
export type Untouched = ReadonlyMap<number, FileHistory>;

const NO_PAGES: readonly Page[] = [];

/** A file whose blocks the setup frees is left to the rules, since a page of the run may come to show those blocks. */
function mayFreeBlocks({ kind }: Effect): boolean {
  return kind === 'truncate' || kind === 'range' || kind === 'evict';
}

export function* findUntouched({ setup, run }: Effects): Work<Untouched> {
  const touched = new Set<number | undefined>();
  for (const effects of run) for (const { node } of effects) touched.add(node?.id);
  for (const effects of setup) for (const effect of effects) if (mayFreeBlocks(effect)) touched.add(effect.node?.id);
  const fileHistories = new Map<number, FileHistory>();
  for (const effects of setup) {
    yield;
    for (const effect of effects) {
      const { node } = effect;
      if (node?.type !== 'file' || touched.has(node.id)) continue;
      const fileHistory = fileHistories.get(node.id) ?? new FileHistory(node);
      fileHistories.set(node.id, fileHistory);
      follow(fileHistory, effect);
    }
  }
  return fileHistories;
}

/** Applies one effect of the setup. Only the last inode, size and version of each page are kept. */
function follow(fileHistory: FileHistory, effect: Effect): void {
  const size = Math.max(fileHistory.sizes[0]?.size ?? 0, effect.kind === 'page' ? effect.end : 0);
  if (size !== fileHistory.sizes[0]?.size)
    fileHistory.sizes[0] = { size, at: 0, oldestAt: 0, lagsFrom: NEVER, until: NEVER, syncedAt: NEVER };
  fileHistory.settled ??= { cut: 0, step: -1 };
  if (effect.kind === 'inode') fileHistory.inodes[0] = { at: 0, inode: effect.inode };
  if (effect.kind !== 'page') return;
  const [{ index }, versions] = [effect, [versionOf(effect.bytes, 0)]];
  fileHistory.pages.set(index, [
    { index, at: 0, droppedAt: NEVER, versions, isAllocated: true, commitAt: 0, landsOn: NO_PAGES },
  ]);
}
