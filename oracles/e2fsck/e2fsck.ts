/** Runs the real e2fsck on a copy of a crashed disk: first to recover it, then to check what that left. */
import { execFile } from 'node:child_process';
import { constants, mkdtempSync, rmSync } from 'node:fs';
import { devNull, tmpdir } from 'node:os';
import { join } from 'node:path';
import type { BlockReader } from '../../engine/disk/block.ts';
import { complaintsIn, ERRORS_LEFT } from './complaints.ts';
import { loadDisk, saveDisk } from './disk-file.ts';
import { findProgram, pathFolders, permits } from './programs.ts';

/** Debian leaves these off an ordinary user's PATH. */
export const SBIN_FOLDERS = ['/usr/local/sbin', '/usr/sbin', '/sbin'];

/** e2fsck's clock: later than any simulated mount, so that no stamp lies in its future. */
const E2FSCK_SECONDS = 1_800_000_000;

/** Nothing is inherited: no language, no e2fsck.conf, no clock. */
const ENVIRONMENT = {
  LC_ALL: 'C',
  TZ: 'UTC',
  E2FSCK_CONFIG: devNull,
  BLKID_FILE: devNull,
  E2FSCK_TIME: String(E2FSCK_SECONDS),
  E2FSPROGS_FAKE_TIME: String(E2FSCK_SECONDS),
};
const TIMEOUT_MILLIS = 120_000;
/** With ruined group descriptors, `e2fsck -n` restarts for ever. By this much output it has said that they are. */
const MAX_OUTPUT_BYTES = 256 * 1024;
const IMAGE_NAME = 'disk.img';
/** e2fsck syncs the image several times, which costs nothing in memory. */
const MEMORY_FOLDER = '/dev/shm';

/** e2fsck could not be run to its end, which says nothing about the image. */
export class E2fsckFailure extends Error {}

export interface E2fsckRecovery {
  /** The disk after the replay and the orphan cleanup, with nothing else repaired. */
  readonly image: BlockReader;
  /** What it objected to while it recovered, and in a full check afterwards. Both are empty for a clean disk. */
  readonly recoveryComplaints: readonly string[];
  readonly checkComplaints: readonly string[];
}

export function findE2fsck(folders = [...pathFolders(), ...SBIN_FOLDERS]): string | undefined {
  return findProgram('e2fsck', folders);
}

function scratchFailure(folder: string, error: unknown): unknown {
  const { syscall, code } = error as NodeJS.ErrnoException;
  if (syscall === undefined) return error;
  return new E2fsckFailure(`Cannot keep a disk for e2fsck in ${folder} (${code}). Set TMPDIR to another folder.`);
}

/** Lends a new folder, and removes it afterwards, also if the process exits first. */
export async function withScratch<T>(
  use: (folder: string) => Promise<T>,
  parent = !process.env.TMPDIR && permits(MEMORY_FOLDER, constants.W_OK) ? MEMORY_FOLDER : tmpdir(),
): Promise<T> {
  let folder: string | undefined;
  const remove = (): void => {
    if (folder !== undefined) rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  };
  process.on('exit', remove);
  try {
    folder = mkdtempSync(join(parent, 'powercut-e2fsck-'));
    return await use(folder);
  } catch (error) {
    throw scratchFailure(parent, error);
  } finally {
    process.off('exit', remove);
    remove();
  }
}

/** Calls may overlap: each has a folder of its own, within `scratch` if that is given. */
export class E2fsck {
  constructor(
    readonly program: string,
    readonly scratch?: string,
  ) {}

  async version(): Promise<string> {
    const { output } = await this.run(['-V'], undefined);
    const version = /^e2fsck (\S+)/.exec(output)?.[1];
    if (version === undefined) throw new E2fsckFailure(`${this.program} -V does not print a version of e2fsck.`);
    return version;
  }

  /** `e2fsck -fn`, which does not replay. The result is empty if it accepts the image as it is. */
  check(image: BlockReader): Promise<string[]> {
    return this.onCopy(image, (folder) => this.complaints(['-fn'], folder));
  }

  recover(crashed: BlockReader): Promise<E2fsckRecovery> {
    return this.onCopy(crashed, async (folder) => {
      const recoveryComplaints = await this.complaints(['-y', '-E', 'journal_only'], folder);
      const image = loadDisk(join(folder, IMAGE_NAME), crashed);
      return { image, recoveryComplaints, checkComplaints: await this.complaints(['-fn'], folder) };
    });
  }

  private onCopy<T>(image: BlockReader, use: (folder: string) => Promise<T>): Promise<T> {
    return withScratch((folder) => {
      saveDisk(join(folder, IMAGE_NAME), image);
      return use(folder);
    }, this.scratch);
  }

  private async complaints(flags: readonly string[], folder: string): Promise<string[]> {
    const { status, output } = await this.run([...flags, IMAGE_NAME], folder);
    return complaintsIn(output.replaceAll(`${IMAGE_NAME}: `, ''), status);
  }

  private run(args: readonly string[], cwd: string | undefined): Promise<{ status: number; output: string }> {
    const options = {
      cwd,
      env: ENVIRONMENT,
      timeout: TIMEOUT_MILLIS,
      killSignal: 'SIGKILL',
      maxBuffer: MAX_OUTPUT_BYTES,
    } as const;
    return new Promise((done, fail) => {
      execFile(this.program, args, options, (error, stdout, stderr) => {
        const status =
          error?.code === 'ERR_CHILD_PROCESS_STDIO_MAXBUFFER' ? ERRORS_LEFT : error === null ? 0 : error.code;
        if (typeof status === 'number') done({ status, output: stdout + stderr });
        else fail(new E2fsckFailure(`${this.program} did not finish: ${error?.signal ?? status}.`));
      });
    });
  }
}
