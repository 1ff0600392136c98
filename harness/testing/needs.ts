// Tests that need something from outside the repository. Without it they are skipped by name; under .ci/run they fail.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { test } from 'vitest';

export function findProgram(...names) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/local/sbin', '/usr/sbin', '/sbin'];
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find((path) => existsSync(path));
}

const corpus = process.env.POWERCUT_CORPUS;

let mayUnshare;

/** Where each need is met, or undefined. */
export const FOUND = {
  corpus: corpus && existsSync(corpus) ? corpus : undefined,
  e2fsprogs: findProgram('e2fsck'),
  xfsprogs: findProgram('mkfs.xfs'),
  btrfsProgs: findProgram('mkfs.btrfs'),
  chromium: findProgram('chromium', 'chromium-browser', 'google-chrome'),
  parallel: findProgram('parallel'),
  kernel: findProgram('linux.uml'),
  strace: findProgram('strace'),
  perl: findProgram('perl'),
  python3: findProgram('python3'),
  sqlite3: findProgram('sqlite3'),
  redis: findProgram('redis-server'),
  gcc: findProgram('gcc'),
  gdbmtool: findProgram('gdbmtool'),
  root: process.getuid?.() === 0 || undefined,
  x64: (process.platform === 'linux' && process.arch === 'x64') || undefined,
  /** Tests that mount something do so in a namespace of their own. */
  get namespaces() {
    mayUnshare ??= spawnSync('unshare', ['-Urmpf', 'true']).status === 0;
    return mayUnshare || undefined;
  },
  requireEsm: process.features.require_module || undefined,
  mdb_load: findProgram('mdb_load'),
  linux: process.platform === 'linux' ? 'linux' : undefined,
};

const NAMES = {
  requireEsm: 'Node.js 20.19',
  btrfsProgs: 'btrfs-progs',
  corpus: '$POWERCUT_CORPUS',
  parallel: 'GNU parallel',
  redis: 'redis-server',
  linux: 'Linux',
  x64: 'Linux on x86-64',
  namespaces: 'user namespaces',
  kernel: 'User Mode Linux',
};

/** Use as: needing('e2fsprogs')('name', () => { ... }) */
export function needing(...needs) {
  const missing = needs.filter((need) => FOUND[need] === undefined).map((need) => NAMES[need] ?? need);
  if (missing.length === 0) return test;
  return (name) => {
    if (process.env.POWERCUT_SKIP_NOTHING) {
      test(name, () => {
        throw new Error(`needs ${missing.join(' and ')}`);
      });
    } else {
      process.stderr.write(`skipped (needs ${missing.join(' and ')}): ${name}\n`);
      test.skip(name, () => {});
    }
  };
}
