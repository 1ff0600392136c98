/**
 * strace and its program take turns at every call. On two cores each turn has to wake the other core, which makes a traced
 * run up to twice as slow. So where there are runs enough for all cores, each traced one is kept on a single core.
 */
import { procFile } from '../../../record/traced/proc.ts';

/** From a list such as "0-3,8". */
function allowedCores(): number[] {
  const list = /^Cpus_allowed_list:\s*(\S+)/m.exec(procFile('self', 'status'))?.[1] ?? '';
  return [...list.matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, at) => Number(first) + at),
  );
}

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
