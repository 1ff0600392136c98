/** Linux's names are any bytes. One that is not UTF-8 cannot be simulated, but it can be told from others, and named. */
import { isUtf8 } from 'node:buffer';

/** A stray byte becomes half of a surrogate pair, which no UTF-8 gives. */
const STRAY_BASE = 0xdc00;
const STRAYS = /[\udc80-\udcff]/gu;

export function textOf(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = '';
  for (let at = 0; at < bytes.length; ) {
    const length = [1, 2, 3, 4].find((each) => isUtf8(bytes.subarray(at, at + each)));
    text += length ? bytes.toString('utf8', at, at + length) : String.fromCharCode(STRAY_BASE + bytes[at]);
    at += length ?? 1;
  }
  return text;
}

export function isNotUtf8(text: string): boolean {
  return text.search(STRAYS) >= 0;
}

/** Returns a name with each stray byte written as \xNN. */
export function printable(text: string): string {
  return text.replace(STRAYS, (stray) => `\\x${(stray.charCodeAt(0) - STRAY_BASE).toString(16)}`);
}
