/** The process that a scenario's code runs in when dir is a real folder. It says what happens in lines of JSON. */
import { openSync, readFileSync, statSync, writeSync } from 'node:fs';
import { installClock, setClock } from '../../../../workloads/bridge/clock.ts';
import { currentSource } from '../../../../workloads/bridge/source-line.ts';
import type { NativeErrand } from '../native.ts';
import type { Message, Thrown } from '../protocol.ts';
import { callCheck, demandHook, load, nameOfMark, onSuddenEnd, prepareLoader } from './hooks.ts';
import { setUpAndRun } from './perform.ts';
import { describeThrown } from './thrown.ts';

const request = JSON.parse(process.argv.splice(2)[0]) as NativeErrand;
const channel = openSync(request.channel, 'a');
const { exit } = process;
const { setImmediate } = globalThis;

let isOver = false;

function send(message: Message): void {
  writeSync(channel, `${JSON.stringify(message)}\n`);
}

function end(thrown?: Thrown): void {
  if (!isOver) send({ kind: 'end', thrown });
  isOver = true;
  exit(0);
}

const settle = (): Promise<void> => new Promise((resolve) => setImmediate(() => setImmediate(resolve)));

async function work(): Promise<void> {
  const { url, dir, marks, seconds } = request;
  send({ kind: 'phase', phase: 'import' });
  await prepareLoader(request);
  installClock();
  if (seconds !== undefined) setClock(seconds);
  else process.chdir(dir);
  if (marks === undefined) {
    return setUpAndRun(request, {
      begin: (phase) => send({ kind: 'phase', phase }),
      onJudge: (judge) => send({ kind: 'judge', judge }),
      mark: (name) => send({ kind: 'mark', name: nameOfMark(name), source: currentSource() }),
      settle,
      hasMetFault: () => request.struck !== undefined && statSync(request.struck).size > 0,
      onLate: () => send({ kind: 'late' }),
      end(thrown, isBusy) {
        if (isBusy) send({ kind: 'busy' });
        end(thrown);
      },
    });
  }
  onSuddenEnd(end);
  const hooks = demandHook(await load(url), request);
  send({ kind: 'phase', phase: 'check' });
  const printed = await callCheck(hooks, request, () => JSON.parse(readFileSync(marks, 'utf8')));
  if (printed !== undefined) send({ kind: 'printed', base64: Buffer.from(printed).toString('base64') });
  await settle();
}

work().then(
  () => end(),
  (error) => end(describeThrown(error)),
);
