/** The report of `powercut app` for a terminal: each kind of failure once, then a verdict for each mode. */
import type { AppFailure, AppReport } from './app-report.generated.ts';
import { magnitude, plural, printable, printableLines, shellWord, table, wrap } from './plain-text.ts';
import { verdictWord } from './text.ts';
import { describeFormat } from './wording.ts';

const MOST_CALLS = 30;
const MOST_FILES = 10;
const MOST_MESSAGE_LINES = 12;
const LONGEST_SUMMARY = 60;
const DEFAULTS = { ext3: 'data=ordered', ext4: 'data=ordered,delalloc' };

type Mode = Pick<AppFailure, 'options' | 'fs' | 'blockSize'>;

export function describeMode(mode: Mode): string {
  return `${describeFormat(mode, 4096)}, ${printable(mode.options)}`;
}

const indent = (lines: readonly string[], by = '  '): string => lines.map((line) => by + line).join('\n');
const paragraph = (text: string): string => wrap(printable(text), '  ');

/** Names made of hashes would push every column off the screen. */
function shorten(text: string): string {
  return printable(text.replace(/[^/ ]{41,}/g, (name) => `${name.slice(0, 20)}...${name.slice(-12)}`));
}

function renderCalls({ calls }: AppFailure): string {
  const shown = calls.slice(-MOST_CALLS);
  const lines = table(
    shown.map(({ number, text, source, library }) =>
      [number ?? '', text, source ?? '', library ?? ''].map((cell) => shorten(String(cell))),
    ),
    [0],
  );
  lines.splice(shown.findLastIndex(({ began }) => began) + 1, 0, '-- power fails --');
  if ((shown.find(({ number }) => number !== undefined)?.number ?? 1) > 1) lines.unshift('...');
  return indent(lines, '    ');
}

function renderFiles({ files, marks }: AppFailure): string {
  const rows = files
    .slice(0, MOST_FILES)
    .map(({ path, type, size, content }) => [
      shorten(path) + (type === 'dir' ? '/' : ''),
      type === 'file' ? plural(size, 'byte') : '',
      printable(content),
    ]);
  const lines = [...table(rows, [1]), ...(files.length > rows.length ? ['...'] : [])];
  const listed = marks.length > MOST_FILES ? ['...', ...marks.slice(-MOST_FILES)] : marks;
  const title = `After recovery, with ${marks.length === 0 ? 'no marks' : `marks ${JSON.stringify(listed)}`}, dir held`;
  return files.length === 0 ? paragraph(`${title} nothing.`) : `${paragraph(`${title}:`)}\n${indent(lines, '    ')}`;
}

export function renderAppFailure(failure: AppFailure, colour = false): string {
  const { seed, kind, message, thrownAt, cause } = failure;
  const said =
    kind === 'check-failed' ? `check${thrownAt ? ` (${thrownAt})` : ''}` : 'The file system itself is damaged';
  const lines = printableLines(`${said}: ${message}`).split('\n');
  return [
    `${verdictWord('fail', colour)} seed ${seed}  ${kind}  (${describeMode(failure)})\n${indent(lines.slice(0, MOST_MESSAGE_LINES))}`,
    renderCalls(failure),
    paragraph(failure.crash) + (kind === 'check-failed' ? `\n${renderFiles(failure)}` : ''),
    ...(cause === undefined ? [] : [paragraph(cause.advice)]),
    `  powercut replay ${shellWord(failure.repro)}`,
  ].join('\n\n');
}

function summarize({ message }: AppFailure): string {
  const line = printable(message.split('\n')[0]);
  return line.length > LONGEST_SUMMARY ? `${line.slice(0, LONGEST_SUMMARY - 3)}...` : line;
}

export function renderAppText({ verdict, totals, modes, failures, notes }: AppReport, colour = false): string {
  const groupOf = ({ kind, cause }: AppFailure): string => cause?.name ?? kind;
  const shown = failures.filter(
    (failure, at) => failures.findIndex((other) => groupOf(other) === groupOf(failure)) === at,
  );
  const rows = modes.map(({ options, fs = 'ext3', verdict, statesChecked, reason }) => {
    const failure = failures.find((each) => each.options === options);
    return [
      fs,
      options === DEFAULTS[fs] ? `${options} (its default)` : options,
      verdict,
      failure ? summarize(failure) : (reason ?? plural(statesChecked, 'state')),
    ];
  });
  const failing =
    verdict === 'fail'
      ? `in ${modes.filter((mode) => mode.verdict === 'fail').length} of ${plural(modes.length, 'mode')}: `
      : '';
  const counts = [
    plural(totals.seeds, 'seed'),
    plural(totals.syscalls, 'call'),
    plural(totals.schedules, 'schedule'),
    `${plural(totals.statesChecked, 'state')} checked, covering ${magnitude(totals.statesCovered)}`,
  ];
  return [
    ...shown.map((failure) => renderAppFailure(failure, colour)),
    indent(table(rows)),
    [...notes.map(paragraph), `${verdictWord(verdict, colour)}  ${failing}${counts.join(', ')}`].join('\n'),
  ].join('\n\n');
}
