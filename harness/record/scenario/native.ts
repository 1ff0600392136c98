/** A scenario in a process of its own, on a real folder, where addons, workers and children work as they always do. */

import { writeFileSync } from 'node:fs';
import type { Judge } from '../../../reports/app-report.generated.ts';
import { paced } from '../../pacing.ts';
import { builtFile } from '../../package.ts';
import type { FaultPlan } from '../faults/injector.ts';
import type { Rerun } from '../faults/rerun.ts';
import { isChange } from '../program/effects.ts';
import { findEffects, type RecordedProgram } from '../program/program.ts';
import { FaultGate } from '../traced/gate-faults.ts';
import { describeStatus, type Ending } from '../traced/processes.ts';
import type { Steps } from '../traced/program-builder.ts';
import { fileOf, type Site, TracedRecording } from '../traced/recording.ts';
import type { ScratchFile } from '../traced/scratch.ts';
import { HANGS, type Message, type Phase, type ThreadRequest, type Thrown } from './protocol.ts';
import { describeFailure, unfinishedBy } from './recorder.ts';
import { type Scenario, timedOut } from './scenario.ts';
import { flagsForScenario } from './thread.ts';

export interface NativeErrand extends ThreadRequest {
  /** The file that the process appends its messages to. */
  readonly channel: string;
  /** A JSON file. With it the errand is to check, and without, to set up and run. */
  readonly marks?: string;
  /** A file that is empty until the fault has been injected. */
  readonly struck?: string;
  /** For a check of what a thread recorded: the time of day. It then starts where that thread did, and not in dir. */
  readonly seconds?: number;
}

/** The exit code of a Node.js that has nothing left to do. */
const RAN_DRY = 0;

export function nativeCommand(request: NativeErrand): string[] {
  return [process.execPath, ...flagsForScenario(), builtFile('native-main.cjs'), JSON.stringify(request)];
}

/** How a process's errand ended, from its messages. */
export function nativeOutcome(
  channel: ScratchFile,
  { status }: Ending,
  millis: number,
): { phase?: Phase; thrown?: Thrown; printed?: Buffer } {
  let phase: Phase | undefined;
  let printed: Buffer | undefined;
  for (const line of String(channel.read()).split('\n').slice(0, -1)) {
    const message = JSON.parse(line) as Message;
    if (message.kind === 'phase') phase = message.phase;
    if (message.kind === 'printed') printed = Buffer.from(message.base64, 'base64');
    if (message.kind === 'end') return message.thrown ? { phase, thrown: message.thrown } : { phase, printed };
  }
  if (status === undefined) return { phase, thrown: timedOut(millis) };
  const message = status === RAN_DRY ? HANGS : `its process ended: ${describeStatus(status)}`;
  return { phase, thrown: { message } };
}

interface NativeRun extends ReturnType<typeof nativeOutcome> {
  readonly recording: TracedRecording;
  finish(): Promise<RecordedProgram>;
}

export async function recordNatively(scenario: Scenario, site: Site): Promise<RecordedProgram> {
  const { phase = 'import', thrown, finish } = await runNatively(scenario, site, fileOf(site, 'messages'));
  if (thrown !== undefined) throw scenario.failure(phase, thrown);
  return finish();
}

export async function rerunNatively(scenario: Scenario, site: Site, plan: FaultPlan): Promise<Rerun> {
  let hasBegun = false;
  const [channel, struck] = ['messages', 'struck'].map((name) => fileOf(site, name));
  const gate = new FaultGate(plan, site.dir, {
    onFault: () => writeFileSync(struck.fd, 'struck'),
    hasBegun() {
      hasBegun ||= channel.read().includes('"phase":"run"');
      return hasBegun;
    },
  });
  const { thrown, recording, finish } = await runNatively(scenario, site, channel, { gate, struck: struck.path });
  if (thrown?.isTimeout) return { problem: `the program ${describeFailure(thrown)}`, isHang: true };
  return recording.asRerun(await finish(), thrown && describeFailure(thrown));
}

async function runNatively(
  scenario: Scenario,
  site: Site,
  channel: ScratchFile,
  faults?: { gate: FaultGate; struck: string },
): Promise<NativeRun> {
  let isBusy = false;
  let judge: Judge | undefined;
  let timely: Steps | undefined;
  const recording: TracedRecording = new TracedRecording(
    site,
    process.cwd(),
    channel.path,
    (line) => {
      const message = JSON.parse(line) as Message;
      const { builder } = recording;
      if (message.kind === 'phase' && message.phase === 'run') recording.beginRun();
      if (message.kind === 'mark')
        builder.append({ op: 'mark', name: message.name }, undefined, scenario.linesOf(message.source));
      if (message.kind === 'judge') judge = message.judge;
      isBusy ||= message.kind === 'busy';
      if (message.kind === 'late') timely = builder.endPhase();
    },
    { faults: faults?.gate },
  );
  await recording.readFolder();
  const timeoutMillis = 2 * scenario.millisFor('run');
  const command = nativeCommand({
    ...scenario.request,
    channel: channel.path,
    ...(faults && { mayFail: true, struck: faults.struck }),
  });
  const output = faults === undefined ? 2 : 'ignore';
  const ending = await recording.run({
    command,
    stdio: ['ignore', output, output],
    timeoutMillis,
    endsWithFirst: true,
  });
  const finish = async (): Promise<RecordedProgram> => {
    await recording.translate();
    const late = timely === undefined ? [] : recording.builder.endPhase()();
    const program = await recording.finish(timely);
    const effects =
      late.length === 0
        ? undefined
        : await paced(findEffects({ ...program, run: [...program.run, ...late] }), site.signal);
    const lateEffects = effects?.run.slice(program.run.length) ?? [];
    const outside = program.outside.filter((path) => !(scenario.request.isTyped && /\/tsx-\w+(\/|$)/.test(path)));
    const left = { wasCutShort: lateEffects.flat().some(isChange), isBusy: isBusy || ending.leftOthers };
    return { ...program, judge, outside, unfinished: unfinishedBy(scenario, left) };
  };
  return { ...(!ending.isCutShort && nativeOutcome(channel, ending, timeoutMillis)), recording, finish };
}
