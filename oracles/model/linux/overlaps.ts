/** Which calls ran beside another that could disturb them. The rest need no extra steps, which keeps the search small. */
import type { CallRecord } from '../../../engine/fs/calls.ts';

const LOOKS = new Set(['read', 'pread', 'stat', 'lstat', 'fstat', 'readlink', 'readdir', 'close', 'unsupported']);
const SYNCS = new Set(['fsync', 'fdatasync', 'sync']);
const REMOVALS = new Set(['unlink', 'rmdir', 'rename']);

export class Overlaps {
  /** By index. */
  private readonly besideChange = new Set<number>();
  private readonly besideRemoval = new Set<number>();
  private readonly writes = new Map<number, CallRecord[]>();

  constructor(history: readonly CallRecord[]) {
    let running: CallRecord[] = [];
    for (const record of history) {
      running = running.filter(({ returnedAt }) => returnedAt > record.invokedAt);
      for (const other of running) {
        this.note(record, other);
        this.note(other, record);
      }
      running.push(record);
    }
  }

  withChange({ index }: CallRecord): boolean {
    return this.besideChange.has(index);
  }

  /** While names are only added, a lookup that succeeded once gives the same ever after. */
  withRemoval({ index }: CallRecord): boolean {
    return this.besideRemoval.has(index);
  }

  writesBeside({ index }: CallRecord): readonly CallRecord[] {
    return this.writes.get(index) ?? [];
  }

  private note(record: CallRecord, other: CallRecord): void {
    const [{ index }, { result }, { op }] = [record, other, other.call];
    if (result.kind === 'written') this.writes.set(index, [...this.writesBeside(record), other]);
    if (!LOOKS.has(op) && !SYNCS.has(op)) this.besideChange.add(index);
    if (REMOVALS.has(op) && result.kind === 'ok') this.besideRemoval.add(index);
  }
}
