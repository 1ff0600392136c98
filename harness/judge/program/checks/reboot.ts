/** A check runs as after a reboot, where the machine lets it. reboot.pl stages that. */
import { spawnSync } from 'node:child_process';
import { fchmodSync } from 'node:fs';
import { dirname } from 'node:path';
import { HELPER_ENVIRONMENT, helperCommand, lackOfPerl } from '../../../record/traced/helpers.ts';
import { procFile } from '../../../record/traced/proc.ts';
import { IS_ROOT } from '../../../record/traced/removal.ts';
import type { Scratch } from '../../../record/traced/scratch.ts';
import type { Syscall } from '../../../record/traced/strace-log.ts';
import { ID_AFTER_REBOOT } from './boot-id-file.ts';

/** How reboot.pl begins to say that it failed. */
const FAILURE = 'powercut cannot stage a reboot: ';
export const SHARED_MEMORY = '/dev/shm';

export interface Reboot {
  /** What to put before a check. Empty if no reboot can be staged. */
  readonly wrapper: readonly string[];
  /** The plain files in /dev/shm are the check's own. */
  readonly hidesMemoryFiles: boolean;
  /** What a report has to say of what was left out. */
  readonly note?: string | undefined;
  /** See `Complaint.hint`. */
  readonly hint?: string | undefined;
}

/** Why reboot.pl gave up, if this is its output. */
export function rebootFailureIn(output: string): string | undefined {
  return output.startsWith(FAILURE) ? output.slice(FAILURE.length).trim() : undefined;
}

const USER_NAMESPACE =
  "The check ran in a user namespace, to stage a reboot. In it, the files of other users and groups show as nobody's.";
const MEMORY_KEPT = `TMPDIR is ${SHARED_MEMORY}, so the check saw the shared memory that the program left there.`;

/** This boot has the usual one if powercut itself runs within a check. */
function nextBootId(): string {
  const isTaken = procFile('self', '../sys/kernel/random/boot_id') === ID_AFTER_REBOOT;
  return isTaken ? `0${ID_AFTER_REBOOT.slice(1)}` : ID_AFTER_REBOOT;
}

function without(why: string): Reboot {
  return {
    wrapper: [],
    hidesMemoryFiles: false,
    note: `The check did not run as after a reboot (${why}). It saw the boot id and the shared memory that the program had.`,
  };
}

/** What to use in place of a reboot whose user namespace refused one of these calls. It knows only one user and one group. */
export function fallbackAfter({ wrapper }: Reboot, calls: readonly Syscall[]): Reboot | undefined {
  if (IS_ROOT || wrapper.length === 0) return undefined;
  const isRefused = calls.some(({ name, errno }) => name.includes('chown') && errno === 'EINVAL');
  return isRefused ? without("it changes a file's owner or group, which a user namespace forbids") : undefined;
}

export function stageReboot(scratch: Scratch): Reboot {
  const helper = helperCommand('reboot.pl');
  if (helper === undefined) return without(`that needs ${lackOfPerl()}`);
  const bootId = scratch.file('boot-id', nextBootId());
  fchmodSync(bootId.fd, 0o444);
  // The user's own temporary files cannot be told from shared memory there.
  const hidesMemoryFiles = dirname(scratch.folder) !== SHARED_MEMORY;
  const [file, ...args] = [...helper, bootId.path, hidesMemoryFiles ? 'hide' : 'keep'];
  const { status, stderr } = spawnSync(file, [...args, '/bin/sh', '-c', ':'], {
    env: HELPER_ENVIRONMENT,
    encoding: 'utf8',
  });
  const [note, hint] = [hidesMemoryFiles ? undefined : MEMORY_KEPT, IS_ROOT ? undefined : USER_NAMESPACE];
  if (status === 0) return { wrapper: [file, ...args], hidesMemoryFiles, note, hint };
  return without(`this machine forbids the namespaces for it: ${rebootFailureIn(stderr ?? '') ?? stderr?.trim()}`);
}
