/** A booted kernel, which runs one workload after another. */
import { existsSync, readFileSync } from 'node:fs';
import { InputError } from '../../../engine/sim/errors.ts';
import { withFile } from '../../input/file-error.ts';
import { errnoName, textAt, UTSNAME } from './abi.ts';
import { driverPaths, type Installation } from './installation.ts';
import { KernelLost, Machine } from './machine.ts';
import { MOUNT_POINT, PROC, SYS } from './mounting.ts';
import type { Command, Ended, LogEntry, Step } from './protocol.ts';
import { PROCESS } from './script.ts';

/** A boot takes about two seconds. */
const BOOT_MILLIS = 60_000;
export const DEFAULT_TIMEOUT_MILLIS = 60_000;

export class Kernel {
  /** Such as 6.1.176. Known once it has booted. */
  release = '';
  private readonly machine: Machine;

  /** `timeoutMillis` is for each request. Whoever makes a kernel must stop it. */
  constructor(
    private readonly installation: Installation,
    private readonly timeoutMillis = DEFAULT_TIMEOUT_MILLIS,
  ) {
    this.machine = new Machine(installation);
  }

  async boot(): Promise<void> {
    try {
      await this.machine.ready(Math.min(BOOT_MILLIS, Math.max(this.timeoutMillis, 10_000)));
      const [name] = await this.must([
        { syscall: 'uname', args: [{ exactly: UTSNAME.bytes }] },
        ...[MOUNT_POINT, PROC, SYS].map((path): Step => ({ syscall: 'mkdir', args: [path, 0o755] })),
        { syscall: 'mount', args: ['sysfs', SYS, 'sysfs', 0, 0] },
        { syscall: 'mount', args: ['proc', PROC, 'proc', 0, 0] },
      ]);
      this.release = textAt(name.bytes, UTSNAME.release).toString();
      await this.loadDriver();
    } catch (error) {
      if (!(error instanceof KernelLost)) throw error;
      const advice = /ptrace.*(not permitted|denied|failed)/i.test(error.message)
        ? '\nUser Mode Linux needs ptrace, which some containers forbid.'
        : '';
      throw new InputError(`The kernel ${this.installation.kernel} did not boot: it ${error.message}${advice}`);
    }
  }

  exchange(commands: readonly Command[]): Promise<LogEntry[]> {
    return this.machine.exchange(commands, this.timeoutMillis);
  }

  /** Makes calls one after another, and gives the end of each. One that was left out has none. */
  async perform(steps: readonly Step[]): Promise<(Ended | undefined)[]> {
    const program = { process: PROCESS.mounter, steps: steps.map((step, at) => ({ ...step, tag: at + 1 })) };
    const ends = new Array<Ended | undefined>(steps.length).fill(undefined);
    for (const entry of await this.exchange([{ verb: 'run', programs: [program] }]))
      if (entry.kind === 'end') ends[entry.tag - 1] = entry;
    return ends;
  }

  stop(): Promise<void> {
    return this.machine.stop();
  }

  private async must(steps: readonly Step[]): Promise<Ended[]> {
    const ends = (await this.perform(steps)) as Ended[];
    const failed = ends.findIndex(({ result }) => result < 0);
    if (failed >= 0) throw new KernelLost(`failed in ${steps[failed].syscall} with ${errnoName(ends[failed].result)}`);
    return ends;
  }

  private async loadDriver(): Promise<void> {
    const [device] = await this.perform([{ syscall: 'readlink', args: ['/dev/nbd0', { upTo: 1 }, 1] }]);
    if (device !== undefined && errnoName(device.result) !== 'ENOENT') return;
    const paths = driverPaths(this.installation, this.release);
    const path = paths.find((each) => existsSync(each));
    if (path === undefined) throw new KernelLost(`has no nbd driver, neither built in nor at ${paths.join(' or ')}`);
    const driver = withFile('read', path, () => readFileSync(path));
    await this.must([{ syscall: 'init_module', args: [driver, driver.length, 'nbds_max=1 max_part=0'] }]);
  }
}
