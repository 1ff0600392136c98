/** The log as a ring, beside the list of the blocks that recovery read. */
import { plural } from '../plain-text.ts';
import type { LogPicture } from '../report.generated.ts';
import { type Content, dataTable, html, type Markup, note, row } from './markup.ts';

type LogSlot = LogPicture['slots'][number];

const CENTRE = { x: 210, y: 176 };
const INNER = 116;
const OUTER = 144;
/** A longer ring's blocks are too narrow for a letter each. */
const MOST_LETTERED = 130;
const MOST_IN_LARGE_LETTERS = 80;

const USE_WORDS: Record<LogSlot['use'], string> = {
  accepted: 'accepted',
  replayed: 'replayed',
  revoked: 'revoked',
  garbage: '✗ GARBAGE replayed',
  skipped: '✗ SKIPPED',
  dropped: 'dropped',
  end: 'stopped here',
};

const isWrong = ({ holds, use }: LogSlot): boolean => holds !== undefined && use !== 'end';

function letterOf(slot: LogSlot): string {
  if (isWrong(slot)) return '✗';
  if (slot.use === 'end') return '■';
  return /^(descriptor|revoke|commit) /.test(slot.readAs) ? slot.readAs[0].toUpperCase() : '·';
}

function drawRing({ first, length, start, transactions, slots }: LogPicture): Markup {
  const size = Math.max(1, length - first);
  const at = (position: number, radius: number): { x: number; y: number } => {
    const angle = (2 * Math.PI * (position - first)) / size;
    return { x: CENTRE.x + radius * Math.sin(angle), y: CENTRE.y - radius * Math.cos(angle) };
  };
  const arc = (look: string, from: number, blocks: number, inner = INNER, outer = OUTER): Markup => {
    // An arc whose ends meet is not drawn at all.
    const until = from + Math.min(blocks, size * 0.999);
    const [a, b, c, d] = [at(from, outer), at(until, outer), at(until, inner), at(from, inner)];
    const large = Number(blocks > size / 2);
    return html`<path class="${look}" d="M${a.x} ${a.y}A${outer} ${outer} 0 ${large} 1 ${b.x} ${b.y}L${c.x} ${c.y}A${inner} ${inner} 0 ${large} 0 ${d.x} ${d.y}Z"/>`;
  };
  const text = (look: string, { x, y }: { x: number; y: number }, content: string, anchor = 'middle'): Markup =>
    html`<text class="${look}" x="${x}" y="${y + 4}" text-anchor="${anchor}">${content}</text>`;
  const lookOf = (slot: LogSlot): string =>
    isWrong(slot) ? 'wrong' : slot.use === 'accepted' || slot.use === 'replayed' ? 'hollow' : 'ignored';
  const isLettered = size <= MOST_LETTERED;
  const named: { x: number; y: number }[] = [];
  const names = transactions.toReversed().map(({ id, start: from, blocks }) => {
    const place = at(from + blocks / 2, OUTER + 18);
    if (named.some(({ x, y }) => Math.abs(x - place.x) < 40 && Math.abs(y - place.y) < 14)) return false;
    named.push(place);
    const anchor = Math.abs(place.x - CENTRE.x) < 40 ? 'middle' : place.x > CENTRE.x ? 'start' : 'end';
    return text('strong', place, id < 1e5 ? `T${id}` : `T…${String(id).slice(-3)}`, anchor);
  });
  return html`<svg class="ring" viewBox="0 0 420 352" role="img" aria-label="The log ring, of ${plural(size, 'block')}">
    ${isLettered ? Array.from({ length: size }, (_, index) => arc('unread', first + index, 1)) : arc('unread', first, size)}
    ${transactions.map(({ start: from, blocks, fate }) => [
      arc(fate === 'replayed' ? 'hollow' : 'ignored', from, blocks),
      arc(fate === 'replayed' ? 'solid' : 'settled', from + 0.15, blocks - 0.3, OUTER + 3, OUTER + 7),
    ])}
    ${slots.toSorted((left, right) => Number(isWrong(left)) - Number(isWrong(right))).map((slot) => arc(lookOf(slot), slot.position, 1))}
    ${slots.map(
      (slot) =>
        (isLettered || isWrong(slot)) &&
        text(
          isWrong(slot) ? 'alarm' : size > MOST_IN_LARGE_LETTERS ? 'small' : '',
          at(slot.position + 0.5, (INNER + OUTER) / 2),
          letterOf(slot),
        ),
    )}
    ${names}${text('strong', at(start + 0.5, INNER - 20), 'tail')}
    ${text('faint', { ...CENTRE, y: CENTRE.y - 8 }, plural(size, 'block'))}
    ${text('faint', { ...CENTRE, y: CENTRE.y + 8 }, 'clockwise')}</svg>`;
}

export function logRing(log: LogPicture | undefined): Content {
  if (log === undefined) return html`<p>Recovery found no usable journal superblock.</p>`;
  if (log.start === 0)
    return html`<p>The journal superblock says that the log is empty, so recovery read none of it.</p>`;
  const rows = log.slots.map((slot) =>
    row(
      [
        slot.position,
        slot.readAs,
        slot.holds === undefined ? 'just that' : `${isWrong(slot) ? '✗ ' : ''}${slot.holds}`,
        isWrong(slot) ? html`<b>${USE_WORDS[slot.use]}</b>` : USE_WORDS[slot.use],
      ],
      isWrong(slot),
    ),
  );
  return html`<div class="beside">${drawRing(log)}<div>
    <p>The journal superblock puts the tail at position ${log.start}, and expects T${log.sequence} there.</p>
    ${dataTable('Log blocks', ['Position', 'Taken for', 'Really holds', 'Recovery'], rows)}
    ${note(log.slotsLeftOut > 0 && `Left out: ${plural(log.slotsLeftOut, 'more block')} that recovery read.`)}
    ${note('In the ring: D descriptor, · copy, R revoke, C commit, ✗ wrong block, ■ end. Unfilled ones were read and not used.')}
    </div></div>`;
}
