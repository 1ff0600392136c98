/** Node.js 26 hands a whole writeFile, readFile or cp to its thread pool as a job: an object with `run` and `ondone`. */
import fs from 'node:fs';
import { bytesOf, dataOf, type Flags, optionsOf } from './arguments.ts';
import { type AnyFunction, binding } from './binding.ts';
import { sourceOf } from './call-sources.ts';
import { readWhole, writeWhole } from './contents.ts';
import { copyToNewDirectory } from './copy-tree.ts';
import { type Operation, route } from './dispatch.ts';
import type { Steps } from './kernel.ts';
import { opening } from './operations.ts';
import { noteOutside } from './outside.ts';
import type { BridgePath } from './places.ts';
import { runAsync } from './queue.ts';
import { replace } from './replace.ts';

interface Job {
  run(...args: unknown[]): unknown;
  ondone?: AnyFunction;
}

/** The steps of each give the arguments for `ondone` that follow the error. */
export const JOBS: Readonly<Record<string, Operation>> = {
  WriteFileJob: opening('path', 1, function* (place: BridgePath, flags: Flags, mode: number, data: ArrayBufferView) {
    yield* writeWhole(place, bytesOf(data), flags, mode);
    return [];
  }),
  ReadFileJob: opening('path', 1, function* (place: BridgePath, flags: Flags) {
    // There is no descriptor left to read from.
    return [yield* readWhole(place, flags), -1];
  }),
  CpDirJob: {
    takes: ['name', 'name'],
    changes: () => [1],
    *steps(from: BridgePath, to: BridgePath, ...given: [boolean, boolean, boolean, boolean, boolean, number]) {
      const [force, dereference, errorOnExist, verbatimSymlinks, preserveTimestamps, mode] = given;
      const how = { force, dereference, errorOnExist, verbatimSymlinks, preserveTimestamps };
      yield* copyToNewDirectory(from.shown, to.shown, how, mode);
      return [];
    },
  },
};

function start(job: Job, { steps }: Operation, args: readonly unknown[]): void {
  runAsync(Reflect.apply(steps, undefined, args) as Steps<unknown[]>, sourceOf(args[0] as BridgePath), (outcome) =>
    'error' in outcome ? job.ondone?.(outcome.error) : job.ondone?.(null, ...outcome.value),
  );
}

/** The callback form of writeFile holds on to the real class, so its job's arguments are read from the call itself. */
function catchCallbackWrites(prototype: Job): void {
  const { run } = prototype;
  let current: { place: BridgePath; data: unknown; given: unknown } | undefined;
  prototype.run = function (this: Job, ...args: unknown[]): unknown {
    if (current === undefined) return run.apply(this, args);
    const { flag, mode, encoding } = optionsOf(current.given);
    const bits = typeof mode === 'string' ? Number.parseInt(mode, 8) : (mode ?? 0o666);
    return start(this, JOBS.WriteFileJob, [current.place, flag || 'w', bits, dataOf(current.data as string, encoding)]);
  };
  replace(fs, 'writeFile', (original, [path, data, given, ...rest]) => {
    const routed = route(JOBS.WriteFileJob, [path, optionsOf(given).flag || 'w']);
    noteOutside(JOBS.WriteFileJob, routed);
    if (!routed.isSimulated) return original(routed.args[0], data, given, ...rest);
    current = { place: routed.args[0] as BridgePath, data, given };
    try {
      return original(path, data, given, ...rest);
    } finally {
      current = undefined;
    }
  });
}

export function installJobs(): void {
  const writing = Reflect.get(binding, 'WriteFileJob') as { prototype: Job } | undefined;
  if (writing !== undefined) catchCallbackWrites(writing.prototype);
  for (const [name, operation] of Object.entries(JOBS)) {
    replace(binding, name, (original, given) => {
      const routed = route(operation, given);
      noteOutside(operation, routed);
      if (!routed.isSimulated) return original(...routed.args);
      const job: Job = { run: () => start(job, operation, routed.args) };
      return job;
    });
  }
}
