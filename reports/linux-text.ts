/** What a real kernel made of a crashed disk, for people. */
import { grouped, printable, table, wrap } from './plain-text.ts';
import type { LinuxMount } from './report.generated.ts';

const MOST_ROWS = 30;
const MOST_MESSAGES = 8;
const CELL_WIDTH = 44;

/** A cell takes as many lines as it needs, since the difference may lie anywhere in it. */
function linesOf({ path, ours = 'missing', linux = 'missing', differs }: LinuxMount['rows'][number]): string[][] {
  const [left, right] = [ours, differs ? linux : 'the same'].map((text) =>
    wrap(printable(text), '', CELL_WIDTH).split('\n'),
  );
  const name = printable(path.length > CELL_WIDTH ? `…${path.slice(1 - CELL_WIDTH)}` : path);
  return Array.from({ length: Math.max(left.length, right.length) }, (_, at) => [
    ...(at === 0 ? [differs ? '!' : '', name] : ['', '']),
    left[at] ?? '',
    right[at] ?? '',
  ]);
}

export function linuxHeadline({ kernel, refusal, agrees }: LinuxMount): string {
  if (refusal !== undefined) return `Linux ${kernel} does not mount the crashed disk: ${refusal}`;
  return `Linux ${kernel} mounts the crashed disk, and shows ${agrees ? 'the same tree as' : 'another tree than'} powercut's recovery.`;
}

export function linuxText(mount: LinuxMount): string {
  const { refusal, messages, rows } = mount;
  const kept = new Set(
    rows.toSorted((left, right) => Number(right.differs) - Number(left.differs)).slice(0, MOST_ROWS),
  );
  const cells = rows.filter((row) => kept.has(row)).flatMap(linesOf);
  const tree = [
    '',
    ...table([['', '', 'powercut', 'Linux'], ...cells]),
    ...(rows.length > kept.size ? [`  ... and ${grouped(rows.length - kept.size)} more; --json lists them all.`] : []),
  ];
  return [
    printable(linuxHeadline(mount)),
    ...messages.slice(0, MOST_MESSAGES).map((message) => `  ${printable(message)}`),
    ...(refusal === undefined ? tree : []),
  ].join('\n');
}
