/**
 * Ends a test's processes and removes its folders and its shared memory, even if powercut was killed. A file in the test's own folder says whose
 * it is and what else it holds. The janitor acts on that as soon as powercut is gone, and if the janitor was killed too,
 * the next test does.
 */

import { spawn } from 'node:child_process';
import { lstatSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import type { Socket } from 'node:net';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { atOnce, type Work } from '../../pacing.ts';
import { builtFile } from '../../package.ts';
import { killDescendants, TAG_VARIABLE } from './descendants.ts';
import { Mounts } from './mounts.ts';
import { namesIn, realStat, realTarget } from './paths.ts';
import { statFieldsOf } from './proc.ts';
import { treeRemoval } from './removal.ts';
import { removeSharedMemory } from './shared-memory.ts';

export const OWN_FOLDER_PREFIX = 'powercut-';
const REGISTER = 'register.json';
/** A process's start time has this index among the fields that `statFieldsOf` gives. */
const START_TIME = 19;
/** A process that has just been killed can still add a file. */
const REMOVAL_TRIES = 3;

interface Register {
  /** `pid` is valid only on this host, since a folder may be shared between machines and containers. */
  readonly host: string;
  readonly pid: number;
  readonly started: string | undefined;
  /** Maps each folder's path to its identity, since another test may have taken the name of a folder that is gone. */
  readonly folders: Readonly<Record<string, string>>;
}

const thisHost = (): string => `${hostname()} ${realTarget('/proc/self/ns/pid')}`;

export function identityOf(folder: string): string {
  const { ino, birthtimeMs } = realStat(folder) ?? {};
  return `${ino} ${birthtimeMs}`;
}

export function writeRegister(own: string, folders: Register['folders']): void {
  const { pid } = process;
  const register: Register = { host: thisHost(), pid, started: statFieldsOf(pid)[START_TIME], folders };
  writeFileSync(join(own, `${REGISTER}.new`), JSON.stringify(register), { flag: 'wx', mode: 0o600 });
  renameSync(join(own, `${REGISTER}.new`), join(own, REGISTER));
}

function readRegister(own: string): Register | undefined {
  try {
    const stats = lstatSync(own);
    const isOurs = stats.isDirectory() && stats.uid === process.getuid?.() && (stats.mode & 0o022) === 0;
    return isOurs ? JSON.parse(readFileSync(join(own, REGISTER), 'utf8')) : undefined;
  } catch {
    return undefined;
  }
}

/** `own` is the test's own folder, which goes last. What cannot be removed is left. */
export function* clearAway(own: string, folders: readonly string[]): Work {
  killDescendants(`${own}/`);
  removeSharedMemory(own);
  const mounts = new Mounts();
  // The register says what is left to do, so it stays for as long as anything else does.
  const inOwn = namesIn(own).filter((name) => name !== REGISTER);
  for (const folder of [...folders, ...inOwn.map((name) => join(own, name)), own]) {
    for (let tries = 0; tries < REMOVAL_TRIES; tries++) {
      try {
        yield* treeRemoval(folder, mounts.pointsIn(folder));
        break;
      } catch {
        // The next round tries again.
      }
    }
  }
}

/** Clears up after a test whose powercut is gone. `own` is that test's own folder. */
export function reclaim(own: string, register = readRegister(own)): void {
  const held = Object.entries(register?.folders ?? {}).filter(([path, identity]) => identityOf(path) === identity);
  const folders = held.map(([path]) => path);
  if (register !== undefined) atOnce(clearAway(own, folders));
}

/** Reclaims what the tests of killed processes left in a folder for temporary files. */
export function reclaimAbandoned(temporary: string): void {
  for (const name of readdirSync(temporary)) {
    const register = name.startsWith(OWN_FOLDER_PREFIX) ? readRegister(join(temporary, name)) : undefined;
    if (register?.host !== thisHost() || register.started === undefined) continue;
    const fields = statFieldsOf(register.pid);
    if (fields[START_TIME] !== register.started || fields[0] === 'Z') reclaim(join(temporary, name), register);
  }
}

export interface Janitor {
  dismiss(): void;
  /** Has the janitor clear up now, in the background. */
  summon(): void;
}

/** The janitor is a shell that waits for its input to close, which happens however powercut ends. */
export function startJanitor(own: string): Janitor {
  const command = [process.execPath, builtFile('janitor.cjs'), own];
  const janitor = spawn('/bin/sh', ['-c', 'read -r line; exec "$@"', 'sh', ...command], {
    cwd: '/',
    env: { ...process.env, [TAG_VARIABLE]: undefined, NODE_OPTIONS: undefined },
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  janitor.on('error', () => {}).unref();
  (janitor.stdin as Socket | undefined)?.on('error', () => {}).unref();
  return { dismiss: () => void janitor.kill('SIGKILL'), summon: () => void janitor.stdin?.destroy() };
}
