/** A scenario in a process of its own, on a real folder, where addons, workers and children work as they always do. */
import { readFileSync, writeFileSync } from 'node:fs';
import { builtFile } from '../../package.ts';
import { isChange } from '../program/effects.ts';
import { effectsOf, type RecordedProgram } from '../program/program.ts';
import { describeStatus, type Ending } from '../traced/processes.ts';
import { type Site, TracedRecording } from '../traced/recording.ts';
import type { Steps } from '../traced/transcript.ts';
import type { Errand, Message, Phase, Thrown } from './protocol.ts';
import { unfinishedBy } from './recorder.ts';
import { type Scenario, timedOut } from './scenario.ts';
import { flagsForScenario } from './thread.ts';

export interface NativeErrand extends Errand {
  /** The file that the process appends its messages to. */
  readonly channel: string;
  /** A JSON file. With it the errand is to check, and without, to set up and run. */
  readonly marks?: string;
  /** For a check of what a thread recorded: the time of day. It then starts where that thread did, and not in dir. */
  readonly seconds?: number;
}

/** The exit code of a Node.js that has nothing left to do. */
const RAN_DRY = 0;

export function nativeCommand(errand: NativeErrand): string[] {
  return [process.execPath, ...flagsForScenario(), builtFile('native-main.cjs'), JSON.stringify(errand)];
}

/** How a process's errand ended, from its messages. */
export function nativeOutcome(channel: string, { status }: Ending, millis: number): { phase?: Phase; thrown?: Thrown } {
  let phase: Phase | undefined;
  for (const line of readFileSync(channel, 'utf8').split('\n').slice(0, -1)) {
    const message = JSON.parse(line) as Message;
    if (message.kind === 'phase') phase = message.phase;
    if (message.kind === 'end') return { phase, thrown: message.thrown };
  }
  if (status === undefined) return { phase, thrown: timedOut(millis) };
  const message =
    status === RAN_DRY
      ? 'it hangs: it waits for a promise that nothing is left to settle'
      : `its process ended: ${describeStatus(status)}`;
  return { phase, thrown: { message } };
}

export async function recordNatively(scenario: Scenario, site: Site): Promise<RecordedProgram> {
  const channel = site.scratch.file('messages');
  let isBusy = false;
  let timely: Steps | undefined;
  const recording: TracedRecording = new TracedRecording(site, process.cwd(), channel, (line) => {
    const message = JSON.parse(line) as Message;
    const { transcript } = recording;
    if (message.kind === 'phase' && message.phase === 'run') recording.beginRun();
    if (message.kind === 'mark')
      transcript.note({ op: 'mark', name: message.name }, undefined, scenario.linesOf(message.source));
    isBusy ||= message.kind === 'busy';
    if (message.kind === 'late') timely = transcript.endPhase();
  });
  const timeoutMillis = 2 * scenario.millisFor('run');
  const command = nativeCommand({ ...scenario.errand, channel });
  writeFileSync(channel, '');
  const ending = await recording.run({ command, stdio: ['ignore', 2, 2], timeoutMillis, endsWithFirst: true });
  const { phase = 'import', thrown } = nativeOutcome(channel, ending, timeoutMillis);
  if (thrown !== undefined) throw scenario.failure(phase, thrown);
  recording.translate();
  const late = timely === undefined ? [] : recording.transcript.endPhase()();
  const program = recording.finish(timely);
  const lateEffects = effectsOf({ ...program, run: [...program.run, ...late] }).run.slice(program.run.length);
  const outside = program.outside.filter((path) => !(scenario.errand.isTyped && /\/tsx-\w+(\/|$)/.test(path)));
  const left = { wasCutShort: lateEffects.flat().some(isChange), isBusy: isBusy || ending.leftOthers };
  return { ...program, outside, unfinished: unfinishedBy(scenario, left) };
}
