/** The thread that setup and run are recorded in. It is thrown away afterwards, with all that they left in memory. */
import type { Call, Result } from '../../../../engine/fs/calls.ts';
import { Random } from '../../../../engine/sim/random.ts';
import { advanceClock, installClock, setClock } from '../../../../workloads/bridge/clock.ts';
import { attachKernel, installBridge } from '../../../../workloads/bridge/install.ts';
import type { Source } from '../../../../workloads/bridge/kernel.ts';
import { drained, letOthersRun } from '../../../../workloads/bridge/queue.ts';
import { currentSource } from '../../../../workloads/bridge/source-line.ts';
import { isChange } from '../../program/effects.ts';
import { MemoryDisk } from '../../program/memory-disk.ts';
import { refusalOf } from '../../program/permissions.ts';
import { CLOCK } from '../../program/phase-times.ts';
import { callsToMake, failureMatters, isNoFile, refuseTooLarge, type Step } from '../../program/program.ts';
import type { Recorded, Thrown } from '../protocol.ts';
import type { RecordErrand } from '../recorder.ts';
import { begin, builtInEscape, forwardOutput, nextErrand, send, unsupported, watchEscapes } from './channel.ts';
import { isLoading, nameOfMark, onSuddenEnd, prepareLoader } from './hooks.ts';
import { setUpAndRun } from './perform.ts';
import { describeThrown } from './thrown.ts';

const READS = new Set<Call['op']>(['stat', 'lstat', 'fstat', 'readlink', 'readdir', 'read', 'pread']);

const disk = new MemoryDisk(CLOCK.setup);
const recorded = { setup: [] as Step[], run: [] as Step[], overlapped: false, wasCutShort: false, isBusy: false };
const outside = new Set<string>();
/** Undefined once it is too late. */
let steps: Step[] | undefined = recorded.setup;
let hasReturned = false;
let writtenBytes = 0;

function add(step: Step, source: Source | undefined): void {
  steps?.push({ ...step, source: source?.own, library: source?.library });
}

function call(made: Call, source?: Source): Result {
  const offset = 'data' in made ? disk.offsetOf(made) : 0;
  const result = refusalOf(made, disk) ?? disk.call(made);
  if (READS.has(made.op)) return result;
  if (result.kind === 'error') {
    const subject =
      'fd' in made ? { fd: made.fd } : { path: 'from' in made ? made.from : (made as { path: string }).path };
    const name = made.op === 'pwrite' ? 'write' : made.op;
    if (failureMatters(name, result.errno)) add({ op: 'failed', name, errno: result.errno, ...subject }, source);
    return result;
  }
  recorded.wasCutShort ||= steps === undefined && disk.effects.some(isChange);
  if ('data' in made && result.kind === 'written') {
    writtenBytes += result.count;
    add({ op: 'pwrite', fd: made.fd, offset, data: made.data.subarray(0, result.count) }, source);
  } else add(made, source);
  try {
    refuseTooLarge(writtenBytes, 0);
  } catch (error) {
    send({ kind: 'end', thrown: { message: (error as Error).message } });
  }
  return result;
}

function end(thrown?: Thrown): void {
  const escaping = builtInEscape();
  if (escaping !== undefined) send({ kind: 'escape', escape: escaping });
  const result: Recorded = { ...recorded, outside: [...outside] };
  send(thrown === undefined || hasReturned ? { kind: 'end', result } : { kind: 'end', thrown });
}

async function work(errand: RecordErrand): Promise<void> {
  const { dir, seed } = errand;
  const random = new Random(seed, 'app order');
  for (const each of callsToMake(dir)) call(each);
  begin('import');
  await prepareLoader(errand);
  attachKernel({
    dir,
    hasSlowSyncs: seed % 2 === 1,
    hasSymlinks: false,
    wantsSources: true,
    call,
    pick(count) {
      recorded.overlapped ||= steps === recorded.run;
      return seed === 1 ? 0 : random.below(count);
    },
    unsupported,
    changesOutside: (path) => void (isNoFile(path) || isLoading() || outside.add(path)),
  });
  watchEscapes(dir, (escaping) => send({ kind: 'escape', escape: escaping }));
  installBridge();
  installClock();
  setClock(CLOCK.setup);
  const isIdle = await setUpAndRun(errand, {
    begin(phase) {
      begin(phase);
      if (phase !== 'run') return;
      [steps, disk.nowSeconds] = [recorded.run, CLOCK.run];
      advanceClock(CLOCK.run);
    },
    mark(name) {
      const mark = { op: 'mark', name: nameOfMark(name) } as const;
      letOthersRun();
      add(mark, currentSource());
    },
    settle: drained,
    onReturn() {
      hasReturned = true;
    },
    onLate() {
      steps = undefined;
    },
  });
  recorded.isBusy = !isIdle;
}

forwardOutput();
onSuddenEnd((thrown) => {
  if (!hasReturned || thrown.message.startsWith('called process.exit')) end(thrown);
});
nextErrand<RecordErrand>()
  .then(work)
  .then(
    () => end(),
    (error) => end(describeThrown(error)),
  );
