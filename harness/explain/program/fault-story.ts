/** An injected fault, in words. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { AppFault } from '../../../reports/app-report.generated.ts';
import { grouped, plural } from '../../../reports/plain-text.ts';
import type { Fault } from '../../input/schemas/app-repro.generated.ts';
import type { Step } from '../../record/program/program.ts';
import type { Listing } from './describe.ts';

function describeLost(pages: readonly number[], isOfAllFiles: boolean): string {
  if (pages.length === 0) return '';
  const which = isOfAllFiles
    ? plural(pages.length, 'unsynced block')
    : pages.length === 1
      ? `Its block at byte ${grouped(pages[0] * PAGE_BYTES)}`
      : `Its ${plural(pages.length, 'block')}`;
  return ` ${which} stayed readable, but did not reach the disk, and no later fsync stores a block unless it is written again.`;
}

function describeEffect({ kind, lasts, errno = 'EIO', length = 0, pages = [] }: Fault, step: Step): string {
  if (kind === 'eio') return 'failed with EIO.';
  if (kind === 'fsync' && lasts)
    return 'failed with EIO. The journal had aborted: nothing more was stored, and later changes got EROFS.';
  if (kind === 'fsync') {
    const lost = describeLost(pages, step.op === 'failed' && step.name === 'syncfs');
    return `${step.op === 'pwrite' ? 'took its data, but its sync ' : ''}failed with ${errno}.${lost}`;
  }
  const next = lasts
    ? ' The disk stayed full.'
    : step.op === 'pwrite'
      ? ' The next write that needed space got ENOSPC.'
      : '';
  return step.op === 'pwrite'
    ? `ran out of space, and returned ${grouped(step.data.length)} in place of ${grouped(length)}.${next}`
    : `failed with ENOSPC.${next}`;
}

export function describeFault(fault: Fault, step: Step, listing: Listing): AppFault {
  const { kind, lasts = false, needsNoCrash, ending } = fault;
  const { number = 0, call = '' } = listing.steps[fault.step] ?? {};
  const { source, library } = step;
  const where = [source, library].filter((line) => line?.includes(':')).join(', ');
  const text = `Call ${number} (${call}${where && `, at ${where}`}) ${describeEffect(fault, step)} The program ${ending.replace(/\.?$/, '.')}`;
  return { kind, call, number, source, library, lasts, needsCrash: !needsNoCrash, text };
}
