/** The thread that setup and run are recorded in. It is thrown away afterwards, with all that they left in memory. */

import { constants } from 'node:os';
import { type Call, type Errno, failure, type Result } from '../../../../engine/fs/calls.ts';
import { Random } from '../../../../engine/sim/random.ts';
import { advanceClock, installClock, setClock } from '../../../../workloads/bridge/clock.ts';
import { attachKernel, installBridge } from '../../../../workloads/bridge/install.ts';
import type { Source } from '../../../../workloads/bridge/kernel.ts';
import { drained, finishWaiting, letOthersRun } from '../../../../workloads/bridge/queue.ts';
import { currentSource } from '../../../../workloads/bridge/source-line.ts';
import type { Fault } from '../../../input/schemas/app-repro.generated.ts';
import { MemoryAttempts } from '../../faults/in-memory.ts';
import { Injector } from '../../faults/injector.ts';
import { isChange } from '../../program/effects.ts';
import { MemoryDisk } from '../../program/memory-disk.ts';
import { refusalOf } from '../../program/permissions.ts';
import { CLOCK } from '../../program/phase-times.ts';
import { callsToMake, failureMatters, isNoFile, refuseTooLarge, type Step } from '../../program/program.ts';
import { asSharedZeros } from '../../program/zeros.ts';
import type { Recorded, Thrown } from '../protocol.ts';
import type { RecordErrand } from '../recorder.ts';
import { begin, builtInEscape, forwardOutput, nextRequest, send, unsupported, watchEscapes } from './channel.ts';
import { isLoading, nameOfMark, prepareLoader } from './hooks.ts';
import { setUpAndRun } from './perform.ts';
import { READS, stepOf } from './steps.ts';
import { describeThrown } from './thrown.ts';

const HARMLESS_SIGNALS = /^SIG(CHLD|CONT|PIPE|URG|USR1|WINCH)$/;

const disk = new MemoryDisk(CLOCK.setup);
const recorded = { setup: [] as Step[], run: [] as Step[], overlapped: false, wasCutShort: false };
const outside = new Set<string>();
/** Undefined once it is too late. */
let steps: Step[] | undefined = recorded.setup;

let faults: { injector: Injector; attempts: MemoryAttempts } | undefined;
let met: Omit<Fault, 'ending'> | undefined;
let writtenBytes = 0;
let judge: Recorded['judge'];

function add(step: Step, source: Source | undefined): void {
  steps?.push({ ...step, source: source?.own, library: source?.library });
}

function refuse(made: Call, errno: Errno, source: Source | undefined): Result {
  const isByPath = 'path' in made || 'from' in made;
  const subject = isByPath ? { path: 'from' in made ? made.from : made.path } : { fd: (made as { fd: number }).fd };
  const name = made.op.replace(/^p(?=read|write)/, '');
  if (READS.has(made.op) ? errno === 'EIO' : failureMatters(name, errno))
    add({ op: 'failed', name, errno, ...subject }, source);
  return failure(errno);
}

function call(made: Call, source?: Source): Result {
  const attempt = faults?.attempts.of(made);
  const isOpenToFaults = attempt !== undefined && steps === recorded.run && refusalOf(made, disk) === undefined;
  const { errno, count, fault } = (isOpenToFaults && faults?.injector.meet(attempt)) || {};
  if (fault !== undefined) met = { ...fault, step: recorded.run.length };
  if (!('data' in made) || count === undefined)
    return errno === undefined ? make(made, source) : refuse(made, errno, source);
  const data = made.data.subarray(0, count);
  if (errno === undefined) return make({ ...made, data }, source);
  // A write whose sync fails leaves the file's offset where it was.
  make({ op: 'pwrite', fd: made.fd, offset: disk.offsetOf(made), data }, source);
  if (fault === undefined) add({ op: 'failed', name: 'sync of the write to', errno, fd: made.fd }, source);
  return failure(errno);
}

function make(given: Call, source?: Source): Result {
  const made = 'data' in given ? { ...given, data: asSharedZeros(given.data) ?? given.data } : given;
  const offset = 'data' in made ? disk.offsetOf(made) : 0;
  const result = refusalOf(made, disk) ?? disk.call(made);
  if (result.kind === 'error') return refuse(made, result.errno, source);
  if (READS.has(made.op)) return result;
  recorded.wasCutShort ||= steps === undefined && disk.effects.some(isChange);
  if (result.kind === 'written') writtenBytes += result.count;
  add(stepOf(made, offset, result), source);
  try {
    refuseTooLarge(writtenBytes, 0);
  } catch (error) {
    send({ kind: 'end', thrown: { message: (error as Error).message } });
  }
  return result;
}

function end(thrown: Thrown | undefined, isBusy = false): void {
  const escaping = builtInEscape();
  if (escaping !== undefined) send({ kind: 'escape', escape: escaping });
  const injected = faults && {
    injection: faults.injector.injection,
    met,
    thrown,
  };
  const result: Recorded = { ...recorded, judge, isBusy, outside: [...outside], faults: injected };
  send(thrown === undefined || met !== undefined ? { kind: 'end', result } : { kind: 'end', thrown });
}

async function work(request: RecordErrand): Promise<void> {
  const { dir, seed, plan } = request;
  const random = new Random(seed, 'app order');
  for (const each of callsToMake(dir)) call(each);
  if (plan !== undefined) faults = { injector: new Injector(plan), attempts: new MemoryAttempts(disk, dir) };
  begin('import');
  await prepareLoader(request);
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
  await setUpAndRun(request, {
    begin(phase) {
      begin(phase);
      if (phase !== 'run') return;
      [steps, disk.nowSeconds] = [recorded.run, CLOCK.run];
      advanceClock(CLOCK.run);
    },
    onJudge(found) {
      judge = found;
    },
    mark(name) {
      const mark = { op: 'mark', name: nameOfMark(name) } as const;
      letOthersRun();
      add(mark, currentSource());
    },
    settle: drained,
    onExit: finishWaiting,
    hasMetFault: () => met !== undefined,
    end,
    onLate() {
      steps = undefined;
    },
  });
}

forwardOutput();
const { exit, kill } = process;
// This thread's process is powercut's own.
process.kill = (pid, given = 'SIGTERM') => {
  const signal = Object.entries(constants.signals).find((each) => each.includes(given))?.[0];
  if (pid !== process.pid || signal === undefined) return kill.call(process, pid, given);
  if (process.listenerCount(signal) > 0)
    setImmediate(() => process.emit(signal as NodeJS.Signals, signal as NodeJS.Signals));
  else if (!HARMLESS_SIGNALS.test(signal)) {
    end({ message: `sent itself ${signal}`, source: currentSource() });
    exit();
  }
  return true;
};
nextRequest<RecordErrand>()
  .then(work)
  .catch((error) => end(describeThrown(error)));
