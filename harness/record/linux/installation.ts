/** Finds User Mode Linux, and what it needs from the host. */
import { existsSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import { findProgram, isProgram } from '../../../oracles/e2fsck/programs.ts';
import { prefixOf } from './own-libc.ts';

export interface Installation {
  readonly kernel: string;
  readonly perl: string;
}

const INSTALL = 'sudo apt-get install user-mode-linux';

/** Without a path, the one on the PATH. */
export function findInstallation(given: string | undefined): Installation {
  if (process.platform !== 'linux' || process.arch !== 'x64')
    throw new InputError(`User Mode Linux needs Linux on x86-64, and this is ${process.platform} on ${process.arch}.`);
  const kernel = given === undefined ? findProgram('linux.uml') : resolve(given);
  if (kernel === undefined) {
    throw new InputError(
      `This needs User Mode Linux, and there is no linux.uml on the PATH. Give its path with --kernel, or install it:\n  ${INSTALL}`,
    );
  }
  if (!isProgram(kernel)) {
    const why = !existsSync(kernel) ? 'does not exist' : statSync(kernel).isFile() ? 'is not executable' : 'is no file';
    throw new InputError(`The kernel ${given} ${why}. Give the path of linux.uml, or install it:\n  ${INSTALL}`);
  }
  const perl = findProgram('perl', ['/usr/bin']) ?? findProgram('perl');
  if (perl === undefined)
    throw new InputError(
      'The kernel runs a Perl program, and there is no perl. Install it:\n  sudo apt-get install perl',
    );
  return { kernel, perl };
}

/** Where a module may be: beside the kernel, as when its package was only unpacked, or installed. */
export function modulePaths({ kernel }: Installation, release: string, name: string): string[] {
  const prefixes = new Set([prefixOf(kernel), '/usr']);
  return [...prefixes].map((prefix) => join(prefix, 'lib/uml/modules', release, `kernel/${name}.ko`));
}
