/** What people do today: copy a crash image on tmpfs, and run e2fsck on it. */

import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import { SBIN_FOLDERS } from '../../../oracles/e2fsck/e2fsck.ts';
import { writeImage } from '../../campaign/outputs.ts';
import { settingsOf } from '../../input/settings.ts';
import { trialOf } from '../../judge/trial.ts';

/** A shell runs them in a loop, so that the cost of starting a process from Node.js does not flatter us. */
export const CHECKS_PER_RUN = 25;
const TMPFS = '/dev/shm';
/** e2fsck exits with 1 when it has repaired something. */
const SCRIPT = `for i in $(seq ${CHECKS_PER_RUN}); do cp crashed.img copy.img; e2fsck -fy copy.img; [ $? -le 1 ] || exit 1; done`;

export class Baseline {
  readonly isOnTmpfs = existsSync(TMPFS);
  readonly folder = mkdtempSync(join(this.isOnTmpfs ? TMPFS : tmpdir(), 'powercut-bench-'));

  constructor() {
    const { space } = trialOf(settingsOf({}), undefined, 1).run();
    writeImage(join(this.folder, 'crashed.img'), space.imageOf({ point: Math.floor(space.points / 2), lost: [] }));
  }

  run(): void {
    const env = { ...process.env, PATH: [process.env.PATH, ...SBIN_FOLDERS].join(delimiter) };
    const { status } = spawnSync('sh', ['-c', SCRIPT], { cwd: this.folder, env, stdio: 'ignore' });
    if (status !== 0) throw new InputError('The benchmark needs a working e2fsck. Install e2fsprogs.');
  }

  dispose(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }
}
