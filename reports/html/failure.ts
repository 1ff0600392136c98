/** One failure in full: what broke, the program, the crash in pictures, and how to see it again. */
import { grouped, plural } from '../plain-text.ts';
import type { Explanation, Failure, Scene, TreePicture } from '../report.generated.ts';
import { programLines, replayCommand } from '../wording.ts';
import { logRing } from './log-ring.ts';
import { bullets, type Content, clip, dataTable, html, Markup, note, row } from './markup.ts';
import { badge } from './page.ts';
import { timeline, WRITE_FATE_WORDS } from './timeline.ts';

const MOST_PROGRAM_LINES = 60;
export const LONGEST_MESSAGE = 2000;

const STAGE_WORDS: Record<Scene['stage'], string> = {
  setup: 'the set-up',
  run: 'the first crash',
  recovery: 'the crash during recovery',
  'next-mount': 'the next mount',
};

function program(explanation: Explanation): Content {
  const [title, ...lines] = programLines(explanation);
  const shown = lines.slice(0, MOST_PROGRAM_LINES).map((line) => [clip(line.slice(2), 300), new Markup('\n')]);
  const more = lines.length - shown.length;
  return html`<h3>${title}</h3><pre>${shown}</pre>
    ${note(more > 0 && `Left out: ${plural(more, 'later call')}. The repro file has them all.`)}`;
}

function cachedWrites({ writes, cachedWrites: cached, lostWrites: lost }: Scene): Content {
  if (cached === 0) return html`<p>Every write was durable.</p>`;
  const rows = writes.flatMap(({ block, role, fate }) =>
    fate === undefined ? [] : row([html`<b>${WRITE_FATE_WORDS[fate]}</b>`, block, role], fate !== 'kept'),
  );
  return [
    html`<p>${grouped(cached - lost)} of ${plural(cached, 'cached write')} survived.</p>`,
    dataTable('Cached writes', ['Fate', 'Block', 'Role'], rows),
    note(rows.length < cached && `Left out: ${plural(cached - rows.length, 'older write')}.`),
  ];
}

function trees({ afterCall, readable, damage, rows, rowsLeftOut }: TreePicture, isRefused: boolean): Content {
  const legal = `Nearest legal (${afterCall === undefined ? 'as mounted' : `after call ${afterCall}`})`;
  const table = dataTable(
    'Trees',
    ['', 'Path', 'Recovered', legal],
    rows.map(({ path, recovered, legal, differs }) =>
      row(
        [
          differs ? html`<b>&ne; differs</b>` : 'same',
          html`<code>${path}</code>`,
          recovered ?? (readable ? 'absent' : 'unreadable'),
          legal ?? 'absent',
        ],
        differs,
      ),
    ),
  );
  return html`<section><h3>The recovered tree against the nearest legal one</h3>${table}
    ${note(isRefused && 'Linux refuses to load such a journal. This is the tree after as much of the replay as e2fsck would do.')}
    ${note(rowsLeftOut > 0 && `Left out: ${plural(rowsLeftOut, 'more path')}.`)}
    ${damage.length > 0 && html`<p>fsck finds damage${readable ? '' : ', and no tree'}:</p>${bullets(damage)}`}</section>`;
}

function scene(shown: Scene, isOnly: boolean, beside: Content): Content {
  const of = isOnly ? '' : `: ${STAGE_WORDS[shown.stage]}`;
  return [
    html`<h3>Timeline${of}</h3>${timeline(shown)}`,
    shown.crashed &&
      html`<h3>The log as recovery saw it${of}</h3>${logRing(shown.log)}
        <div class="columns"><section><h3>Cached writes${of}</h3>${cachedWrites(shown)}</section>${beside}</div>`,
  ];
}

/** `id` is for links. They lead inside the section, which makes a browser unfold it. */
export function failureSection(failure: Failure, title: string, id: string, isOpen: boolean): Markup {
  const { kind, message, explanation } = failure;
  const { scenes = [], trees: both } = explanation?.picture ?? {};
  const story = explanation?.story.map((line) => clip(line, LONGEST_MESSAGE)) ?? [];
  return html`<details class="failure"${isOpen && html` open`}><summary>${badge('fail', kind)} ${title}</summary>
    <p class="lead" id="${id}">${clip(message, LONGEST_MESSAGE)}</p>
    ${
      explanation &&
      html`<div class="columns"><section>${program(explanation)}</section>
        <section><h3>What happened</h3>${bullets(story)}</section></div>`
    }
    ${scenes.map((shown, index) => scene(shown, scenes.length === 1, index === scenes.length - 1 && both && trees(both, kind === 'recovery-failed')))}
    <h3>To see it again</h3><pre>${replayCommand(failure)}</pre></details>`;
}
