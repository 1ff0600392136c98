/** What to do with a program, worked out from its options. */
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import { shellWord } from '../../../reports/plain-text.ts';
import type { Subject } from '../../explain/program/repro-file.ts';
import { withFile } from '../../input/file-error.ts';
import type { Config } from '../../input/schemas/config.generated.ts';
import {
  DEFAULT_OUT,
  type FaultKind,
  parseDurationMillis,
  parseFaults,
  parseSeeds,
  parseShard,
  type SeedSpan,
  type Shard,
} from '../../input/values.ts';
import { demandServerHelper } from '../../record/traced/server.ts';
import { checkFolder, checkOutputs } from '../outputs.ts';
import { isDerivedMode, modelOf, modesOf } from './models/choice.ts';
import type { Model } from './models/model.ts';

/** Which states a search tries. */
export interface Scope {
  readonly maxStates?: number | undefined;
  readonly isQuick?: boolean;
  readonly ignore?: readonly string[];
  readonly failsFast?: boolean;
  readonly recrashes?: boolean;
}

export interface AppPlan extends Scope {
  readonly subject: Subject;
  /** For exec. */
  readonly setup: string | undefined;
  readonly modes: readonly Model[];
  readonly faults: readonly FaultKind[];
  readonly seeds: SeedSpan | undefined;
  readonly shard: Shard | undefined;
  readonly failsFast: boolean;
  readonly limitMillis: number | undefined;
  readonly remedyMillis: number | undefined;
  /** The files that the recording is loaded from, or saved to. */
  readonly recording: string | undefined;
  readonly saveRecording: string | undefined;
  readonly allowNoWrites: boolean;
  readonly checkTimeout: string | undefined;
  readonly out: string;
}

const DEFAULT_CHECK_TIMEOUT = '10s';
const LONGEST_ARGUMENT = 128 * 1024;

export const NO_RECOVERY =
  '--recrash cuts the power during the recovery that a check or a dump runs, and there is neither.';

export function timeoutMillisOf(checkTimeout = DEFAULT_CHECK_TIMEOUT): number {
  return parseDurationMillis(checkTimeout);
}

export function scenarioAt(path: string, { native }: Config): Subject {
  if (process.platform === 'win32') throw new InputError('powercut app needs POSIX paths. On Windows, use WSL.');
  if (!withFile('read', path, () => statSync(path).isFile()))
    throw new InputError(`${path} is not a file. A scenario is a JavaScript or TypeScript module.`);
  return { kind: native ? 'native' : 'app', name: resolve(path) };
}

/** It throws for commands that do not go together. */
export function programAs(
  program: readonly string[],
  { setup, check, dump, serve, ready, recrash }: Config,
): Subject & { kind: 'exec' } {
  const texts = [...program, setup, check, dump, serve, ready];
  const [blank] = Object.entries({ check, dump, serve, ready }).find(([, text]) => text?.trim() === '') ?? [];
  const conflicts = [
    blank && `--${blank} is empty. Give a shell command, or leave the flag out.`,
    check !== undefined && dump !== undefined && 'Give --check or --dump, not both.',
    serve !== undefined &&
      ready === undefined &&
      '--serve needs --ready: a command that exits with 0 once the server answers.',
    serve === undefined && ready !== undefined && '--ready needs --serve: the command that runs the server.',
    recrash === true && (check ?? dump) === undefined && `${NO_RECOVERY} Give --check or --dump.`,
    texts.some((text) => text?.includes('\0') || Buffer.byteLength(text ?? '') >= LONGEST_ARGUMENT) &&
      'Linux takes no command or argument that holds a NUL, or 128 KiB or more. Put it in a script.',
  ];
  const conflict = conflicts.find((each) => typeof each === 'string');
  if (conflict !== undefined) throw new InputError(conflict);
  const server = serve === undefined || ready === undefined ? undefined : { serve, ready };
  if (server !== undefined) demandServerHelper();
  return { kind: 'exec', name: program.map(shellWord).join(' '), check, dump, server };
}

function refuseConflicts(
  { quick, failFast, remedyTime, recording, saveRecording }: Config,
  plan: AppPlan,
  modes: Config[],
): void {
  const { ignore = [], faults } = plan;
  const flag = quick ? '--quick' : ignore.length > 0 && '--ignore';
  const conflicts = [
    flag &&
      !modes.every(isDerivedMode) &&
      `${flag} cannot be used with --torn, --block-size 1024, --disk, barrier=0 or journal_async_commit. --time bounds such a search.`,
    ignore.some((glob) => /^[./]*$|^\.\.\//.test(glob)) &&
      '--ignore takes globs of files within the disk under test, such as "*.cache" or "data/tmp".',
    failFast && remedyTime !== undefined && '--fail-fast looks for no remedy, so leave out --remedy-time.',
    recording !== undefined && saveRecording !== undefined && 'Give --recording or --save-recording, not both.',
    recording !== undefined &&
      faults.length > 0 &&
      '--faults has to run the program again, so it cannot use a --recording.',
    saveRecording === '-' && 'A recording cannot go to standard output. Give a file name.',
  ];
  const conflict = conflicts.find((each) => typeof each === 'string');
  if (conflict !== undefined) throw new InputError(conflict);
}

/** These need the program's calls, which a real kernel does not show. */
const NOT_ON_LINUX = [
  'faults',
  'recrash',
  'quick',
  'ignore',
  'shard',
  'recording',
  'saveRecording',
  'remedyTime',
] as const;

function refuseMisplaced(config: Config): void {
  const flagOf = (key: string): string => `--${key.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`)}`;
  const key = config.linux ? NOT_ON_LINUX.find((each) => String(config[each] || '') !== '') : undefined;
  if (key !== undefined)
    throw new InputError(
      `${flagOf(key)} needs the program's calls, which --linux does not see. Leave one of them out.`,
    );
  if (config.linux && config.blockSize === 1024)
    throw new InputError('--linux formats its disks with 4 KiB blocks. Leave out --block-size.');
}

export function appPlanOf(subject: Subject, config: Config): AppPlan {
  refuseMisplaced(config);
  const { disk, torn, maxStates, checkTimeout, out = DEFAULT_OUT, allowNoWrites = false } = config;
  const { setup, recording, saveRecording, time, remedyTime } = config;
  checkFolder(out);
  checkOutputs([saveRecording], subject.kind === 'exec' ? [] : [subject.name]);
  const modes = modesOf(config).map((mode) => ({ ...mode, disk, torn, maxStates }));
  const plan = {
    subject,
    setup,
    modes: modes.map(modelOf),
    faults: parseFaults(config.faults),
    seeds: config.seeds === undefined ? undefined : parseSeeds(config.seeds),
    maxStates,
    isQuick: config.quick === true,
    ignore: [config.ignore ?? []].flat(),
    shard: config.shard === undefined ? undefined : parseShard(config.shard),
    failsFast: config.failFast === true,
    recrashes: config.recrash === true,
    limitMillis: time === undefined ? undefined : parseDurationMillis(time),
    remedyMillis: remedyTime === undefined ? undefined : parseDurationMillis(remedyTime),
    recording,
    saveRecording,
    allowNoWrites,
    checkTimeout,
    out: resolve(out),
  };
  refuseConflicts(config, plan, modes);
  return plan;
}
