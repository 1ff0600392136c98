/** The only judge of a mutant is the `powercut run` command line. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type Ending, type Verdict, verdictOf } from './outcome.ts';

/** Flags of `run`, split at spaces. Extent trees get deep much sooner with 1 KiB blocks. */
export const MODES: readonly string[] = [
  '-o data=ordered',
  '--fs ext4',
  '--fs ext4 --block-size 1024 -o nodelalloc',
  '-o data=journal,journal_async_commit',
  '--fs ext4 -o data=journal',
  '-o data=ordered,delalloc',
  '--fs ext4 --block-size 1024 -o dioread_lock',
  '-o data=journal',
  '-o data=writeback',
  '-o data=journal,journal_checksum',
  '-o data=journal,journal_checksum=v3',
  '-o data=ordered --faults eio',
];

const SEED_TIMEOUT_SECONDS = 20;
/** The seed timeout does not cover a loop at load, so the whole run has a limit too: over ten times what it needs. */
const LIMIT_MILLIS = { fixed: 60_000, perSeed: 150, toStop: 20_000 };
/** A worker's heap is limited, but its buffers are not. */
const LIMIT_KILOBYTES = 3 * 2 ** 20;
const WATCH_MILLIS = 500;

/** Tries the modes in turn on the copy in `folder`, until one does not pass. */
export async function judge(folder: string, modes: readonly string[], seeds: number): Promise<Verdict> {
  for (const mode of modes) {
    const verdict = verdictOf(mode, await run(folder, mode, seeds));
    if (verdict.outcome !== 'survived') return verdict;
  }
  return { outcome: modes.length === 0 ? 'unreached' : 'survived' };
}

async function run(folder: string, mode: string, seeds: number): Promise<Ending> {
  const reportPath = join(folder, 'report.json');
  rmSync(reportPath, { force: true });
  const words = ['dist/harness/cli/main.js', 'run', '--seeds', String(seeds), '--jobs', '1', ...mode.split(' ')];
  words.push('--seed-timeout', `${SEED_TIMEOUT_SECONDS}s`, '--json', reportPath);
  // Detached, or a Ctrl-C at the terminal would reach it too, and pass for an incomplete run.
  const child = spawn(process.execPath, words, { cwd: folder, stdio: ['ignore', 'ignore', 'pipe'], detached: true });
  const kill = (): boolean => child.kill('SIGKILL');
  process.prependListener('exit', kill);

  let stderr = '';
  let isOverdue = false;
  const interrupt = (): void => {
    if (!child.killed) child.kill('SIGINT');
  };
  child.stderr.setEncoding('utf8').on('data', (text: string) => {
    stderr += text;
    // The verdict is settled by now, and an interrupted run still reports it.
    if (stderr.includes('powercut: shrinking ')) interrupt();
  });
  const deadline = performance.now() + LIMIT_MILLIS.fixed + LIMIT_MILLIS.perSeed * seeds;
  const watchdog = setInterval(() => {
    const lateMillis = performance.now() - deadline;
    isOverdue = lateMillis > 0;
    if (lateMillis > LIMIT_MILLIS.toStop || residentKilobytes(child.pid) > LIMIT_KILOBYTES) kill();
    else if (isOverdue) interrupt();
  }, WATCH_MILLIS);

  try {
    const [code] = (await once(child, 'close')) as [number | null];
    const report = existsSync(reportPath) ? JSON.parse(readFileSync(reportPath, 'utf8')) : undefined;
    return { code, stderr, report, isOverdue };
  } finally {
    clearInterval(watchdog);
    process.off('exit', kill);
  }
}

/** 0 if the process has ended, or if the system has no /proc. */
function residentKilobytes(pid: number | undefined): number {
  try {
    return Number(/^VmRSS:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0);
  } catch {
    return 0;
  }
}
