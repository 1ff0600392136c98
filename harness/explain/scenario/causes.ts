/** Names the known mistake behind a failure, where both the calls and the recovered files show one. */
import { posix } from 'node:path';
import type { Call } from '../../../engine/fs/calls.ts';
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import { LiveDisk } from '../../record/scenario/live-disk.ts';
import { CLOCK } from '../../record/scenario/phase-times.ts';
import { callsIn, type Program } from '../../record/scenario/program.ts';

export type Cause = NonNullable<AppFailure['cause']>;

export interface Evidence {
  /** For each step of the run. `number` is what the report calls it. */
  readonly steps: readonly {
    number: number;
    began: boolean;
    returned: boolean;
    committed: boolean;
    /** A commit fell within it. An unlink, for one, removes the name in one update and the inode in another. */
    mayBePartial: boolean;
  }[];
  /** The index of the last mark that had been made, or -1. */
  readonly lastMark: number;
  /** The start of a recovered file, or undefined if it is no file. Paths are absolute. */
  recovered(path: string): Buffer | undefined;
  exists(path: string): boolean;
  /** Whether the check looked at it. */
  matters(path: string): boolean;
  /** Whether it did so by name, and not just at its directory. */
  isNamed(path: string): boolean;
}

/** How much of a file is compared. */
export const COMPARED_BYTES = 4 * 1024 * 1024;
const OWN_FD = 0;

interface File {
  /** The first write since it was last synced. */
  unsynced?: number;
  /** The call that began to destroy what it held, and what that was. */
  overwritten?: { at: number; before: Buffer | undefined };
  renamed?: { at: number; from: string; to: string; content: Buffer | undefined };
}

/** Follows files by inode through the calls that began before the crash. */
class History {
  readonly disk = new LiveDisk(CLOCK.run);
  readonly paths = new Map<number, string>();
  readonly files = new Map<number, File>();
  readonly nameChanges: { at: number; op: string; path: string; exists: boolean }[] = [];
  private readonly synchronous = new Set<number>();

  contentOf(path: string): Buffer | undefined {
    if (this.disk.call({ op: 'open', path, fd: OWN_FD, flags: [] }).kind === 'error') return undefined;
    const result = this.disk.call({ op: 'pread', fd: OWN_FD, offset: 0, length: COMPARED_BYTES });
    this.disk.call({ op: 'close', fd: OWN_FD });
    return result.kind === 'data' ? Buffer.from(result.data) : undefined;
  }

  /** `at` is undefined for a call of setup. */
  follow(call: Call, at?: number): void {
    const { disk } = this;
    const target = call.op === 'rename' ? call.from : 'path' in call ? call.path : 'fd' in call ? call.fd : '';
    const before = disk.stat(target, call.op === 'open');
    const file = (before && this.files.get(before.inode)) ?? {};
    if (before !== undefined) this.files.set(before.inode, file);
    if (call.op === 'open' && call.flags.some((flag) => flag.endsWith('SYNC'))) this.synchronous.add(call.fd);
    if (at !== undefined) {
      const destroysFrom = call.op === 'pwrite' ? call.offset : call.op === 'ftruncate' ? call.size : undefined;
      const from = call.op === 'open' && call.flags.includes('O_TRUNC') ? 0 : destroysFrom;
      if (
        before !== undefined &&
        from !== undefined &&
        from < before.size &&
        (file.overwritten === undefined || from === 0)
      )
        file.overwritten = { at, before: this.contentOf(this.paths.get(before.inode) ?? '') };
      if (call.op === 'pwrite' && !this.synchronous.has(call.fd)) file.unsynced ??= at;
      if (call.op === 'fsync' || call.op === 'fdatasync') file.unsynced = undefined;
      if (call.op === 'rename') {
        file.overwritten = undefined;
        if (file.unsynced !== undefined) file.renamed = { at, ...call, content: this.contentOf(call.from) };
      }
      const created = call.op === 'mkdir' || call.op === 'symlink' || (call.op === 'open' && before === undefined);
      if (created) this.nameChanges.push({ at, op: call.op, path: call.path, exists: true });
      if (call.op === 'link' || call.op === 'rename')
        this.nameChanges.push({ at, op: call.op, path: call.to, exists: true });
      if (call.op === 'unlink' || call.op === 'rmdir' || call.op === 'rename')
        this.nameChanges.push({ at, op: call.op, path: target as string, exists: false });
    }
    disk.call(call);
    const named = call.op === 'open' ? call.path : call.op === 'rename' ? call.to : undefined;
    const after = named === undefined ? undefined : disk.stat(named, call.op === 'open');
    if (after === undefined || named === undefined) return;
    this.paths.set(after.inode, posix.normalize(named));
    if (before === undefined) this.files.set(after.inode, {});
  }
}

export function findCause({ dir, setup, run }: Program, evidence: Evidence): Cause | undefined {
  const { steps, lastMark } = evidence;
  const history = new History();
  for (const call of callsIn(setup)) history.follow(call);
  for (const [at, step] of run.entries()) {
    // An fsync that had not returned has promised nothing.
    const counts = step.op === 'fsync' || step.op === 'fdatasync' ? steps[at].returned : steps[at].began;
    if (step.op !== 'mark' && counts) history.follow(step, at);
  }
  const name = (path: string): string => posix.relative(dir, path) || 'dir';
  const call = (at: number): string => `call ${steps[at].number}`;
  const holds = (path: string, content: Buffer | undefined): boolean => {
    const found = evidence.recovered(path);
    return found === undefined || content === undefined ? found === content : found.equals(content);
  };
  const files = [...history.files].flatMap(([inode, file]) => {
    const path = history.paths.get(inode);
    const isCurrent = path !== undefined && history.disk.stat(path, true)?.inode === inode;
    return path !== undefined && evidence.matters(path) ? [{ ...file, path, isCurrent }] : [];
  });

  for (const { renamed, path } of files) {
    if (renamed === undefined || !steps[renamed.at].committed || holds(path, renamed.content)) continue;
    const isReplaced = history.nameChanges.some(
      (change) => change.at > renamed.at && steps[change.at].committed && posix.normalize(change.path) === path,
    );
    if (isReplaced || !evidence.exists(path)) continue;
    return {
      name: 'renamed-before-sync',
      advice: `${name(renamed.from)} was renamed before its data was synced. An fsync of it is missing before ${call(renamed.at)}.`,
    };
  }
  for (const { overwritten, path, isCurrent } of files) {
    if (overwritten === undefined || !isCurrent || !evidence.exists(path) || holds(path, overwritten.before)) continue;
    if (holds(path, history.contentOf(path)) && !isWrittenLater(run, steps)) continue;
    if (!steps[overwritten.at].committed && run[overwritten.at].op !== 'pwrite') continue;
    return {
      name: 'overwritten-in-place',
      advice: `${name(path)} was overwritten in place (${call(overwritten.at)}), which no fsync makes atomic. Unless the program's own journal can repair it, write a temporary file, fsync it, rename it over ${name(path)}, and fsync the directory.`,
    };
  }
  for (const { at, path, exists } of history.nameChanges) {
    if (exists || !(steps[at].committed || steps[at].mayBePartial)) continue;
    const gone = posix.normalize(path);
    const wasCreated = history.nameChanges.some((change) => change.at < at && posix.normalize(change.path) === gone);
    const next = run.findIndex((step, later) => later > at && nameMadeBy(step) === gone);
    if (wasCreated || next < 0 || steps[next].committed || evidence.exists(gone) || !evidence.matters(gone)) continue;
    return {
      name: 'removed-before-replaced',
      advice: `${name(gone)} does not exist between ${call(at)} and ${call(next)}, and no fsync closes that gap. Leave it in place, and rename the new one over it.`,
    };
  }
  for (const { at, op, path, exists } of history.nameChanges.toReversed()) {
    if (at > lastMark || steps[at].committed || !evidence.matters(posix.normalize(path))) continue;
    if (evidence.exists(path) === exists && (!exists || holds(path, history.contentOf(path)))) continue;
    const file = files.find((each) => each.isCurrent && each.path === posix.normalize(path));
    const also =
      file?.unsynced === undefined
        ? ''
        : ` So is one of ${name(file.renamed?.from ?? path)}, ${file.renamed ? 'before that call' : 'after its last write'}.`;
    return {
      name: 'directory-not-synced',
      advice: `The ${op === 'open' ? 'creation' : op} of ${name(path)} was lost, because its directory was not synced. An fsync of ${name(posix.dirname(path))} is missing after ${call(at)}.${also}`,
    };
  }
  for (const { unsynced, path, isCurrent } of files) {
    if (unsynced === undefined || unsynced > lastMark || !isCurrent || holds(path, history.contentOf(path))) continue;
    return {
      name: 'data-not-synced',
      advice: `The data of ${name(path)} was not synced. An fsync of it is missing between ${call(unsynced)} and the mark.`,
    };
  }
  for (const { unsynced, overwritten, renamed, path, isCurrent } of files) {
    const found = evidence.recovered(path);
    if (overwritten || renamed || !isCurrent || found === undefined || !evidence.isNamed(path)) continue;
    const isCreated = history.nameChanges.some((change) => change.op === 'open' && change.path === path);
    const lacksData = unsynced !== undefined && !holds(path, history.contentOf(path));
    const isUnbegun = isCreated && found.length === 0 && isWrittenLater(run, steps);
    // An append that was lost whole has damaged nothing.
    if (!isUnbegun && !(lacksData && (isCreated || found.length > offsetOf(run[unsynced])))) continue;
    return {
      name: 'partly-written',
      advice: `${name(path)} holds only a part of what was being written, and the power can fail before any fsync. Write a new file under a temporary name, fsync it and rename it. If it is a log, have the reader drop a damaged tail.`,
    };
  }
  return undefined;
}

function offsetOf(step: Program['run'][number]): number {
  return step.op === 'pwrite' ? step.offset : 0;
}

function nameMadeBy(step: Program['run'][number]): string | undefined {
  if (step.op === 'rename' || step.op === 'link') return posix.normalize(step.to);
  const creates = step.op === 'symlink' || (step.op === 'open' && step.flags.includes('O_CREAT'));
  return creates ? posix.normalize(step.path) : undefined;
}

/** Whether the next call that changes anything is a write, so that the file was caught half way. */
function isWrittenLater(run: Program['run'], steps: Evidence['steps']): boolean {
  return run.find((step, at) => step.op !== 'mark' && !steps[at].began)?.op === 'pwrite';
}
