/**
 * Where the native code of Node.js or libuv differs between releases, the running one is asked. Each question is put
 * once, when a program first needs the answer.
 */
import { tmpdir } from 'node:os';
import { codeOf, unsupported } from './errors.ts';
import { state } from './kernel.ts';
import { NOWHERE } from './places.ts';
import { real } from './real.ts';

/** Taken now, since the program may point TMPDIR at the simulated disk. */
const TEMPORARY = [tmpdir(), '/tmp'].find((folder) => real.existsSync(folder)) ?? tmpdir();

function once<Answer>(ask: () => Answer): () => Answer {
  let known: { answer: Answer } | undefined;
  return () => {
    known ??= { answer: ask() };
    return known.answer;
  };
}

/** `ask` gets an empty folder on the real disk. `subject` is what cannot be simulated without its answer. */
function probe<Answer>(subject: string, ask: (folder: string) => Answer): () => Answer {
  return once(() => {
    let folder: string | undefined;
    state.isProbing = true;
    try {
      folder = real.mkdtempSync(`${TEMPORARY}/powercut-probe-`);
      return ask(folder);
    } catch (error) {
      throw unsupported(`${subject} (a trial of it in ${TEMPORARY} failed with ${codeOf(error)})`);
    } finally {
      if (folder !== undefined) real.rmSync(folder, { recursive: true, force: true });
      state.isProbing = false;
    }
  });
}

/** With throwIfNoEntry off, some releases take ENOTDIR for a missing file. */
function overlooksNotDirectory(name: 'statSync' | 'lstatSync'): () => boolean {
  return once(() => {
    try {
      return real[name](NOWHERE, { throwIfNoEntry: false }) === undefined;
    } catch {
      return false;
    }
  });
}

export const statOverlooksNotDirectory = overlooksNotDirectory('statSync');
export const lstatOverlooksNotDirectory = overlooksNotDirectory('lstatSync');

/** Early releases of Node.js 20 complete mkdtemp's template in JavaScript, and later ones in the binding. */
export const mkdtempGetsWholeTemplate = once(() => String(real.mkdtempSync).includes('XXXXXX'));

/** If not, a write takes a bigint for no position at all. */
export const writesAtBigint = probe('a write at a bigint position', (folder) => {
  const fd = real.openSync(`${folder}/file`, 'w');
  try {
    real.writeSync(fd, 'x', 1n as never);
    return real.fstatSync(fd).size === 2;
  } finally {
    real.closeSync(fd);
  }
});

/** Older releases of libuv set times only to the microsecond. */
export const setsNanoseconds = probe('a file time with a fraction', (folder) => {
  real.utimesSync(folder, 1, 1.0000005);
  return real.statSync(folder, { bigint: true }).mtimeNs % 1000n > 0n;
});

/** Newer releases of libuv give a copy the times and the owner of its source, before they write to it. */
export const copyFileKeepsAttributes = probe('fs.copyFile', (folder) => {
  real.writeFileSync(`${folder}/from`, '');
  real.utimesSync(`${folder}/from`, 1, 1);
  real.copyFileSync(`${folder}/from`, `${folder}/to`);
  return real.statSync(`${folder}/to`).mtimeMs === 1000;
});

/** The first native rmSync looks at what a symlink leads to, and so leaves a dangling one in place. */
export const rmSyncFollowsLinks = probe('fs.rmSync', (folder) => {
  real.symlinkSync('missing', `${folder}/link`);
  real.rmSync(`${folder}/link`, { recursive: true, force: true });
  return real.readdirSync(folder).length > 0;
});

/** At first, the native checks of cpSync followed a symlink at the destination only without `dereference`. */
export const cpSyncInvertsDereference = probe('fs.cpSync', (folder) => {
  real.writeFileSync(`${folder}/file`, '');
  real.symlinkSync('.', `${folder}/link`);
  try {
    real.cpSync(`${folder}/file`, `${folder}/link`, { force: false });
    return false;
  } catch (error) {
    return codeOf(error) === 'ERR_FS_CP_NON_DIR_TO_DIR';
  }
});

export interface TreeCopying {
  /** A file that is already there is overwritten, and not replaced. */
  readonly isInPlace: boolean;
  /** Files and new directories are given their sources' modes afterwards. */
  readonly setsModes: boolean;
  readonly setsDirectoryTimes: boolean;
  /** `dereference` holds for the symlinks inside the tree too. */
  readonly dereferences: boolean;
}

/** How the native part of a recursive cpSync behaves. */
export const treeCopying = probe('fs.cpSync', (folder): TreeCopying => {
  const [from, to] = [`${folder}/from`, `${folder}/to`];
  real.mkdirSync(`${from}/inner`, { recursive: true });
  real.chmodSync(`${from}/inner`, 0o701);
  real.utimesSync(`${from}/inner`, 1, 1);
  real.writeFileSync(`${from}/file`, 'new');
  real.symlinkSync('file', `${from}/link`);
  real.mkdirSync(to);
  real.writeFileSync(`${to}/file`, 'old');
  real.linkSync(`${to}/file`, `${folder}/kept`);
  real.cpSync(from, to, { recursive: true, dereference: true, preserveTimestamps: true });
  const inner = real.statSync(`${to}/inner`);
  return {
    isInPlace: real.readFileSync(`${folder}/kept`, 'utf8') === 'new',
    setsModes: (inner.mode & 0o777) === 0o701,
    setsDirectoryTimes: inner.mtimeMs === 1000,
    dereferences: real.lstatSync(`${to}/link`).isFile(),
  };
});
