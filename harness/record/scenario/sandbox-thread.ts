/** The thread that a scenario's code runs in. It does one errand and is thrown away, with all that the code left in memory. */
import { receiveMessageOnPort, workerData } from 'node:worker_threads';
import type { Result } from '../../../engine/fs/calls.ts';
import { advanceClock, installClock } from '../../../workloads/bridge/clock.ts';
import { installBridge } from '../../../workloads/bridge/install.ts';
import { drained, letOthersRun } from '../../../workloads/bridge/queue.ts';
import { currentSource } from '../../../workloads/bridge/source-line.ts';
import { CLOCK } from './phase-times.ts';
import type { Channel, Errand, Message, Phase } from './protocol.ts';
import { describeThrown } from './thrown.ts';

type Hook = (context: object) => unknown;
type Scenario = Partial<Record<Exclude<Phase, 'import'>, Hook>>;

const { port, answered } = workerData as Channel;

function send(message: Message): void {
  port.postMessage(message);
}

function ask(message: Message): unknown {
  Atomics.store(answered, 0, 0);
  send(message);
  // A wake-up may be left over from the answer before.
  while (Atomics.load(answered, 0) === 0) Atomics.wait(answered, 0, 0);
  return receiveMessageOnPort(port)?.message;
}

/** Sent at once and in order with the calls, so that none is lost when the thread is stopped. */
function forwardOutput(stream: NodeJS.WriteStream): void {
  stream.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
    send({ kind: 'output', chunk: typeof chunk === 'string' ? chunk : new Uint8Array(chunk) });
    const callback = rest.at(-1);
    if (typeof callback === 'function') process.nextTick(callback);
    return true;
  };
}

function mark(name: unknown): void {
  if (typeof name !== 'string' && typeof name !== 'number')
    throw new TypeError(`mark takes a string, not ${typeof name}`);
  letOthersRun();
  send({ kind: 'mark', name: String(name), source: currentSource() });
}

async function load(url: string): Promise<Scenario> {
  const exported = (await import(url)) as Scenario & { default?: Scenario };
  const scenario = { ...exported.default, ...exported };
  for (const name of ['run', 'check', 'setup'] as const) {
    if (typeof scenario[name] !== 'function' && (name !== 'setup' || scenario.setup !== undefined))
      throw `it exports no function named ${name}. "powercut app --help" shows what a scenario looks like.`;
  }
  return scenario;
}

async function perform(phase: keyof Scenario, action: () => unknown): Promise<void> {
  send({ kind: 'phase', phase });
  advanceClock(CLOCK[phase]);
  // Whoever writes a check as a predicate would otherwise get a pass for anything.
  if ((await action()) === false && phase === 'check') throw 'it returned false';
  await drained();
}

async function work({ scenario: url, dir, marks, hasSlowSyncs, hasSymlinks }: Errand): Promise<void> {
  installBridge({
    dir,
    hasSlowSyncs,
    hasSymlinks,
    wantsSources: marks === undefined,
    call: (call, source) => ask({ kind: 'call', call, source }) as Result,
    pick: (count) => (marks === undefined ? (ask({ kind: 'pick', count }) as number) : 0),
    unsupported: (name, source) => send({ kind: 'unsupported', name, source }),
  });
  installClock(marks === undefined ? CLOCK.setup : CLOCK.check);
  send({ kind: 'phase', phase: 'import' });
  const scenario = await load(url);
  if (marks !== undefined) return perform('check', () => scenario.check?.({ dir, marks }));
  await perform('setup', () => scenario.setup?.({ dir }));
  await perform('run', () => scenario.run?.({ dir, mark }));
  if (process.getActiveResourcesInfo().includes('Timeout')) send({ kind: 'timers' });
}

forwardOutput(process.stdout);
forwardOutput(process.stderr);
const { exit } = process;
process.exit = (code) => {
  send({ kind: 'end', thrown: { message: `called process.exit(${code ?? ''})`, source: currentSource() } });
  return exit(code);
};
process.on('uncaughtException', (error, origin) => {
  // A program with a handler of its own survives these.
  if (process.listenerCount('uncaughtException') > 1) return;
  const prefix = origin === 'unhandledRejection' ? 'unhandled rejection: ' : 'uncaught exception: ';
  send({ kind: 'end', thrown: describeThrown(error, prefix) });
});

// With no listener left after this, the thread ends by itself if the scenario waits for what can never come.
port.once('message', (errand: Errand) => {
  work(errand).then(
    () => send({ kind: 'end', thrown: undefined }),
    (error) => send({ kind: 'end', thrown: describeThrown(error) }),
  );
});
