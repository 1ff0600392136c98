/** Results go to standard output, and progress and notices to standard error. */
import { printableLines } from '../../reports/plain-text.ts';

export function notice(message: string): void {
  process.stderr.write(`powercut: ${printableLines(message)}\n`);
}

/** Prints a result for people, unless one of the outputs is "-" and so has standard output to itself. */
export function show(text: string, outputs: readonly (string | undefined)[] = []): void {
  (outputs.includes('-') ? process.stderr : process.stdout).write(`${text}\n`);
}

export function useColour(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
}
