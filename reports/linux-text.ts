/** What a real kernel made of a crashed disk, for people. */
import { grouped, printable, table } from './plain-text.ts';
import type { LinuxMount } from './report.generated.ts';

const MOST_ROWS = 30;
const MOST_MESSAGES = 8;
const WIDEST_CELL = 60;

function cell(text = '-'): string {
  const safe = printable(text);
  return safe.length > WIDEST_CELL ? `${safe.slice(0, WIDEST_CELL / 2)}…${safe.slice(1 - WIDEST_CELL / 2)}` : safe;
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
  const cells = rows
    .filter((row) => kept.has(row))
    .map(({ path, ours, linux, differs }) => [differs ? '!' : '', cell(path), cell(ours), cell(linux)]);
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
