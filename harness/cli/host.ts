/** The command line as the host of a campaign: signals in, progress and notices out. */
import { closeSync } from 'node:fs';
import type { Host } from '../campaign/campaign.ts';
import { EXIT } from './exit-codes.ts';
import { ProgressDisplay } from './progress.ts';
import { noteUnwritten, notice } from './terminal.ts';

/** npm and npx pass a signal on as well, so one Ctrl-C can arrive twice. */
const ECHO_MILLIS = 1000;

function closeStandardStreams(): void {
  for (const fd of [0, 1, 2]) {
    try {
      closeSync(fd);
    } catch {
      // It is closed already.
    }
  }
}

/** Aborted by Ctrl-C, SIGTERM or SIGHUP. A second one, some time later, ends the process at once. */
export function interruptSignal(): AbortSignal {
  const controller = new AbortController();
  let firstAt: number | undefined;
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
    process.on(signal, () => {
      firstAt ??= performance.now();
      if (performance.now() - firstAt > ECHO_MILLIS) process.exit(EXIT.incomplete);
      controller.abort();
    });
  }
  // Node aborts as it exits if it cannot reset its terminal. It leaves alone what is closed.
  process.once('SIGHUP', () => process.once('exit', closeStandardStreams));
  return controller.signal;
}

/** A command with much to read beforehand asks for its `signal` first. */
export async function hosting<Result>(
  campaign: (host: Host) => Promise<Result>,
  signal = interruptSignal(),
  onFinding?: Host['onFinding'],
): Promise<Result> {
  const display = new ProgressDisplay();
  try {
    return await campaign({
      signal,
      ownsProcess: true,
      onProgress: (progress) => display.update(progress),
      onNotice(message) {
        display.clear();
        notice(message);
      },
      onFinding(failure) {
        display.clear();
        onFinding?.(failure);
      },
      onUnwritten(error) {
        display.clear();
        noteUnwritten(error);
      },
    });
  } finally {
    display.stop();
  }
}

/** For a command that has no partial result. */
export function interruptedWithout(what: string): number {
  notice(`interrupted, so there is no ${what}.`);
  return EXIT.incomplete;
}
