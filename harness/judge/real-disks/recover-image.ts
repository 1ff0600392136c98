/** Recovers and checks a real image, with the recovery and the fsck that the simulation uses. */
import type { Block, BlockReader } from '../../../engine/disk/block.ts';
import { readGeometry } from '../../../engine/fs/geometry.ts';
import { locateJournal } from '../../../engine/fs/recovery/locate-journal.ts';
import { recover } from '../../../engine/fs/recovery/recover.ts';
import type { Replay } from '../../../engine/journal/replay.ts';
import { Rules } from '../../../engine/journal/rules.ts';
import type { ScannedTransaction } from '../../../engine/journal/scan.ts';
import { parseJournalSuperblock } from '../../../engine/journal/superblock.ts';
import { InputError } from '../../../engine/sim/errors.ts';
import { fsck } from '../../../oracles/fsck/fsck.ts';
import type { RecoveryReport, TransactionRow } from '../../../reports/recovery.generated.ts';
import { failureBeforeReplay } from './before-replay.ts';
import { refuseFastCommits } from './fast-commits.ts';
import { treeRows } from './tree-rows.ts';

const MAX_FINDINGS = 100;

export interface RecoveredImage {
  readonly report: RecoveryReport;
  readonly image: BlockReader;
}

/** `name` is for errors. `wanted` adds listings to the report. */
export function recoverImage(
  name: string,
  crashed: BlockReader,
  wanted: { tree?: boolean; journal?: boolean } = {},
): RecoveredImage {
  const geometry = readGeometry(crashed);
  const location = locateJournal(crashed);
  const log = 'problem' in location ? undefined : location.log;
  if (log !== undefined) refuseUnsupportedJournal(name, crashed.read(log[0]));
  const { replay, errors, cleanup, image } = recover(crashed, log, Rules.INTACT, false);
  refuseFastCommits(name, replay);
  const { damage, tree } = fsck(image, MAX_FINDINGS);

  const failures: RecoveryReport['failures'] = [];
  const problem = 'problem' in location ? location.problem : replay.scan.problem;
  // fsck reports a bad superblock by itself.
  if (problem !== undefined && !('problem' in geometry))
    failures.push({ kind: 'recovery-failed', cause: 'journal', message: problem });
  // What still fails after the replay is for fsck to report.
  const early = failureBeforeReplay(crashed);
  if (early !== undefined && early.message !== failureBeforeReplay(replay)?.message) failures.push(early);
  if (cleanup.problem !== undefined) failures.push({ kind: 'corrupt', cause: 'orphan list', message: cleanup.problem });
  for (const { kind, cause, message } of damage)
    failures.push({ kind: kind === 'leak' ? kind : 'corrupt', cause, message });

  const orphansDeleted = cleanup.orphans.filter(({ action }) => action === 'deleted').length;
  const report: RecoveryReport = {
    formatVersion: 1,
    verdict: failures.length === 0 ? 'pass' : 'fail',
    totals: {
      transactions: replay.scan.committed.length,
      blocksReplayed: replay.bindings.size,
      revokedCopies: replay.revokedCopies,
      transactionsWiped: replay.wiped.length,
      orphansDeleted,
      orphansTruncated: cleanup.orphans.length - orphansDeleted,
    },
    failures,
  };
  if (!('problem' in geometry)) {
    const { blockSize, blockCount: blocks, inodeCount: inodes, fields } = geometry;
    report.fileSystem = { blockSize, blocks, inodes, hasJournal: fields.journalInode !== 0 };
  }
  if (errors.state || errors.errno !== 0) report.recordedErrors = errors;
  if (wanted.journal) report.journal = transactionRows(replay);
  if (wanted.tree) report.tree = tree === undefined ? [] : treeRows(image, tree.root);
  // Without its journal nothing was recovered, and the image must not say otherwise.
  const isUntouched = 'problem' in location || (log !== undefined && replay.superblock === undefined);
  return { report, image: isUntouched ? crashed : image };
}

export function refuseUnsupportedJournal(name: string, journalSuperblock: Block): void {
  const parsed = journalSuperblock.parse(parseJournalSuperblock);
  if ('problem' in parsed && parsed.unsupported) throw new InputError(`${name}: ${parsed.problem}.`);
}

function transactionRows({ wiped, scan: { committed, unfinished, rejected } }: Replay): TransactionRow[] {
  const rowOf = (
    { id, start, copies, revoked }: ScannedTransaction,
    state: TransactionRow['state'],
  ): TransactionRow => ({
    id,
    state,
    start,
    blocks: copies.map(({ tag }) => tag.home),
    escaped: copies.filter(({ tag }) => tag.escaped).map(({ tag }) => tag.home),
    revoked,
  });
  const rows = [...wiped.map((each) => rowOf(each, 'wiped')), ...committed.map((each) => rowOf(each, 'replayed'))];
  return unfinished === undefined ? rows : [...rows, rowOf(unfinished, rejected ? 'rejected' : 'uncommitted')];
}
