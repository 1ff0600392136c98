/** The events before a crash, in lanes: each process, the transactions, the disk's writes and its flushes. */
import type { PicturedWrite, Scene, TransactionFate } from '../report.generated.ts';
import { type Content, clip, html, type Markup, note, scrolling } from './markup.ts';

const WIDTH = 1100;
const LEFT = 104;
/** Where the crash line is. What was under way at the crash is labelled to the right of it. */
const RIGHT = 700;
const TOP = 24;
const ROW = 18;
const LETTER = 7.3;
const GAP = 6;
const LONGEST_LABEL = Math.floor((WIDTH - RIGHT - 2 * GAP) / LETTER);

export const FATE_WORDS: Record<TransactionFate, string> = {
  replayed: 'replayed',
  rejected: 'rejected by its checksum',
  unfinished: 'dropped, no commit block',
  retired: "behind the log's tail",
  unseen: 'not found by recovery',
};

export const WRITE_FATE_WORDS = { kept: '✓ survived', lost: '✗ LOST', torn: '✗ TORN' };

interface Bar {
  readonly from: number;
  /** Undefined if it had not ended. */
  readonly until?: number | undefined;
  /** A dotted line goes on to here. */
  readonly cachedUntil?: number;
  readonly label: string;
  /** It goes below the bar before it, so that a burst of them reads in order. */
  readonly isStacked?: boolean;
  readonly look: 'solid' | 'hollow' | 'settled' | 'wrong' | 'flush';
}

function writeBar({ role, fua, from, until, durable, fate }: PicturedWrite, end: number): Bar {
  return {
    from,
    until,
    cachedUntil: durable ?? end,
    isStacked: true,
    label: `${fate === undefined ? '' : `${WRITE_FATE_WORDS[fate]}: `}${role}${fua ? ' (FUA)' : ''}`,
    look: fate === undefined ? 'settled' : fate === 'kept' ? 'solid' : 'wrong',
  };
}

function lanesOf({ calls, transactions, writes, flushes, until }: Scene): [string, Bar[]][] {
  const processes = [...new Set(calls.map(({ process }) => process))].sort((left, right) => left - right);
  const callBar = (call: Scene['calls'][number]): Bar => ({
    ...call,
    label: `${call.number} ${call.text}${call.until === undefined ? ' (in flight)' : ''}`,
    look: 'hollow',
  });
  const transactionBar = ({ id, fate, ...span }: Scene['transactions'][number]): Bar => ({
    ...span,
    label: `T${id}${fate === undefined ? '' : `: ${FATE_WORDS[fate]}`}`,
    look: fate === 'replayed' ? 'solid' : 'settled',
  });
  return [
    ...processes.map((process): [string, Bar[]] => [
      `process ${process}`,
      calls.filter((call) => call.process === process).map(callBar),
    ]),
    ['transactions', transactions.map(transactionBar)],
    ['disk writes', writes.map((write) => writeBar(write, until))],
    ['flushes', flushes.map((span) => ({ ...span, label: 'flush', look: 'flush' }))],
  ];
}

/** Each bar goes, with its label, into the first row that has room for both. */
function drawLane(
  bars: readonly Bar[],
  xOf: (event: number) => number,
  top: number,
): { rows: number; drawn: Markup[] } {
  const rowEnds: number[] = [];
  const drawn = bars.map(({ from, until, cachedUntil, isStacked, label, look }) => {
    const left = xOf(from);
    const right = Math.max(left + 4, until === undefined ? RIGHT : xOf(until));
    const end = Math.max(right, cachedUntil === undefined ? 0 : xOf(cachedUntil));
    const text = clip(label, LONGEST_LABEL);
    const width = text.length * LETTER + GAP;
    // A label crosses the crash line only if it fits on neither side of its bar.
    const isBefore = end < RIGHT && end + width > RIGHT && left - width >= LEFT;
    const start = isBefore ? left - width : left;
    let row = isStacked ? rowEnds.length : 0;
    while ((rowEnds[row] ?? 0) > start) row++;
    rowEnds[row] = (isBefore ? end : end + width) + GAP;
    const y = top + row * ROW + ROW / 2;
    return html`<g><title>${label}</title>${
      end > right &&
      html`<line class="waiting ${look === 'wrong' && look}" x1="${right}" x2="${end}" y1="${y}" y2="${y}"/>`
    }<rect class="${look}" x="${left}" y="${y - 5}" width="${right - left}" height="10" rx="2"/><text class="${
      look === 'wrong' && 'alarm'
    }" x="${isBefore ? left - GAP : end + GAP}" y="${y + 4}" text-anchor="${isBefore ? 'end' : 'start'}">${text}</text></g>`;
  });
  return { rows: Math.max(1, rowEnds.length), drawn };
}

export function timeline(scene: Scene): Content {
  const { from, until, crashed } = scene;
  // The crash lies after the last event, and not on it.
  const xOf = (event: number): number =>
    event > until ? RIGHT : LEFT + (Math.max(0, event - from) * (RIGHT - LEFT)) / (until - from + 1);
  let bottom = TOP;
  const lanes = lanesOf({ ...scene, until: until + 1 }).map(([name, bars], index) => {
    const top = bottom;
    const { rows, drawn } = drawLane(bars, xOf, top + 4);
    bottom += rows * ROW + 8;
    return {
      band: index % 2 === 0 && html`<rect class="band" y="${top}" width="${WIDTH}" height="${bottom - top}"/>`,
      content: html`<g class="lane"><text class="strong" x="6" y="${top + 17}">${name}</text>${
        bars.length > 0 ? drawn : html`<text class="faint" x="${LEFT}" y="${top + 17}">none</text>`
      }</g>`,
    };
  });
  const end = crashed ? `power fails after event ${until}` : `the run ends after event ${until}`;
  const drawing = html`<svg class="timeline" viewBox="0 0 ${WIDTH} ${bottom}" role="group" aria-label="Timeline: ${end}">
    ${lanes.map(({ band }) => band)}
    <text class="faint" x="${LEFT}" y="15">event ${from} &rarr;</text>
    <line class="${crashed ? 'crash' : 'guide'}" x1="${RIGHT}" x2="${RIGHT}" y1="2" y2="${bottom}"/>
    <text class="${crashed ? 'alarm' : 'faint'}" x="${RIGHT + GAP}" y="15">${end}</text>
    ${lanes.map(({ content }) => content)}</svg>`;
  const leftOut = from > 0 ? ` The first ${from} events are left out.` : '';
  return [
    scrolling('Timeline', drawing),
    note(
      `Events are in order, not to scale. A write's bar runs from submission to completion, and its dotted line for as long as it is only in the disk's cache. A transaction's bar is its commit.${leftOut}`,
    ),
  ];
}
