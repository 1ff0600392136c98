/** Cuts a program's fallocate into the pieces between which a crash can fall, however long its range is. */
import { type CallOf, PAGE_BYTES } from '../../../engine/fs/calls.ts';
import type { Piece } from '../../../engine/fs/fallocate-piece.ts';
import type { CountedPiece, Effect } from './effects.ts';
import { indexesIn, pagesIn } from './pages.ts';

/** Up to this length a call goes page by page, as in a workload. Linux goes extent by extent, so a longer one has two halves. */
export const MOST_SINGLE_PAGES = 8;

/** For a file of that size, in Linux's order. Each piece names its first and its last page. */
export function piecesOf({ offset, length, flags = [] }: CallOf<'fallocate'>, size: number): CountedPiece[] {
  const punches = flags.includes('FALLOC_FL_PUNCH_HOLE');
  const action = punches ? 'punch' : flags.includes('FALLOC_FL_ZERO_RANGE') ? 'zero' : 'allocate';
  const keepsSize = flags.includes('FALLOC_FL_KEEP_SIZE');
  if (punches && offset >= size) return [];
  // A hole that passes the end of the file ends with the page in which the file does.
  const end = punches && offset + length > size ? size + PAGE_BYTES - (size % PAGE_BYTES) : offset + length;
  const { first, until } = pagesIn(offset, end - offset);
  const stride = until - first <= MOST_SINGLE_PAGES ? 1 : Math.ceil((until - first) / 2);
  const pieces: Piece[] = [];
  for (let index = first; index < until; index += stride) {
    const last = Math.min(index + stride, until) - 1;
    pieces.push({
      action,
      from: Math.max(offset, index * PAGE_BYTES),
      until: Math.min(end, (last + 1) * PAGE_BYTES),
      keepsSize,
      pages: last === index ? [index] : [index, last],
    });
  }
  let done = 0;
  return inLinuxOrder(pieces, size).map((piece) => {
    done += piece.until - piece.from;
    return { ...piece, done };
  });
}

/**
 * A punch zeroes its ragged ends, and then frees from the back. A zero-range with ragged ends first grows the file, then
 * clears the middle, and zeroes the ends last.
 */
function inLinuxOrder(pieces: readonly Piece[], size: number): readonly Piece[] {
  const [{ action, from, keepsSize }, { until }] = [pieces[0], pieces[pieces.length - 1]];
  const ends = pieces.filter((piece) => piece.until - piece.from < PAGE_BYTES);
  const middle = pieces.filter((piece) => !ends.includes(piece));
  if (action === 'punch') return [...ends, ...middle.reverse()];
  if (action === 'allocate' || (from % PAGE_BYTES === 0 && until % PAGE_BYTES === 0)) return pieces;
  const growth = keepsSize ? [] : pieces.filter((piece) => piece.until > size);
  return [...growth.map((piece): Piece => ({ ...piece, action: 'allocate' })), ...middle, ...ends];
}

/** Has each piece also name those of its pages that any other call of the program changes, before it or after it. */
export function addUsedPages(phases: readonly (readonly Effect[])[][]): void {
  const used = new Map<number, Set<number>>();
  const forEachEffect = (visit: (effect: Effect) => unknown): void => {
    for (const phase of phases) for (const effects of phase) effects.forEach(visit);
  };
  forEachEffect((effect) => effect.kind === 'range' && used.set(effect.node.id, new Set()));
  if (used.size === 0) return;
  forEachEffect((effect) => {
    if (effect.kind === 'page') used.get(effect.node.id)?.add(effect.index);
    if (effect.kind === 'range') for (const index of effect.pages) used.get(effect.node.id)?.add(index);
  });
  const widen = (effect: Effect): Effect => {
    if (effect.kind !== 'range') return effect;
    const range = pagesIn(effect.from, effect.until - effect.from);
    return { ...effect, pages: indexesIn(used.get(effect.node.id) ?? new Set(), range) };
  };
  for (const phase of phases) for (const [step, effects] of phase.entries()) phase[step] = effects.map(widen);
}
