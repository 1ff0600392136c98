/** Recovery as a whole: replay the journal, clean up the orphans, and mark the file system clean. */
import type { Device } from '../../disk/device.ts';
import { type Image, LayeredImage } from '../../disk/image.ts';
import { markEmpty } from '../../journal/checkpoint.ts';
import { commitTask } from '../../journal/commit.ts';
import { startHandle } from '../../journal/handles.ts';
import { Journal, type JournalOptions, type LogBlocks } from '../../journal/journal.ts';
import { Replay, writeReplay } from '../../journal/replay.ts';
import type { Rules } from '../../journal/rules.ts';
import type { Scheduler, Task } from '../../sim/scheduler.ts';
import { readGeometry, superblockField } from '../geometry.ts';
import { INCOMPAT, SUPERBLOCK } from '../layout.ts';
import { markedUnmounted } from '../mount-state.ts';
import { type CleanedOrphan, cleanOrphans, type OrphanCleanup } from './orphan-cleanup.ts';

export interface Recovery {
  readonly replay: Replay;
  readonly cleanup: OrphanCleanup;
  /** The recovered disk. The crashed one is not changed. */
  readonly image: LayeredImage;
}

/** `log` is from `locateJournal`. Only a recovery that `keepsChanges` can go to `writeRecovery`. */
export function recover(crashed: Image, log: LogBlocks | undefined, rules: Rules, keepsChanges = true): Recovery {
  const replay = new Replay(crashed, log, rules);
  const cleanup = cleanOrphans(replay, keepsChanges);
  const image = new LayeredImage(cleanup.image);
  const wasMounted = (superblockField(crashed, SUPERBLOCK.incompat) & INCOMPAT.needsRecovery) !== 0;
  const emptied = replay.emptiedSuperblock();
  if (log !== undefined && emptied !== undefined && (wasMounted || replay.superblock?.start !== 0))
    image.write(log[0], emptied);
  const geometry = readGeometry(cleanup.image);
  if (!('problem' in geometry)) image.write(geometry.firstDataBlock, markedUnmounted(cleanup.image, geometry));
  return { replay, cleanup, image };
}

/** Carries a recovery out on a device, so that the power can fail again in the middle of it. */
export function* writeRecovery(
  scheduler: Scheduler,
  device: Device,
  log: LogBlocks,
  recovery: Recovery,
  options: JournalOptions,
): Task {
  yield* writeReplay(device, recovery.replay, options);
  if (recovery.cleanup.orphans.length > 0) {
    yield* logOrphans(new Journal(scheduler, device, log, options), recovery.cleanup.orphans);
  }
  const geometry = readGeometry(recovery.image);
  if ('problem' in geometry) return;
  const superblock = recovery.image.read(geometry.firstDataBlock);
  yield* device.wait([
    device.submit(geometry.firstDataBlock, superblock, { kind: 'metadata', of: 'superblock' }, options.barrier),
  ]);
}

/** As on Linux, orphan cleanup is journaled like any other change. */
function* logOrphans(journal: Journal, orphans: readonly CleanedOrphan[]): Task {
  journal.scheduler.spawn(commitTask(journal));
  for (const { inode, changes } of orphans) {
    const handle = yield* startHandle(journal, changes.size);
    for (const [home, version] of changes) {
      handle.modify(journal.cache.get(home, `a block changed for orphan inode ${inode}`)).set(version.bytes);
    }
    handle.stop();
    yield* journal.commitAndWait(handle.transaction.id);
  }
  yield* markEmpty(journal);
}
