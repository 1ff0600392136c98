/** What to do with a program, worked out from its options. */
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Subject } from '../../explain/program/repro-file.ts';
import { withFile } from '../../input/file-error.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import {
  DEFAULT_OUT,
  type FaultKind,
  parseDurationMillis,
  parseFaults,
  parseSeeds,
  type SeedSpan,
} from '../../input/values.ts';
import { checkFolder } from '../outputs.ts';
import { modelOf, modesOf } from './models/choice.ts';
import type { Model } from './models/model.ts';

export interface AppPlan {
  readonly subject: Subject;
  readonly modes: readonly Model[];
  readonly faults: readonly FaultKind[];
  readonly seeds: SeedSpan | undefined;
  readonly maxStates: number | undefined;
  readonly allowNoWrites: boolean;
  readonly checkTimeout: string | undefined;
  readonly out: string;
}

const DEFAULT_CHECK_TIMEOUT = '10s';

export function timeoutMillisOf(checkTimeout = DEFAULT_CHECK_TIMEOUT): number {
  return parseDurationMillis(checkTimeout);
}

export function scenarioAt(path: string, { native }: Config): Subject {
  if (process.platform === 'win32') throw new InputError('powercut app needs POSIX paths. On Windows, use WSL.');
  if (!withFile('read', path, () => statSync(path).isFile()))
    throw new InputError(`${path} is not a file. A scenario is a JavaScript or TypeScript module.`);
  return { kind: native ? 'native' : 'app', name: resolve(path) };
}

export function appPlanOf(subject: Subject, config: Config): AppPlan {
  const { disk, torn, maxStates, checkTimeout, out = DEFAULT_OUT, allowNoWrites = false } = config;
  checkFolder(out);
  return {
    subject,
    modes: modesOf(config).map((mode) => modelOf({ ...mode, disk, torn, maxStates })),
    faults: parseFaults(config.faults),
    seeds: config.seeds === undefined ? undefined : parseSeeds(config.seeds),
    maxStates,
    allowNoWrites,
    checkTimeout,
    out: resolve(out),
  };
}
