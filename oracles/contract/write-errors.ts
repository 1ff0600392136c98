/** What calls may return, and what they still promise, in a run in which the disk failed a write of the journal. */
import type { CallRecord } from '../../engine/fs/calls.ts';
import type { VersionStore } from '../model/content.ts';
import { type Effect, type ModelOptions, returns } from '../model/effect.ts';
import { ReferenceModel } from '../model/reference-model.ts';
import type { State } from '../model/state.ts';

const ONLY_READS = /^(close|f?stat|lstat|p?read|readlink|readdir|sync|unsupported)$/;

function reportsFailure({ result }: CallRecord): boolean {
  return result.kind === 'error' && (result.errno === 'EIO' || result.errno === 'EROFS');
}

/** An open that only has O_CREAT may go either way, by whether its file is there. */
function needsWritable({ call }: CallRecord): boolean | undefined {
  if (call.op !== 'open') return !ONLY_READS.test(call.op);
  if (call.flags.some((flag) => flag === 'O_WRONLY' || flag === 'O_RDWR' || flag === 'O_TRUNC')) return true;
  return call.flags.includes('O_CREAT') ? undefined : false;
}

/** The crash point from which the failure is known to have been noticed. */
function knownAtIn(history: readonly CallRecord[]): number {
  return Math.min(...history.filter(reportsFailure).map(({ returnedAt }) => returnedAt));
}

/** No call reports the failure before it has happened. Once one has, the file system is read-only, and can still be read. */
export function findWrongError(
  history: readonly CallRecord[],
  failedAt: number,
): { record: CallRecord; cause: string; problem: string } | undefined {
  const needless = history.find(
    (each) => reportsFailure(each) && (each.returnedAt <= failedAt || needsWritable(each) === false),
  );
  if (needless !== undefined)
    return { record: needless, cause: 'needless error', problem: 'reported an error that no failed write explains' };
  const knownAt = knownAtIn(history);
  const late = history.find((each) => each.invokedAt >= knownAt && each.result.kind !== 'error' && needsWritable(each));
  return late && { record: late, cause: 'change after an abort', problem: 'succeeded after the journal had aborted' };
}

/**
 * A call that reports the failure changes nothing, except a synchronous write whose sync failed. It promises nothing. Nor
 * does a `sync` that returns after the failure, since it has no way to report one.
 */
export class WriteErrorModel extends ReferenceModel {
  private readonly knownAt: number;
  private readonly asWritten = new WeakMap<CallRecord, CallRecord>();

  constructor(
    initial: State,
    options: ModelOptions,
    versions: VersionStore,
    history: readonly CallRecord[],
    private readonly failedAt: number,
  ) {
    super(initial, options, versions);
    this.knownAt = knownAtIn(history);
  }

  override step(state: State, record: CallRecord): Effect | undefined {
    const { call, result, returnedAt } = record;
    let taken = record;
    if (result.kind === 'error' && reportsFailure(record)) {
      if (result.count === undefined) return returns(state, result.errno);
      taken = this.asWritten.get(record) ?? { ...record, result: { kind: 'written', count: result.count } };
      this.asWritten.set(record, taken);
    } else if (needsWritable(record) === undefined && record.invokedAt >= this.knownAt) {
      const opened = super.step(state, record);
      return opened?.state.nodes === state.nodes ? opened : undefined;
    } else if (call.op !== 'sync' || returnedAt <= this.failedAt) return super.step(state, record);
    const effect = super.step(state, taken);
    return effect && { ...effect, promise: undefined };
  }
}
