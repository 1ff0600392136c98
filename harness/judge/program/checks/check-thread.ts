/** This thread runs a scenario's check, on one state after another. */
import { createRequire } from 'node:module';
import { compileFunction } from 'node:vm';
import type { Call, Result } from '../../../../engine/fs/calls.ts';
import { installClock, setClock } from '../../../../workloads/bridge/clock.ts';
import { attachKernel, installBridge } from '../../../../workloads/bridge/install.ts';
import type { Source } from '../../../../workloads/bridge/kernel.ts';
import { drained } from '../../../../workloads/bridge/queue.ts';
import { isChange } from '../../../record/program/effects.ts';
import { refusalOf } from '../../../record/program/permissions.ts';
import { CLOCK } from '../../../record/program/phase-times.ts';
import { isNoFile, type Step } from '../../../record/program/program.ts';
import {
  begin,
  builtInEscape,
  forwardOutput,
  nextRequest,
  send,
  unsupported,
  watchEscapes,
} from '../../../record/scenario/inside/channel.ts';
import {
  callCheck,
  demandHook,
  hooksIn,
  isLoading,
  load,
  onSuddenEnd,
  prepareLoader,
} from '../../../record/scenario/inside/hooks.ts';
import { READS, stepOf } from '../../../record/scenario/inside/steps.ts';
import { describeThrown } from '../../../record/scenario/inside/thrown.ts';
import type { Escape, Thrown } from '../../../record/scenario/protocol.ts';
import { BootIdFile } from './boot-id-file.ts';
import { FreshStart } from './fresh-start.ts';
import type { Checked, CheckRequest } from './scenario-checks.ts';
import { StateDisk } from './state-disk.ts';

/** Holds the bytes of each content id. */
const bytes: Uint8Array[] = [];

function tell(escaping: Escape | undefined): void {
  if (escaping !== undefined) send({ kind: 'escape', escape: escaping });
}

async function prepare(request: CheckRequest): Promise<FreshStart> {
  await prepareLoader(request);
  watchEscapes(request.dir, (escaping) => {
    tell(escaping);
    throw new Error('this check has to run on a real folder');
  });
  installBridge();
  installClock();
  return new FreshStart(request);
}

let start: FreshStart | undefined;

async function check(
  request: CheckRequest,
  compiled: (() => object) | undefined,
): Promise<{ thrown?: Thrown; result: Checked }> {
  const { dir, state, marks, hasSymlinks, records } = request;
  const disk = new StateDisk(dir, state, bytes);
  let thrown: Thrown | undefined;
  let output: Uint8Array | undefined;
  let [wrote, wroteOutside, overlapped] = [false, false, false];
  const steps: Step[] = [];
  const make = (made: Call, source?: Source): Result => {
    const offset = records && 'data' in made ? disk.offsetOf(made) : 0;
    const result = disk.call(made);
    wrote ||= disk.effects.some(isChange);
    if (records && result.kind !== 'error' && !READS.has(made.op))
      steps.push({ ...stepOf(made, offset, result), source: source?.own, library: source?.library });
    return result;
  };
  const changesOutside = (path: string): void => {
    wroteOutside ||= !isNoFile(path) && !isLoading();
  };
  begin('import');
  try {
    const bootId = new BootIdFile();
    const call = (made: Call, source?: Source): Result =>
      bootId.answer(made) ?? refusalOf(made, disk) ?? make(made, source);
    attachKernel({
      dir,
      hasSlowSyncs: records,
      hasSymlinks,
      wantsSources: records,
      call,
      pick() {
        overlapped = true;
        return 0;
      },
      unsupported,
      changesOutside,
      standIn: BootIdFile.path,
    });
    start ??= await prepare(request);
    setClock(CLOCK.check);
    const hooks = demandHook(compiled === undefined ? await load(start.nextUrl()) : hooksIn(compiled()), request);
    begin('check');
    output = await callCheck(hooks, request, () => {
      disk.seen.push(['marks', '']);
      return marks;
    });
  } catch (error) {
    thrown = describeThrown(error);
  }
  await drained();
  tell(builtInEscape());
  const isReusable = start?.tidy() ?? false;
  return { thrown, result: { seen: disk.seen, output, steps, overlapped, wrote, wroteOutside, isReusable } };
}

function evaluatorOf(text: string): () => object {
  const [body, require] = [compileFunction(text, ['module', 'require']), createRequire(import.meta.url)];
  return () => {
    const module = { exports: {} };
    body(module, require);
    return module.exports;
  };
}

async function serve(): Promise<void> {
  let compiled: (() => object) | undefined;
  for (;;) {
    const request = await nextRequest<CheckRequest>();
    for (const [id, page] of request.contents) bytes[id] = page;
    if (request.compiled !== undefined) compiled = evaluatorOf(request.compiled);
    // A check may change its marks.
    let outcome = await check({ ...request, marks: [...request.marks] }, compiled);
    // Only the real modules give a failure's line and message.
    if (outcome.thrown !== undefined && compiled !== undefined) outcome = await check(request, undefined);
    send({ kind: 'end', ...outcome });
  }
}

forwardOutput();
onSuddenEnd((thrown) => send({ kind: 'end', thrown }));
void serve();
