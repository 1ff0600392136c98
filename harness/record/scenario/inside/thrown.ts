import { inspect } from 'node:util';
import { sourceIn } from '../../../../workloads/bridge/source-line.ts';
import type { Thrown } from '../protocol.ts';

const LONGEST_MESSAGE = 2000;

/** Anything can be thrown. */
export function describeThrown(error: unknown, prefix = ''): Thrown {
  const { name, message, stack } = Object(error) as Partial<Error>;
  let text = typeof error === 'string' ? error : typeof message === 'string' ? message : inspect(error);
  if (typeof name === 'string' && (name !== 'Error' || text === '')) text = text === '' ? name : `${name}: ${text}`;
  const cut = text.length > LONGEST_MESSAGE ? `${text.slice(0, LONGEST_MESSAGE)}…` : text;
  // The place of a CommonJS syntax error stands above the message, and is in no frame.
  const frames = String(stack).replace(/^((?:file:\/\/)?\/.*:\d+)\n/, '    at $1:1\n');
  return { message: prefix + cut.trimEnd(), source: sourceIn(frames) };
}
