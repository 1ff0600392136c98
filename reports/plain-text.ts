/** Users' text, made safe for a terminal or a shell. */

// biome-ignore lint/suspicious/noControlCharactersInRegex: these are the characters to defuse.
const UNPRINTABLE = /[\u0000-\u001f\u007f-\u009f\u2028\u2029\u202a-\u202e\u2066-\u2069\ufffe\uffff]|\p{Surrogate}/gu;

function escapeCharacter(character: string): string {
  const code = character.charCodeAt(0);
  return code < 0x100 ? `\\x${code.toString(16).padStart(2, '0')}` : `\\u${code.toString(16)}`;
}

/** Spells out control characters, line breaks included, so that a file name cannot move the cursor or forge a line. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, escapeCharacter);
}

/** For text whose own line breaks are wanted. */
export function printableLines(text: string): string {
  return text.split('\n').map(printable).join('\n');
}

/** One word of a command for any POSIX shell. dash does not know $'...', so printf spells what cannot be shown. */
export function shellWord(text: string): string {
  if (/^[\w@%+=:,./-]+$/.test(text)) return text;
  if (printable(text) === text) return `'${text.replaceAll("'", "'\\''")}'`;
  // Command substitution drops final line breaks, so nothing but themselves can stand for those.
  const [ending] = /(?<!\n)\n*$/.exec(text) as RegExpExecArray;
  const spelled = [...Buffer.from(text.slice(0, text.length - ending.length))].map((byte) => {
    const character = String.fromCharCode(byte);
    return /[\w./]/.test(character) ? character : `\\${byte.toString(8).padStart(3, '0')}`;
  });
  return `"$(printf '${spelled.join('')}')"${ending && `'${ending}'`}`;
}

/** 1234567 as 1,234,567, in any locale. */
export function grouped(value: number | bigint): string {
  return String(value).replace(/\B(?=(\d{3})+$)/g, ',');
}

/** A count that may have hundreds of digits. */
export function magnitude(decimal: string): string {
  return decimal.length <= 12 ? grouped(BigInt(decimal)) : `${decimal[0]}.${decimal[1]}e${decimal.length - 1}`;
}

export function plural(count: number, noun: string, nouns = `${noun}s`): string {
  return `${grouped(count)} ${count === 1 ? noun : nouns}`;
}

/** "a, b and c", or with too many, "a, b and 7 more". */
export function listInWords(items: readonly string[], most = 4): string {
  const shown = items.length > most + 1 ? [...items.slice(0, most), `${items.length - most} more`] : items;
  return shown.length < 2 ? shown.join('') : `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}`;
}

/** Breaks at spaces. Every line gets the indent. */
export function wrap(text: string, indent = '', width = 100): string {
  const lines = [''];
  for (const word of text.split(' ')) {
    const line = lines[lines.length - 1];
    if (line !== '' && indent.length + line.length + 1 + word.length > width) lines.push(word);
    else lines[lines.length - 1] = line === '' ? word : `${line} ${word}`;
  }
  return lines.map((line) => indent + line).join('\n');
}

/** Aligns rows in columns. The columns in `right` are aligned to the right. */
export function table(rows: readonly (readonly string[])[], right: readonly number[] = []): string[] {
  const widths: number[] = [];
  for (const row of rows)
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  const pad = (cell: string, column: number): string =>
    right.includes(column) ? cell.padStart(widths[column]) : cell.padEnd(widths[column]);
  return rows.map((row) => row.map(pad).join('  ').trimEnd());
}
