/**
 * A program's failure as a picture. Time runs downwards, one row for each span of calls, and each file that matters has a lane
 * with its writes, syncs and other changes. So it is as large for a thousand calls as for twenty.
 */
import type { AppFailure, AppTimeline, Span } from '../app-report.generated.ts';
import { numbersOf } from '../app-wording.ts';
import { plural } from '../plain-text.ts';
import { type Content, clip, html, type Markup, note, scrolling } from './markup.ts';

const LONGEST_LABEL = 48;
const OTHER_FILES = 'other files';

function chip(style: string, text: string): Markup {
  return html`<span class="chip ${style}">${text}</span>`;
}

/** Each chip says its fate in words too, so that no reader needs the colours. */
function chipsOf(
  { kind, text, first, last, began }: Span,
  { writes, syncs, others, lost }: Span['lanes'][number],
): Content {
  const isSingle = kind === 'calls' && first === last;
  const [verb] = text.split(' ');
  const counts = [writes > 0 && plural(writes, 'write'), others > 0 && plural(others, writes > 0 ? 'other' : 'change')];
  const changes = isSingle ? verb : counts.filter(Boolean).join(', ');
  const total = writes + others;
  const fate =
    lost === 0 ? chip('kept', `✓ ${changes}`) : chip('lost', `✗ ${changes}: ${lost === total ? '' : `${lost} `}lost`);
  return [
    total > 0 && (began ? fate : chip('later', changes)),
    syncs > 0 && chip(began ? 'sync' : 'later', isSingle ? verb : plural(syncs, 'sync')),
  ];
}

function rowOf(span: Span, lanes: number): Markup {
  const { kind, text, source, remark = '', began } = span;
  if (kind === 'restart') return html`<tr class="restart"><td colspan="${lanes + 3}">${text}</td></tr>`;
  const cells = Array.from({ length: lanes }, (_, lane) => {
    const counts = span.lanes.find((each) => each.lane === lane);
    return html`<td class="lane">${counts && chipsOf(span, counts)}</td>`;
  });
  const label = kind === 'gap' ? `… ${text}` : clip(text, LONGEST_LABEL);
  return html`<tr class="${kind}${began ? '' : ' after'}"><td class="number">${numbersOf(span)}</td>
    <th scope="row" title="${text}">${label}${source && html`<br><span class="note">${source}</span>`}</th>${cells}<td>${remark}</td></tr>`;
}

export function lanePicture({ lanes: named, spans }: AppTimeline, { fault }: AppFailure): Content {
  const hasOthers = spans.some(({ lanes }) => lanes.some(({ lane }) => lane >= named.length));
  const lanes = hasOthers ? [...named, OTHER_FILES] : named;
  const rows = spans.map((span) => rowOf(span, lanes.length));
  if (fault?.needsCrash !== false)
    rows.splice(
      spans.findLastIndex(({ began }) => began) + 1,
      0,
      html`<tr class="cut"><td colspan="${lanes.length + 3}">Power fails</td></tr>`,
    );
  const heads = lanes.map(
    (lane) =>
      html`<th scope="col" class="file" title="${lane}">${lane.length > LONGEST_LABEL ? `…${lane.slice(-LONGEST_LABEL)}` : lane}</th>`,
  );
  return [
    scrolling(
      'What became of the calls on each file',
      html`<table class="lanes"><thead><tr><th scope="col" class="number">Call</th><th scope="col">Time runs downwards</th>${heads}
        <th scope="col">Remark</th></tr></thead><tbody>${rows}</tbody></table>`,
    ),
    note(
      '✓ The disk kept it.   ✗ The crash lost it.   A dark box is a sync, a blue row is a mark, and a dashed box was never reached.',
    ),
  ];
}
