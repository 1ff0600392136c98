/** Tells the kernel what the program changes on the real disk, where no crash will reach. */
import { resolve } from 'node:path';
import type { Operation, Route } from './dispatch.ts';
import { state } from './kernel.ts';

export function noteOutside({ changes }: Pick<Operation, 'changes'>, { args, targets }: Route): void {
  if (changes === undefined || state.kernel.changesOutside === undefined || state.isProbing) return;
  for (const [at, target] of targets.entries()) {
    if (typeof target === 'object' && !target.isSimulated && changes(args).includes(at))
      state.kernel.changesOutside(resolve(target.path));
  }
}
