/** The one place that reads text files, in whatever encoding people saved them. */
import { isUtf8 } from 'node:buffer';
import { closeSync, fstatSync, openSync, readSync } from 'node:fs';
import { InputError } from '../../engine/sim/errors.ts';
import { withFile } from './file-error.ts';

const MIB = 1024 * 1024;

export function readText(path: string, maxMiB: number): string {
  return decodeText(readBounded(path, maxMiB), path);
}

/** Also for pipes and devices, whose size is not known beforehand. */
function readBounded(path: string, maxMiB: number): Buffer {
  const tooLarge = (): InputError => new InputError(`${path} is larger than the limit of ${maxMiB} MiB.`);
  return withFile('read', path, () => {
    const fd = openSync(path, 'r');
    try {
      const { size } = fstatSync(fd);
      if (size > maxMiB * MIB) throw tooLarge();
      const chunks: Buffer[] = [];
      for (let total = 0; ; ) {
        const chunk = Buffer.allocUnsafe(Math.max(size - total, 16 * 1024));
        const count = readSync(fd, chunk);
        if (count === 0) return Buffer.concat(chunks);
        total += count;
        if (total > maxMiB * MIB) throw tooLarge();
        chunks.push(chunk.subarray(0, count));
      }
    } finally {
      closeSync(fd);
    }
  });
}

/** UTF-8, or UTF-16 either way round, with or without a byte-order mark. Lines end in "\n" afterwards. */
export function decodeText(bytes: Buffer, name: string): string {
  const marked = (first: number, second: number): boolean => bytes[0] === first && bytes[1] === second;
  // All our formats begin with an ASCII character, so a zero beside it gives UTF-16 away.
  const isLittle = marked(0xff, 0xfe) || (bytes[0] > 0 && bytes[1] === 0);
  const isBig = marked(0xfe, 0xff) || (bytes[0] === 0 && bytes[1] > 0);
  let text: string;
  if ((isLittle || isBig) && bytes.length % 2 === 0) {
    text = (isBig ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
  } else {
    text = bytes.toString();
    if (!isUtf8(bytes) && !text.includes('\0')) {
      const line = lineAt(text, text.indexOf('\ufffd'));
      throw new InputError(`${name}:${line}: this is neither UTF-8 nor UTF-16. Save the file as UTF-8.`);
    }
  }
  if (text.includes('\0')) throw new InputError(`${name} is not a text file in UTF-8 or UTF-16.`);
  return withPlainLineEnds(text.replace(/^\ufeff+/, ''));
}

/** In pieces, since a replacement holds all its matches in memory at once. */
function withPlainLineEnds(text: string): string {
  if (!text.includes('\r')) return text;
  const pieces: string[] = [];
  // A piece ends after a whole line end.
  for (const [piece] of text.matchAll(/(?:[^\r]+|\r\r?\n?){1,4096}/g)) pieces.push(piece.split(/\r\r?\n?/).join('\n'));
  return pieces.join('');
}

/** Counted from 1. */
export function lineAt(text: string, offset: number): number {
  let line = 1;
  for (let at = 0; at < offset; at++) if (text[at] === '\n') line++;
  return line;
}

/** Each line with its number, one at a time. */
export function* linesOf(text: string): Generator<[line: string, number: number]> {
  for (let from = 0, number = 1; from < text.length; number++) {
    const end = text.indexOf('\n', from);
    const until = end < 0 ? text.length : end;
    yield [text.slice(from, until), number];
    from = until + 1;
  }
}
