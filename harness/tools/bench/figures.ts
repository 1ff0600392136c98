/**
 * The benchmark's figures, each with its bound and its aim. A bound lies just outside the worst that main has measured, on
 * machines of several speeds, so that missing one means a regression. An aim is where we would like to be, and fails nothing.
 */
import { grouped } from '../../../reports/plain-text.ts';

interface Target {
  readonly unit: string;
  /** A figure has one of the two as its bound. */
  readonly atMost?: number;
  readonly atLeast?: number;
  readonly aim?: number;
}

const TARGETS = {
  'app: synced-log.mjs, 1,000 lines': { unit: 'B', atMost: 1700, aim: 1000 },
  'app: synced-log.mjs against a tenth of it': { unit: 'times', atMost: 7.5 },
  'app: many-files.mjs, 200 files': { unit: 'B', atMost: 1250, aim: 500 },
  'app: many-files.mjs against a tenth of it': { unit: 'times', atMost: 6.5 },
  'app: large-file.mjs, 5 MB': { unit: 'B', atMost: 430, aim: 250 },
  'app: large-file.mjs against a tenth of it': { unit: 'times', atMost: 3.7 },
  'app: unsynced-log.mjs, 13 KB': { unit: 'B', atMost: 2000, aim: 500 },
  'app: safe-save.mjs, --faults all': { unit: 'B', atMost: 240 },
  'app: safe-save.mjs against a bare node': { unit: 'times', atMost: 12 },
  'exec: sqlite-extra.sh': { unit: 'B', atMost: 470, aim: 150 },
  'exec: sqlite-wal-200.sh': { unit: 'C', atMost: 4700, aim: 1300 },
  'exec: sqlite-100-pages.sh': { unit: 'C', atMost: 1850, aim: 300 },
  'exec: postgres.sh --quick': { unit: 'C', atMost: 230, aim: 100 },
  'exec: first finding, postgres.sh with fsync=off': { unit: 'check runs', atMost: 20, aim: 3 },
  'exec: peak memory, etcd.sh': { unit: 'MB', atMost: 280, aim: 200 },
  'exec: peak memory, large-setup.sh': { unit: 'MB', atMost: 250, aim: 120 },
  'run: 1 seed, beyond a bare node': { unit: 'B', atMost: 25, aim: 12 },
  'run: 1,000 seeds': { unit: 'B', atMost: 1200, aim: 300 },
  'run: one warm seed, data=ordered': { unit: 'B', atMost: 0.7, aim: 0.3 },
  'run: one warm seed, journal_async_commit': { unit: 'B', atMost: 1.2, aim: 0.5 },
  'run: one warm seed, ext4 against ext3': { unit: 'times', atMost: 3, aim: 2 },
  'run: states recovered and checked, no memo': { unit: 'in one B', atLeast: 120, aim: 200 },
  'run: --ops 300 against 30': { unit: 'times', atMost: 10 },
  'run: --jobs 2 against 1, 5,000 seeds': { unit: 'times as fast', atLeast: 1.1, aim: 1.9 },
  'run: --jobs 2 against 1, 60,000 seeds': { unit: 'times as fast', atLeast: 1.6, aim: 1.9 },
  'run: peak memory, a workload of 5,000 calls': { unit: 'MB', atMost: 270 },
  'run: peak memory, 20,000 seeds': { unit: 'MB', atMost: 210 },
  'run: peak memory, 20,000 seeds against 2,000': { unit: 'times', atMost: 1.3, aim: 1 },
  'linux: 20 seeds': { unit: 'B', atMost: 1850, aim: 1500 },
  'linux: xfs, 60 seeds': { unit: 'states a second', atLeast: 50, aim: 300 },
  'linux: btrfs, 200 seeds': { unit: 'states a second', atLeast: 40, aim: 300 },
} satisfies Record<string, Target>;

export type FigureName = keyof typeof TARGETS;

export interface Figure {
  readonly name: FigureName;
  readonly value: number;
  /** The time that was measured, for a figure that is a ratio of times. */
  readonly millis?: number;
}

export function isWithinBound({ name, value }: Figure): boolean {
  const { atMost = Number.POSITIVE_INFINITY, atLeast = 0 }: Target = TARGETS[name];
  return atLeast <= value && value <= atMost;
}

function rounded(value: number): string {
  return value >= 100 ? grouped(Math.round(value)) : String(Number(value.toPrecision(3)));
}

export const HEADINGS = ['figure', 'measured', 'time', 'bound', 'aim', ''];

export function rowOf(figure: Figure): string[] {
  const { name, value, millis } = figure;
  const { unit, atMost, atLeast = 0, aim }: Target = TARGETS[name];
  return [
    name,
    `${rounded(value)} ${unit}`,
    millis === undefined ? '' : `${rounded(millis)} ms`,
    atMost === undefined ? `at least ${rounded(atLeast)}` : `at most ${rounded(atMost)}`,
    aim === undefined ? '' : rounded(aim),
    isWithinBound(figure) ? '' : 'MISSED',
  ];
}
