/** Phrases that the text, Markdown, JUnit and HTML forms of an app's report share. They are not yet escaped. */
import { basename } from 'node:path';
import type { AppFailure, AppReport, SearchLevels, Span } from './app-report.generated.ts';
import { grouped, listInWords, magnitude, plural, printable, table } from './plain-text.ts';
import { describeFormat } from './wording.ts';

const MOST_CALLS = 30;
const MOST_FILES = 10;
const MOST_MARKS = 4;
const KIND_CHARACTERS = 40;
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

const TITLES = { dump: 'dump-failed', files: 'data-destroyed' };

type Mode = Pick<AppFailure, 'options' | 'fs' | 'blockSize' | 'kernel'>;

export function describeMode({ fs = 'ext3', blockSize, options, kernel }: Mode): string {
  if (kernel !== undefined) return printable([`Linux ${kernel}`, fs, options].filter(Boolean).join(', '));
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

/** Names that differ only in their numbers, hashes or random endings are taken to come from one line of a program. */
export function shapeOfName(path: string): string {
  return path.replace(/(?<=[_.-])[A-Za-z\d]{6}$/, '#').replace(/\b[\da-f]{2,}\b|\d+/g, '#');
}

/** What tells one test in a check from another. The names of the damaged files do not. */
function complaintOf({ kind, thrownAt, message, differences }: AppFailure): string {
  const names = new Set(differences?.files.map(({ path }) => basename(path)));
  const unnamed = message.replace(/[\w.-]*\w/g, (word) => (names.has(word) ? '' : word));
  return [kind, thrownAt ?? failureKindOf({ message: unnamed })].join();
}

/** Two failures are one if the check says the same of both, and they have one cause, leave the same damage, or go with one change. */
function isSameFailure(one: AppFailure, other: AppFailure): boolean {
  const siteOf = ({ fault }: AppFailure): string => [fault?.kind, fault?.call, fault?.source, fault?.library].join();
  if (one.fault !== undefined || other.fault !== undefined) return siteOf(one) === siteOf(other);
  // Damage that needs no promise is worse than the same damage after one.
  const damageOf = ({ differences, marks }: AppFailure): string =>
    [marks.length > 0, differences?.files.map(({ path, content }) => `${shapeOfName(path)} ${content}`)].join();
  const isSameDamage = one.differences !== undefined && damageOf(one) === damageOf(other);
  const [changes, others] = [one, other].map(({ remedy }) => remedy?.changes ?? []);
  const hasOneCure = changes.length === 1 && others.length === 1 && changes[0].text === others[0].text;
  return (
    complaintOf(one) === complaintOf(other) && (one.cause?.name === other.cause?.name || isSameDamage || hasOneCure)
  );
}

/** The first of each that a mode has. With no cause known, one after a mark is kept apart from one before any. */
export function distinctInEachMode(failures: readonly AppFailure[]): AppFailure[] {
  const groupOf = (failure: AppFailure): string =>
    [describeMode(failure), !failure.cause && !failure.fault && failure.marks.length > 0].join();
  return failures.filter(
    (failure, at) =>
      !failures.slice(0, at).some((other) => groupOf(other) === groupOf(failure) && isSameFailure(other, failure)),
  );
}

/** The failures to show in full: each distinct one once. One that was `shown` already comes first. */
export function appRepresentatives({ failures }: AppReport, shown?: AppFailure): AppFailure[] {
  const first = failures.filter(({ repro }) => repro === shown?.repro).slice(0, 1);
  let others = failures.filter((failure) => failure !== first[0]);
  const distinct: AppFailure[] = [];
  for (let next: AppFailure | undefined = first[0] ?? others.shift(); next !== undefined; next = others.shift()) {
    const group = [next];
    // One that shares its cause with a second, which leaves the damage of a third, is the same as that too.
    for (const member of group) {
      group.push(...others.filter((other) => isSameFailure(member, other)));
      others = others.filter((other) => !group.includes(other));
    }
    distinct.push(next);
  }
  return distinct;
}

/** Its kind as the text shows it. */
export function titleOfKind({ kind, judge }: AppFailure): string {
  return judge === undefined ? kind : TITLES[judge];
}

export function failureTitle(failure: AppFailure): string {
  const { seed, fault, recovery } = failure;
  const conditions = [
    fault && `fault ${fault.kind}`,
    recovery && 'during recovery',
    fault?.needsCrash === false ? 'no crash' : describeMode(failure),
  ];
  return `seed ${seed}  ${titleOfKind(failure)}  (${conditions.filter(Boolean).join(', ')})`;
}

export function messageLines({ kind, judge, message, thrownAt }: AppFailure): string[] {
  const who =
    kind === 'check-failed'
      ? `${judge ?? 'check'}${thrownAt ? ` (${thrownAt})` : ''}`
      : 'The file system itself is damaged';
  return (judge === 'files' ? message : `${who}: ${message}`).split('\n').slice(0, MOST_MESSAGE_LINES).map(printable);
}

/** Names made of hashes would push every column off the screen. */
function shorten(text: string): string {
  return printable(text.replace(/[^/ ]{41,}/g, (name) => `${name.slice(0, 20)}...${name.slice(-12)}`));
}

/** A report of an earlier release, and damage to the file system, have only the calls around the crash. */
export function spansOf({ timeline, calls, fault }: AppFailure): Span[] {
  if (timeline !== undefined) return timeline.spans;
  const spans = calls.slice(-MOST_CALLS).map(({ number, ...call }): Span => {
    const remark = number !== undefined && number === fault?.number ? 'the fault' : undefined;
    return { ...call, kind: number === undefined ? 'mark' : 'calls', first: number, last: number, remark, lanes: [] };
  });
  const skipped = (spans.find(({ first }) => first !== undefined)?.first ?? 1) - 1;
  const gap: Span = { kind: 'gap', first: 1, last: skipped, text: plural(skipped, 'call'), began: true, lanes: [] };
  return skipped === 0 ? spans : [gap, ...spans];
}

/** Such as "7" or "7-12". */
export function numbersOf({ first, last }: Span): string {
  return first === undefined ? '' : first === last ? `${first}` : `${first}-${last}`;
}

/** Aligned lines that are safe to print. */
export function callLines(failure: AppFailure): string[] {
  const spans = spansOf(failure);
  const rows = spans.map((span) => {
    const { kind, text, source = '', library = '', remark } = span;
    const cells = [
      numbersOf(span),
      kind === 'gap' ? `... ${text}` : text,
      source,
      library,
      remark ? `<- ${remark}` : '',
    ];
    return kind === 'restart' ? [] : cells.map(shorten);
  });
  const isUsed = (_: string, column: number): boolean => column === 0 || rows.some((row) => row[column]);
  const aligned = table(
    rows.map((row) => row.filter(isUsed)),
    [0],
  );
  const lines = spans.map(({ kind, text }, at) => (kind === 'restart' ? `-- ${printable(text)} --` : aligned[at]));
  if (failure.fault?.needsCrash !== false)
    lines.splice(spans.findLastIndex(({ began }) => began) + 1, 0, '-- power fails --');
  return lines;
}

/** What happened, a paragraph each. */
export function storyOf({ fault, recovery, crash }: AppFailure): string[] {
  return [fault?.text ?? [], recovery?.text ?? [], crash].flat();
}

/** A sentence, and the aligned lines that it leads to. Damage to the file system leaves nothing to list. */
export function recoveredFiles(failure: AppFailure): { title: string; lines: string[] } | undefined {
  const { kind, files, differences, marks, fault, recovery } = failure;
  if (kind !== 'check-failed') return undefined;
  const all = files.map(({ path, type, size, content }) => ({
    path: path + (type === 'dir' ? '/' : ''),
    size: type === 'file' ? size : undefined,
    content,
    instead: '',
  }));
  const { files: listed = all, count = all.length, from } = differences ?? {};
  const rows = listed
    .slice(0, MOST_FILES)
    .map(({ path, size, content, instead }) => [
      shorten(path),
      size === undefined ? '' : plural(size, 'byte'),
      printable([content, instead && `(${instead})`].filter(Boolean).join('  ')),
    ]);
  const lines = [...table(rows, [1]), ...(count > rows.length ? ['...'] : [])];
  const names =
    marks.length > MOST_MARKS
      ? `${grouped(marks.length)} marks, the last ${JSON.stringify(marks.at(-1))}`
      : `marks ${JSON.stringify(marks)}`;
  const when = `${fault?.needsCrash === false ? 'At the end' : 'After recovery'}, with ${marks.length === 0 ? 'no marks' : names}`;
  if (from === undefined) return { title: `${when}, the disk held${count === 0 ? ' nothing.' : ':'}`, lines };
  const start = recovery?.after === 'power' ? 'the first power cut' : 'the setup';
  const model = from === 'run' ? 'what had been written' : `what ${start} left`;
  const how =
    count === 0 ? `no file differs from ${model}.` : `${plural(count, 'file differs', 'files differ')} from ${model}:`;
  return { title: `${when}, ${how}`, lines };
}

/**
 * Messages that begin alike, apart from numbers and hashes, are taken to come from one test in the check. Of a stack trace, the
 * line with the error counts.
 */
export function failureKindOf({ thrownAt, message }: Pick<AppFailure, 'thrownAt' | 'message'>): string {
  const error = /^[\w.]*(?:Error|Exception)\b[^:\n]*: (.*)/m.exec(message)?.[1];
  return [thrownAt, withoutNumbers(error ?? message).slice(0, KIND_CHARACTERS)].join();
}

export function withoutNumbers(text: string): string {
  return text.replace(/\b[\da-f]{6,}\b/g, (word) => (/\d/.test(word) ? '' : word)).replace(/\d+/g, '');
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
    if (mode.kernel !== undefined) return [fs, printable(`${scope}, on Linux ${mode.kernel}`), verdict, detail];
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
    ...(modes.some(({ kernel }) => kernel !== undefined) ? [] : [plural(totals.syscalls, 'call')]),
    ...(totals.faultRuns === undefined ? [] : [`${plural(totals.faultRuns, 'run')} with a fault`]),
    ...(totals.recoveries === undefined ? [] : [`${plural(totals.recoveries, 'recovery', 'recoveries')} crashed`]),
    plural(totals.crashPoints, 'crash point'),
    `${plural(totals.statesChecked, 'state')} checked, covering ${magnitude(totals.statesCovered)}`,
  ];
  const bounds = [coverage && 'quick search', shard && `shard ${shard.index}/${shard.count}`].filter(Boolean);
  return failing + counts.join(', ') + (bounds.length === 0 ? '' : ` (${bounds.join(', ')})`);
}
