/** Runs a helper program whose time grows with the size of a folder, so that an interrupt need not wait for it. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { InputError } from '../../../engine/sim/errors.ts';

/** Returns what it prints. If it fails, the error starts with `failure`. After an interrupt it throws the signal's reason. */
export async function runTool(
  [file, ...args]: readonly string[],
  failure: string,
  { input = '', env, signal }: { input?: string; env?: NodeJS.ProcessEnv; signal: AbortSignal | undefined },
): Promise<string> {
  try {
    // A group of its own keeps Ctrl-C from the helper, which would look like a failure.
    const child = spawn(file, args, { env, signal, killSignal: 'SIGKILL', detached: true });
    child.stdin.on('error', () => {}).end(input);
    const [[status], output, errors] = await Promise.all([once(child, 'exit'), text(child.stdout), text(child.stderr)]);
    if (status !== 0) throw new Error(errors.trim());
    return output;
  } catch (error) {
    signal?.throwIfAborted();
    throw new InputError(`${failure}: ${(error as Error).message}`);
  }
}
