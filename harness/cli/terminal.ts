/** Results go to standard output, and progress and notices to standard error. */
import { InputError } from '../../engine/sim/errors.ts';
import { printableLines } from '../../reports/plain-text.ts';

const MOST_UNWRITTEN_NAMED = 8;
let unwritten = 0;

export function notice(message: string): void {
  process.stderr.write(`powercut: ${printableLines(message).trimEnd()}\n`);
}

/** Standard output, unless one of the outputs is "-" and so has that to itself. */
export function streamBeside(outputs: readonly (string | undefined)[]): NodeJS.WriteStream {
  return outputs.includes('-') ? process.stderr : process.stdout;
}

export function show(text: string, stream: NodeJS.WriteStream = process.stdout): void {
  stream.write(`${text}\n`);
}

export function useColour(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
}

/** An output that cannot be written stops no other, but it decides the exit code. */
export function noteUnwritten({ message }: InputError): void {
  if (++unwritten <= MOST_UNWRITTEN_NAMED) notice(message);
}

export function isAllWritten(): boolean {
  return unwritten === 0;
}

/** Returns whether it was written. */
export function tryToWrite(write: () => void): boolean {
  try {
    write();
    return true;
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    unwritten++;
    notice(error.message);
    return false;
  }
}
