import { EXIT } from './exit-codes.ts';

/** npm and npx pass a signal on as well, so one Ctrl-C can arrive twice. */
const ECHO_MILLIS = 1000;

/** Aborted by Ctrl-C or SIGTERM. A second one, some time later, ends the process at once. */
export function interruptSignal(): AbortSignal {
  const controller = new AbortController();
  let firstAt: number | undefined;
  for (const signal of ['SIGINT', 'SIGTERM']) {
    process.on(signal, () => {
      firstAt ??= performance.now();
      if (performance.now() - firstAt > ECHO_MILLIS) process.exit(EXIT.incomplete);
      controller.abort();
    });
  }
  return controller.signal;
}
