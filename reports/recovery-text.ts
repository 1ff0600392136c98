/** The result of `powercut recover`, for people. */
import { grouped, plural, printable, table } from './plain-text.ts';
import type { RecoveryReport, TransactionRow, TreeRow } from './recovery.generated.ts';

const MOST_FINDINGS = 20;
const MOST_BLOCKS = 8;

export function recoveryText(name: string, report: RecoveryReport): string {
  const { journal, tree, failures } = report;
  const sections = [summary(name, report)];
  if (journal !== undefined) sections.push(journalTable(journal));
  if (tree !== undefined) sections.push(treeTable(tree));
  const shown = failures.slice(0, MOST_FINDINGS).map(({ kind, message }) => ['', kind, printable(message)]);
  const more = failures.length > shown.length ? ['  and more; --json lists them'] : [];
  sections.push(failures.length === 0 ? ['PASS  no damage'] : ['FAIL  the image is damaged', ...table(shown), ...more]);
  return sections.map((lines) => lines.join('\n')).join('\n\n');
}

function summary(name: string, { fileSystem, totals, recordedErrors }: RecoveryReport): string[] {
  if (fileSystem === undefined) return [`${printable(name)}: nothing could be recovered.`];
  const { blocks, blockSize, inodes, hasJournal } = fileSystem;
  const replayed = `Replayed ${plural(totals.transactions, 'transaction')} onto ${plural(totals.blocksReplayed, 'block')}`;
  return [
    `${printable(name)}: ${plural(blocks, 'block')} of ${grouped(blockSize)} bytes, ${plural(inodes, 'inode')}`,
    hasJournal
      ? `${replayed}; revokes stopped ${plural(totals.revokedCopies, 'copy', 'copies')}.`
      : 'It has no journal.',
    `Orphans: ${grouped(totals.orphansDeleted)} deleted, ${grouped(totals.orphansTruncated)} truncated.`,
    ...(totals.transactionsWiped ? [describeWipe(totals.transactionsWiped)] : []),
    ...(recordedErrors === undefined ? [] : [describeErrors(recordedErrors)]),
  ];
}

function describeWipe(transactions: number): string {
  return `needs_recovery is clear, so ${plural(transactions, 'committed transaction')} in the log went unreplayed, as on Linux. e2fsck -y would replay the log.`;
}

function describeErrors({ state, errno }: NonNullable<RecoveryReport['recordedErrors']>): string {
  const places = [state && "the superblock's s_state", errno !== 0 && `the journal's s_errno (${errno})`];
  return `An error is recorded in ${places.filter(Boolean).join(' and ')}. Run e2fsck -f before using this file system.`;
}

function journalTable(rows: readonly TransactionRow[]): string[] {
  if (rows.length === 0) return ['The log holds no transaction.'];
  const cells = rows.map(({ id, state, start, blocks, escaped, revoked }) => [
    `T${id}`,
    state,
    ...[start, blocks.length, escaped.length, revoked.length].map(String),
    `${blocks.slice(0, MOST_BLOCKS).join(' ')}${blocks.length > MOST_BLOCKS ? ' …' : ''}`,
  ]);
  return table(
    [['transaction', 'state', 'log block', 'copies', 'escaped', 'revokes', 'homes'], ...cells],
    [2, 3, 4, 5],
  );
}

function treeTable(rows: readonly TreeRow[]): string[] {
  const cells = rows.map(({ type, nlink, size, sha256 }) => [
    type,
    String(nlink),
    String(size ?? ''),
    sha256 === null ? 'not hashed' : (sha256?.slice(0, 12) ?? ''),
  ]);
  // Paths stay out of the table, where one long path would pad every row.
  const paths = rows.map(({ path, target }) => printable(target === undefined ? path : `${path} -> ${target}`));
  const lines = table([['type', 'links', 'bytes', 'sha256 start'], ...cells], [1, 2]);
  return lines.map((line, row) => `${line.padEnd(lines[0].length)}  ${paths[row - 1] ?? 'path'}`);
}
