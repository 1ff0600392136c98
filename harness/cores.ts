/**
 * Keeps work on one core. strace and its program take turns at every system call, and so do User Mode Linux and its guest's
 * process. On two cores each turn has to wake the other core, which makes such a pair up to twice as slow.
 */
import { readFileSync } from 'node:fs';
import { findProgram } from '../oracles/e2fsck/programs.ts';

/** The cores that this process may use, from a list such as "0-3,8". It is empty where there is no /proc. */
function allowedCores(): number[] {
  let status = '';
  try {
    status = readFileSync('/proc/self/status', 'utf8');
  } catch {
    // Nothing is kept on a core then.
  }
  const list = /^Cpus_allowed_list:\s*(\S+)/m.exec(status)?.[1] ?? '';
  return [...list.matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, at) => Number(first) + at),
  );
}

/** The words to put before the command of the nth of so many kernels. There are none unless each core gets equally many kernels. */
export function onOwnCore(nth: number, kernels: number): string[] {
  const [taskset, cores] = [findProgram('taskset', ['/usr/bin']), allowedCores()];
  return taskset === undefined || kernels % cores.length !== 0
    ? []
    : [taskset, '-c', String(cores[nth % cores.length])];
}

/** Shares out the cores among the traced runs of a check. */
export class Cores {
  /** By core: the runs that are on it. The one that has waited longest comes first, so that all get their turn. */
  private readonly runs = new Map(allowedCores().map((core) => [core, 0]));

  /** One of those with the fewest runs. */
  take(): number | undefined {
    const least = Math.min(...this.runs.values());
    const [core] = [...this.runs].find(([, runs]) => runs === least) ?? [];
    if (core !== undefined && this.runs.delete(core)) this.runs.set(core, least + 1);
    return core;
  }

  release(core: number | undefined): void {
    if (core !== undefined) this.runs.set(core, (this.runs.get(core) ?? 1) - 1);
  }
}
