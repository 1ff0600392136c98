/** A check runs as after a reboot, where the machine lets it. reboot.pl stages that. */
import { spawnSync } from 'node:child_process';
import { fchmodSync } from 'node:fs';
import { digest } from '../../../digest.ts';
import { HELPER_ENVIRONMENT, helperCommand, lackOfPerl } from '../../../record/traced/helpers.ts';
import { procFile } from '../../../record/traced/proc.ts';
import type { Scratch } from '../../../record/traced/scratch.ts';

/** How reboot.pl begins to say that it failed. */
const FAILURE = 'powercut cannot stage a reboot: ';
export const SHARED_MEMORY = '/dev/shm';

export interface Reboot {
  /** What to put before a check. Empty if no reboot can be staged. */
  readonly wrapper: readonly string[];
  /** What a report has to say if none can. */
  readonly note?: string;
}

/** Why reboot.pl gave up, if this is its output. */
export function rebootFailureIn(output: string): string | undefined {
  return output.startsWith(FAILURE) ? output.slice(FAILURE.length).trim() : undefined;
}

/** In the form of a random UUID, and never that of this boot. */
function nextBootId(): string {
  const digits = digest(procFile('self', '../sys/kernel/random/boot_id'));
  return digits.replace(/^(.{8})(.{4})(.{3})(.{3})(.{12}).*/, '$1-$2-4$3-8$4-$5\n');
}

export function stageReboot(scratch: Scratch): Reboot {
  const without = (why: string): Reboot => ({
    wrapper: [],
    note: `The check did not run as after a reboot (${why}). It saw the boot id and the shared memory that the program had.`,
  });
  const helper = helperCommand('reboot.pl');
  if (helper === undefined) return without(`that needs ${lackOfPerl()}`);
  const bootId = scratch.file('boot-id', nextBootId());
  fchmodSync(bootId.fd, 0o444);
  const [file, ...args] = [...helper, bootId.path];
  const { status, stderr } = spawnSync(file, [...args, '/bin/sh', '-c', ':'], {
    env: HELPER_ENVIRONMENT,
    encoding: 'utf8',
  });
  if (status === 0) return { wrapper: [file, ...args] };
  return without(`this machine forbids the namespaces for it: ${rebootFailureIn(stderr ?? '') ?? stderr?.trim()}`);
}
