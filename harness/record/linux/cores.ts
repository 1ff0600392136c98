/**
 * A kernel and the guest's process take turns, at every system call. Each turn is much cheaper if both are on one core. So where
 * there is a kernel for every core, each is kept on its own.
 */
import { readFileSync } from 'node:fs';
import { findProgram } from '../../../oracles/e2fsck/programs.ts';

function allowedCores(): number[] {
  const [, list = ''] = /^Cpus_allowed_list:\s*(\S+)/m.exec(readFileSync('/proc/self/status', 'utf8')) ?? [];
  return list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, at) => first + at);
  });
}

/** The words to put before the command of the nth of so many kernels. */
export function onOwnCore(nth: number, kernels: number): string[] {
  const [taskset, cores] = [findProgram('taskset', ['/usr/bin']), allowedCores()];
  return taskset === undefined || kernels !== cores.length ? [] : [taskset, '-c', String(cores[nth])];
}
