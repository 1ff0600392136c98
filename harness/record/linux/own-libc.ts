/**
 * The kernel of a newer Debian needs that release's glibc, which may be unpacked beside it. The kernel starts itself a second
 * time, so the usual way of running it through another loader fails. A copy of it gets that loader's name instead.
 */
import { existsSync, readFileSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { shellWord } from '../../../reports/plain-text.ts';

const SYSTEM_LOADER = '/lib64/ld-linux-x86-64.so.2\0';
/** The name of the loader is in the first page of a program. */
const HEADER_BYTES = 4096;

/** The folder that a kernel's package was unpacked into, with its /usr. */
export function prefixOf(kernel: string): string {
  return dirname(dirname(realpathSync(kernel)));
}

/** The words that start the kernel from `folder`. */
export function commandFor(kernel: string, folder: string): string[] {
  const libraries = join(prefixOf(kernel), 'lib/x86_64-linux-gnu');
  const loader = join(libraries, 'ld-linux-x86-64.so.2');
  if (prefixOf(kernel) === '/usr' || !existsSync(loader)) return [kernel];
  const copy = readFileSync(kernel);
  const at = copy.subarray(0, HEADER_BYTES).indexOf(SYSTEM_LOADER);
  if (at < 0) return [kernel];
  copy.write('./loader'.padEnd(SYSTEM_LOADER.length, '\0'), at);
  writeFileSync(join(folder, 'kernel'), copy, { mode: 0o700 });
  symlinkSync(loader, join(folder, 'loader'));
  symlinkSync(libraries, join(folder, 'libraries'));
  return ['/usr/bin/env', 'LD_LIBRARY_PATH=libraries', './kernel'];
}

/** What to do about a kernel that did not start, if its last words show that it lacks a library. */
export function adviceOnLibraries(kernel: string, lastWords: string): string | undefined {
  const versions = [...lastWords.matchAll(/version .GLIBC_([\d.]+). not found/g)].map(([, version]) => version);
  const newest = versions.sort((left, right) => left.localeCompare(right, 'en', { numeric: true })).at(-1);
  const [, library] = /error while loading shared libraries: ([^:]+):/.exec(lastWords) ?? [];
  if (newest === undefined && library === undefined) return undefined;
  const [lack, name] = newest ? [`glibc ${newest} or newer`, 'libc6'] : [library, 'that has it, and libc6,'];
  return `needs ${lack}, which this machine lacks. Unpack the package ${name} of the kernel's Debian release beside it:\n  dpkg -x PACKAGE.deb ${shellWord(dirname(prefixOf(kernel)))}`;
}
