/** A check runs as after a reboot, where the machine lets it. launcher.pl stages that. */
import { fchmodSync } from 'node:fs';
import { dirname } from 'node:path';
import { helperCommand, lackOfPerl } from '../../../record/traced/helpers.ts';
import { procFile } from '../../../record/traced/proc.ts';
import { launch } from '../../../record/traced/processes.ts';
import { IS_ROOT } from '../../../record/traced/removal.ts';
import type { Scratch } from '../../../record/traced/scratch.ts';
import type { Syscall } from '../../../record/traced/strace-log.ts';
import { ID_AFTER_REBOOT } from './boot-id-file.ts';
import type { Launcher } from './launcher.ts';

/** launcher.pl prints this before the reason why it failed. */
const FAILURE = 'powercut cannot stage a reboot: ';
const TRIAL_MILLIS = 60_000;
export const SHARED_MEMORY = '/dev/shm';

export interface Reboot {
  /** A check reads this file as its boot id. It is undefined if no reboot can be staged. */
  readonly bootId: string | undefined;
  /** The plain files in /dev/shm are the check's own. */
  readonly hidesMemoryFiles: boolean;
  /** A report has to say this about what was left out. */
  readonly note?: string | undefined;
  /** If the check fails even with no crash, this says how the staged reboot may be the cause. */
  readonly hint?: string | undefined;
}

/** Returns the words to put before a command that no launcher starts. */
export function rebootCommand({ bootId, hidesMemoryFiles }: Reboot): string[] {
  const helper = helperCommand('launcher.pl');
  return bootId === undefined || helper === undefined ? [] : [...helper, bootId, hidesMemoryFiles ? 'hide' : 'keep'];
}

/** Returns why launcher.pl gave up, if this is its output. */
export function rebootFailureIn(output: string): string | undefined {
  return output.startsWith(FAILURE) ? output.slice(FAILURE.length).trim() : undefined;
}

const USER_NAMESPACE =
  "The check ran in a user namespace, to stage a reboot. In it, the files of other users and groups show as nobody's.";
const MEMORY_KEPT = `TMPDIR is ${SHARED_MEMORY}, so the check saw the shared memory that the program left there.`;

/** If powercut itself runs within a check, this boot already has the usual id, and the next one needs another. */
function nextBootId(): string {
  const isTaken = procFile('self', '../sys/kernel/random/boot_id') === ID_AFTER_REBOOT;
  return isTaken ? `0${ID_AFTER_REBOOT.slice(1)}` : ID_AFTER_REBOOT;
}

function without(why: string): Reboot {
  return {
    bootId: undefined,
    hidesMemoryFiles: false,
    note: `The check did not run as after a reboot (${why}). It saw the boot id and the shared memory that the program had.`,
  };
}

/**
 * A user namespace knows only one user and one group. If it refused a chown among these calls, later checks run without
 * the reboot.
 */
export function fallbackAfter({ bootId }: Reboot, calls: readonly Syscall[]): Reboot | undefined {
  if (IS_ROOT || bootId === undefined) return undefined;
  const isRefused = calls.some(({ name, errno }) => name.includes('chown') && errno === 'EINVAL');
  return isRefused ? without("it changes a file's owner or group, which a user namespace forbids") : undefined;
}

/** Tries whether this machine allows a staged reboot. */
export async function stageReboot(
  scratch: Scratch,
  launcher: Launcher | undefined,
  signal: AbortSignal,
): Promise<Reboot> {
  if (launcher === undefined) return without(`that needs ${lackOfPerl()}`);
  const [file, output] = [scratch.file('boot-id', nextBootId()), scratch.file('reboot')];
  fchmodSync(file.fd, 0o444);
  // If TMPDIR is /dev/shm, the user's own temporary files cannot be told from shared memory.
  const sandbox = { bootId: file.path, hidesMemoryFiles: dirname(scratch.folder) !== SHARED_MEMORY };
  const { status } = await launch({
    command: ['/bin/sh', '-c', ':'],
    cwd: '/',
    stdio: [],
    timeoutMillis: TRIAL_MILLIS,
    signal,
    tag: scratch.tag('reboot'),
    start: launcher.starterFor({ ...sandbox, output: output.path }),
  });
  const [note, hint] = [sandbox.hidesMemoryFiles ? undefined : MEMORY_KEPT, IS_ROOT ? undefined : USER_NAMESPACE];
  if (status === 0) return { ...sandbox, note, hint };
  return without(`this machine forbids the namespaces for it: ${rebootFailureIn(output.output) ?? output.output}`);
}
