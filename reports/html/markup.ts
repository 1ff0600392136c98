/** HTML that is safe by construction: whatever goes into a template is text, unless it came out of one. */
import { printable } from '../plain-text.ts';

export class Markup {
  constructor(readonly source: string) {}
}

export type Content = Markup | string | number | false | undefined | readonly Content[];

function sourceOf(content: Content): string {
  if (content === undefined || content === false) return '';
  if (content instanceof Markup) return content.source;
  if (typeof content === 'number') return String(Math.round(content * 10) / 10);
  if (typeof content !== 'string') return content.map(sourceOf).join('');
  return printable(content).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Numbers are rounded to tenths, which is enough for a drawing. */
export function html(parts: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(parts.map((part, index) => part.replace(/\n\s+/g, '\n') + sourceOf(values[index])).join(''));
}

export function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, '')}…` : text;
}

/** What is too wide for the window scrolls, by keyboard too. */
export function scrolling(label: string, content: Content): Markup {
  return html`<div class="scroll" role="group" tabindex="0" aria-label="${label}">${content}</div>`;
}

/** A bad row stands out. One of its cells must say why. */
export function row(cells: readonly Content[], isBad = false): Markup {
  return html`<tr${isBad && html` class="bad"`}>${cells.map((cell) => html`<td>${cell}</td>`)}</tr>`;
}

export function dataTable(label: string, header: readonly string[], rows: readonly Markup[]): Markup {
  return scrolling(
    label,
    html`<table><thead><tr>${header.map((name) => html`<th scope="col">${name}</th>`)}</tr></thead>
      <tbody>${rows}</tbody></table>`,
  );
}

export function note(text: string | false): Content {
  return text !== false && html`<p class="note">${text}</p>`;
}

export function bullets(lines: readonly Content[]): Content {
  return lines.length > 0 && html`<ul>${lines.map((line) => html`<li>${line}</li>`)}</ul>`;
}
