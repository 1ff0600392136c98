/** Refuses input whose recovery would need fast commits replayed. `name` is for the error. */
import type { Trace } from '../../../engine/disk/trace.ts';
import { replayJournal } from '../../../engine/fs/recovery/recover.ts';
import {
  FAST_COMMITS_UNSUPPORTED,
  fastCommitStart,
  fastCommitTransaction,
} from '../../../engine/journal/fast-commit.ts';
import type { Replay } from '../../../engine/journal/replay.ts';
import { Rules } from '../../../engine/journal/rules.ts';
import { parseJournalSuperblock } from '../../../engine/journal/superblock.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { journalOf } from '../../record/base-image.ts';

function refusal(name: string): InputError {
  return new InputError(`${name}: ${FAST_COMMITS_UNSUPPORTED}. Use a file system made with -O ^fast_commit.`);
}

export function refuseFastCommits(name: string, replay: Replay): void {
  if (replay.hasFastCommits) throw refusal(name);
}

/** A fast commit that the trace writes is live in the crash states right after it. */
export function refuseTracedFastCommits({ base, writes }: Trace): void {
  const location = journalOf(base);
  if ('problem' in location || location.log === undefined) return;
  const { log } = location;
  refuseFastCommits('The base image', replayJournal(base, log, Rules.INTACT));
  // Linux announces the area in the journal's superblock only when it mounts, so the base may not show it.
  const versions = [base.read(log[0]), ...writes.filter(({ block }) => block === log[0]).map(({ data }) => data)];
  const starts = new Set(
    versions.flatMap((version) => {
      const superblock = version.parse(parseJournalSuperblock);
      const start = 'problem' in superblock ? undefined : fastCommitStart(superblock);
      return start === undefined ? [] : [log[start]];
    }),
  );
  if (writes.some(({ block, data }) => starts.has(block) && fastCommitTransaction(data.bytes) !== undefined))
    throw refusal('The log');
}
