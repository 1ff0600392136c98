/** A scenario's thread, seen from inside: its line to powercut, and the ways out of the simulated disk. */
import childProcess from 'node:child_process';
import { basename } from 'node:path';
import workerThreads from 'node:worker_threads';
import { isSimulatedDescriptor, type Kernel } from '../../../../workloads/bridge/kernel.ts';
import { type Channel, type Escape, type Message, PHASES, type Phase } from '../protocol.ts';
import { isLoading } from './hooks.ts';

const { port, progress } = workerThreads.workerData as Channel;

export function begin(phase: Phase): void {
  Atomics.store(progress, 0, PHASES.indexOf(phase));
}

export function send(message: Message): void {
  port.postMessage(message);
}

/** With no listener left meanwhile, the thread ends by itself if the scenario waits for what can never come. */
export function nextRequest<ThreadRequest>(): Promise<ThreadRequest> {
  return new Promise((resolve) => port.once('message', resolve));
}

export const unsupported: Kernel['unsupported'] = (name, source) => send({ kind: 'unsupported', name, source });

/** Sent at once, so that none is lost when the thread is stopped. */
export function forwardOutput(): void {
  for (const stream of [process.stdout, process.stderr]) {
    stream.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
      send({ kind: 'output', chunk: typeof chunk === 'string' ? chunk : new Uint8Array(chunk) });
      const callback = rest.at(-1);
      if (typeof callback === 'function') process.nextTick(callback);
      return true;
    };
  }
}

/** By its path, or by a descriptor within it. */
function mentions(value: unknown, dir: string, depth = 4): boolean {
  if (typeof value === 'string') return value.includes(dir);
  if (isSimulatedDescriptor(value)) return true;
  const isPlain = typeof value === 'object' && value !== null && !ArrayBuffer.isView(value);
  return (
    isPlain &&
    depth > 0 &&
    [...Object.values(value), Reflect.get(value, 'fd')].some((each) => mentions(each, dir, depth - 1))
  );
}

/** `hear` is called before the code escapes, and may throw to stop it. */
export function watchEscapes(dir: string, hear: (escaping: Escape) => void): void {
  const watch = (owner: object, key: string, describe: (first: unknown) => string, inherits = true): void => {
    const before = (args: unknown[]): unknown[] => {
      const knowsDir = inherits && mentions([args, process.cwd(), process.env], dir);
      if (!isLoading()) hear({ what: describe(args[0]), knowsDir });
      return args;
    };
    const watched = new Proxy(Reflect.get(owner, key), {
      apply: (target, self, args) => Reflect.apply(target, self, before(args)),
      construct: (target, args, made) => Reflect.construct(target, before(args), made),
    });
    Reflect.set(owner, key, watched);
  };
  const child = (command: unknown): string => `a child process (${basename(String(command).split(' ')[0])})`;
  for (const key of ['spawnSync', 'execSync', 'execFileSync']) watch(childProcess, key, child);
  watch(childProcess.ChildProcess.prototype, 'spawn', (options) => child((options as { file: string }).file));
  watch(workerThreads, 'Worker', () => 'a worker thread');
  watch(process, 'dlopen', (module) => `a native addon (${basename((module as { id?: string }).id ?? '')})`, false);
}

/** It is an addon in all but name, and loads by no way that can be watched. */
export function builtInEscape(): Escape | undefined {
  const loaded = Reflect.get(process, 'moduleLoadList') as string[] | undefined;
  return loaded?.includes('NativeModule sqlite') ? { what: 'node:sqlite', knowsDir: false } : undefined;
}
