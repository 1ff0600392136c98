/** The JSON parser builds a run of blanks, or a string's escapes, at 32 bytes a character. This keeps both short. */

/** Twice the longest text that any of our formats holds, since a character may take two escapes. */
export const MAX_ESCAPES = 2 ** 21;

/** The same JSON on the same lines, or else the offset of a string that has too many escapes. */
export function withShortBlanks(text: string): string | { readonly overlongAt: number } {
  const outside = /"|\/[/*]|[ \t]{256}/g;
  const kept: string[] = [];
  let keptUntil = 0;
  for (let match = outside.exec(text); match !== null; match = outside.exec(text)) {
    const [token] = match;
    const from = outside.lastIndex;
    if (token === '"') {
      const end = endOfString(text, from);
      if (end === undefined) return { overlongAt: from };
      outside.lastIndex = end;
    } else if (token[0] === '/') {
      const end = text.indexOf(token === '//' ? '\n' : '*/', from);
      outside.lastIndex = end < 0 ? text.length : end + (token === '//' ? 1 : 2);
    } else {
      kept.push(text.slice(keptUntil, match.index + 1));
      for (keptUntil = from; text[keptUntil] === ' ' || text[keptUntil] === '\t'; ) keptUntil++;
      outside.lastIndex = keptUntil;
    }
  }
  return kept.join('') + text.slice(keptUntil);
}

function endOfString(text: string, from: number): number | undefined {
  let [at, escapes] = [from, 0];
  for (; at < text.length && text[at] !== '"' && text[at] !== '\n'; at++) {
    if (text[at] !== '\\') continue;
    if (++escapes > MAX_ESCAPES) return undefined;
    at++;
  }
  return at + 1;
}
