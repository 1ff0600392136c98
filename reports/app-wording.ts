/** Phrases that the text, Markdown, JUnit and HTML forms of an app's report share. They are not yet escaped. */
import { basename } from 'node:path';
import type { AppFailure, AppReport, SearchLevels } from './app-report.generated.ts';
import { grouped, listInWords, magnitude, plural, printable, table } from './plain-text.ts';
import { describeFormat } from './wording.ts';

const MOST_CALLS = 30;
const MOST_FILES = 10;
const MOST_MESSAGE_LINES = 12;
const LONGEST_SUMMARY = 60;
/** The sizes of the first levels are known beforehand. */
const PLAIN_LEVELS = 3;
const DEFAULTS = new Map([
  ['ext3', 'data=ordered'],
  ['ext4', 'data=ordered,delalloc'],
]);
/** A model with no mount options goes by its name for --fs and stands for that file system's defaults, unless it is here. */
const MODEL_WORDS = new Map([['posix', { name: 'POSIX', scope: 'any file system' }]]);

type Mode = Pick<AppFailure, 'options' | 'fs' | 'blockSize'>;

export function describeMode({ fs = 'ext3', blockSize, options }: Mode): string {
  if (options === '') return `the ${MODEL_WORDS.get(fs)?.name ?? fs} model`;
  return `${describeFormat({ fs, blockSize }, 4096)}, ${printable(options)}`;
}

export function failuresIn({ failures }: AppReport, mode: Mode): AppFailure[] {
  return failures.filter((failure) => describeMode(failure) === describeMode(mode));
}

export function subjectOf({ command, scenario }: AppReport): string {
  return command === 'exec' ? scenario : basename(scenario);
}

/** A sentence, and the changes that it leads to. A report of an earlier release has only a cause. */
export function adviceOf({ cause, remedy }: AppFailure): { title: string; items: string[] } | undefined {
  if (remedy === undefined) return cause && { title: cause.advice, items: [] };
  const items = remedy.changes.map(({ text, source, library }) => {
    const lines = [source, library].filter((line) => line?.includes(':'));
    return lines.length === 0 ? text : `${lines.join(', ')}: ${text}`;
  });
  return { title: remedy.summary, items };
}

/** The failures to show in full: the first of each cause, and of each call that a fault must hit. One that was `shown` already comes first. */
export function appRepresentatives({ failures }: AppReport, shown?: AppFailure): AppFailure[] {
  const groupOf = ({ kind, cause, fault }: AppFailure): string =>
    fault === undefined ? (cause?.name ?? kind) : [fault.kind, fault.call, fault.source, fault.library].join();
  const firsts = failures.filter(
    (failure, at) => failures.findIndex((other) => groupOf(other) === groupOf(failure)) === at,
  );
  const known = failures.find(({ repro }) => repro === shown?.repro);
  if (known === undefined) return firsts;
  return [
    known,
    ...firsts.filter((failure) => groupOf(failure) !== groupOf(known) || !isSameComplaint(failure, known)),
  ];
}

/** Whether two failures come from one test in the check, as far as that can be told. */
export function isSameComplaint(one: AppFailure, other: AppFailure): boolean {
  return one.thrownAt ? one.thrownAt === other.thrownAt : failureKindOf(one) === failureKindOf(other);
}

export function failureTitle(failure: AppFailure): string {
  const { seed, kind, fault } = failure;
  const conditions = [fault && `fault ${fault.kind}`, fault?.needsCrash === false ? 'no crash' : describeMode(failure)];
  return `seed ${seed}  ${kind}  (${conditions.filter(Boolean).join(', ')})`;
}

export function messageLines({ kind, message, thrownAt }: AppFailure): string[] {
  const said =
    kind === 'check-failed' ? `check${thrownAt ? ` (${thrownAt})` : ''}` : 'The file system itself is damaged';
  return `${said}: ${message}`.split('\n').slice(0, MOST_MESSAGE_LINES).map(printable);
}

/** Names made of hashes would push every column off the screen. */
function shorten(text: string): string {
  return printable(text.replace(/[^/ ]{41,}/g, (name) => `${name.slice(0, 20)}...${name.slice(-12)}`));
}

/** Aligned lines that are safe to print. */
export function callLines({ calls, fault }: AppFailure): string[] {
  const shown = calls.slice(-MOST_CALLS);
  const lines = table(
    shown.map(({ number, text, source, library }) =>
      [number ?? '', text, source ?? '', library ?? ''].map((cell) => shorten(String(cell))),
    ),
    [0],
  );
  const struck = shown.findIndex(({ number }) => fault !== undefined && number === fault.number);
  if (struck >= 0) lines[struck] += '  <- the fault';
  if (fault?.needsCrash !== false) lines.splice(shown.findLastIndex(({ began }) => began) + 1, 0, '-- power fails --');
  if ((shown.find(({ number }) => number !== undefined)?.number ?? 1) > 1) lines.unshift('...');
  return lines;
}

/** What happened, a paragraph each. */
export function storyOf({ fault, crash }: AppFailure): string[] {
  return fault === undefined ? [crash] : [fault.text, crash];
}

/** A sentence, and the aligned lines that it leads to. Damage to the file system leaves nothing to list. */
export function recoveredFiles({
  kind,
  files,
  marks,
  fault,
}: AppFailure): { title: string; lines: string[] } | undefined {
  if (kind !== 'check-failed') return undefined;
  const rows = files
    .slice(0, MOST_FILES)
    .map(({ path, type, size, content }) => [
      shorten(path) + (type === 'dir' ? '/' : ''),
      type === 'file' ? plural(size, 'byte') : '',
      printable(content),
    ]);
  const lines = [...table(rows, [1]), ...(files.length > rows.length ? ['...'] : [])];
  const listed = marks.length > MOST_FILES ? ['...', ...marks.slice(-MOST_FILES)] : marks;
  const title = `${fault?.needsCrash === false ? 'At the end' : 'After recovery'}, with ${marks.length === 0 ? 'no marks' : `marks ${JSON.stringify(listed)}`}, the disk held`;
  return { title: files.length === 0 ? `${title} nothing.` : `${title}:`, lines };
}

/** Messages that differ only in their numbers are taken to come from one test in the check. */
export function failureKindOf({ thrownAt, message }: Pick<AppFailure, 'thrownAt' | 'message'>): string {
  return [thrownAt, message.replace(/\d+/g, '').slice(0, 40)].join();
}

export function summarize({ message, fault }: AppFailure): string {
  const line = printable((fault ? `with ${fault.kind} at ${fault.call}: ` : '') + message.split('\n')[0]);
  return line.length > LONGEST_SUMMARY ? `${line.slice(0, LONGEST_SUMMARY - 3)}...` : line;
}

export const MODE_HEADER = ['File system', 'Mode', 'Verdict', 'Detail'];

/** The reason of all modes that are incomplete, if it is one and the same. */
function commonReason({ modes }: AppReport): string | undefined {
  const reasons = modes.flatMap(({ reason }) => reason ?? []);
  return reasons.length > 1 && new Set(reasons).size === 1 ? reasons[0] : undefined;
}

/** Which levels a search completed before it was cut short, and what share of the next. */
export function describeLevels({ completed, next }: SearchLevels): string {
  const { level, done = 0, total } = next ?? {};
  const whole = `completed ${
    completed.length === 0
      ? 'no level'
      : listInWords(
          completed.map((name) => `"${name}"`),
          completed.length,
        )
  }`;
  if (level === undefined) return whole;
  if (total === undefined) return `${whole}, and ${plural(done, 'state')} of "${level}"`;
  const about = completed.length < PLAIN_LEVELS ? '' : 'about ';
  const percent = Math.floor((100 * done) / Math.max(total, done + 1));
  return `${whole}, and ${about}${percent}% of "${level}" (${grouped(done)} of ${about}${grouped(total)})`;
}

/** One sentence for all the modes that got equally far. */
function levelNotes({ modes }: AppReport): string[] {
  const incomplete = modes.filter(({ verdict }) => verdict === 'incomplete');
  const texts = modes.map(({ levels }) => levels && describeLevels(levels));
  return [...new Set(texts)].flatMap((text) => {
    const names = modes.filter((_, at) => texts[at] === text).map(describeMode);
    const which = names.length > 1 && names.length === incomplete.length ? 'Each incomplete mode' : names.join('; ');
    return text === undefined ? [] : `${which}: ${text}.`;
  });
}

export function notesOf(report: AppReport): string[] {
  const reason = commonReason(report);
  return [...(reason === undefined ? [] : [`Incomplete: ${reason}.`]), ...levelNotes(report), ...report.notes];
}

export function modeRows(report: AppReport): string[][] {
  const isCommon = commonReason(report) !== undefined;
  return report.modes.map((mode) => {
    const { options, fs = 'ext3', verdict, statesChecked, reason } = mode;
    const [failure] = verdict === 'fail' ? failuresIn(report, mode) : [];
    const detail = failure
      ? summarize(failure)
      : reason === undefined || isCommon
        ? plural(statesChecked, 'state')
        : printable(reason);
    const scope = options || (MODEL_WORDS.get(fs)?.scope ?? 'its defaults');
    return [fs, options === DEFAULTS.get(fs) ? `${options} (its default)` : scope, verdict, detail];
  });
}

/** What follows the verdict on its line. */
export function appHeadline({ verdict, totals, modes, coverage, shard }: AppReport): string {
  const failing =
    verdict === 'fail'
      ? `in ${modes.filter((mode) => mode.verdict === 'fail').length} of ${plural(modes.length, 'mode')}: `
      : '';
  const counts = [
    plural(totals.seeds, 'seed'),
    plural(totals.syscalls, 'call'),
    ...(totals.faultRuns === undefined ? [] : [`${plural(totals.faultRuns, 'run')} with a fault`]),
    plural(totals.crashPoints, 'crash point'),
    `${plural(totals.statesChecked, 'state')} checked, covering ${magnitude(totals.statesCovered)}`,
  ];
  const bounds = [coverage && 'quick search', shard && `shard ${shard.index}/${shard.count}`].filter(Boolean);
  return failing + counts.join(', ') + (bounds.length === 0 ? '' : ` (${bounds.join(', ')})`);
}
