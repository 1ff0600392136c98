/** Tells the kernel what the program changes on the real disk, where no crash will reach. */
import { constants } from 'node:fs';
import { resolve } from 'node:path';
import { state } from './kernel.ts';
import { locate, type Place } from './places.ts';
import { real } from './real.ts';

const CHANGES_FIRST = /^(writeFile|appendFile|truncate|mkdir|mkdtemp|rm|rmdir|unlink|rename|chmod|l?chown|l?utimes)$/;
const CHANGES_SECOND = /^(rename|link|symlink|copyFile|cp)$/;

function opensToWrite(flags: unknown): boolean {
  if (typeof flags === 'string') return /[wa+]/.test(flags);
  return typeof flags === 'number' && (flags & (constants.O_WRONLY | constants.O_RDWR | constants.O_CREAT)) !== 0;
}

/** For the arguments of an operation, before or after they were routed. */
export function noteOutside(name: string, [first, second]: readonly unknown[]): void {
  if (state.kernel.changesOutside === undefined) return;
  const changesFirst = name === 'open' ? opensToWrite(second) : CHANGES_FIRST.test(name);
  for (const given of [changesFirst && first, CHANGES_SECOND.test(name) && second]) {
    const place = 'isSimulated' in Object(given) ? (given as Place) : locate(given, false);
    if (place === undefined || place.isSimulated || (name === 'mkdir' && real.existsSync(place.path))) continue;
    state.kernel.changesOutside(resolve(place.path));
  }
}
