/** The frame of every page. A page runs no script and loads nothing, and its policy forbids both. */
import { type Content, html, Markup } from './markup.ts';

const STYLE = `
:root { color-scheme: light dark; --page: #fff; --panel: #f4f6f8; --ink: #1b1f24; --faint: #555e69; --rule: #cfd6dd;
  --blue: #0b5cad; --blue-wash: #d5e6f8; --good: #17692f; --good-wash: #e0f3e5; --bad: #b3151d; --bad-wash: #fde8e8;
  --warn: #7a5200; --warn-wash: #fcf0cf; --mono: ui-monospace, Menlo, Consolas, "DejaVu Sans Mono", monospace }
@media (prefers-color-scheme: dark) {
  :root { --page: #11151a; --panel: #1a2028; --ink: #e6eaef; --faint: #a3adb9; --rule: #39434f;
    --blue: #79b8ff; --blue-wash: #1c3552; --good: #6fd68b; --good-wash: #15301e; --bad: #ff9088; --bad-wash: #431b1d;
    --warn: #eac45c; --warn-wash: #382e10 }
}
* { box-sizing: border-box }
body { margin: 0; background: var(--page); color: var(--ink); font: 15px/1.45 system-ui, sans-serif }
main { max-width: 1180px; margin: 0 auto; padding: 20px 20px 48px }
h1 { font-size: 1.45em; margin: 0 0 .4em } h2 { font-size: 1.2em; margin: 1.6em 0 .4em }
h3 { font-size: 1em; margin: 1.2em 0 .3em } p, ul { margin: .4em 0 } ul { padding-left: 1.3em }
h1, h2, p, li, td, summary { overflow-wrap: break-word }
a { color: var(--blue) } :focus-visible { outline: 3px solid var(--blue); outline-offset: 2px }
code, pre { font: 13px/1.45 var(--mono) }
pre { margin: .4em 0; padding: 8px 12px; background: var(--panel); border-radius: 6px; white-space: pre-wrap;
  overflow-wrap: anywhere }
.note { color: var(--faint); font-size: .88em } .lead { font-size: 1.07em; font-weight: 600 }
.badge { padding: 1px 8px; border: 1.5px solid; border-radius: 6px; font-weight: 700; white-space: nowrap }
.pass { color: var(--good); background: var(--good-wash) } .fail { color: var(--bad); background: var(--bad-wash) }
.incomplete { color: var(--warn); background: var(--warn-wash) }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: .9em; font-variant-numeric: tabular-nums }
th, td { padding: 3px 10px; border-bottom: 1px solid var(--rule); text-align: left; vertical-align: top }
thead th { color: var(--faint); vertical-align: bottom } tr.bad { background: var(--bad-wash) }
tr.bad b { color: var(--bad) } td > b, td > code { white-space: nowrap }
.figures { width: 100% } .figures td, .figures thead th + th { text-align: right }
.figures th[scope=row] { font-weight: 400; white-space: nowrap } th[scope=rowgroup] { background: var(--panel) }
.matrix { width: 100%; min-width: 720px; table-layout: fixed }
.matrix td, .matrix th { border: 3px solid var(--page); padding: 6px 10px } .matrix thead th:first-child { width: 130px }
.matrix div { color: var(--ink) } .matrix span { white-space: nowrap }
.matrix td a { color: inherit; font-weight: 700 }
details { margin: 12px 0; border: 1px solid var(--rule); border-radius: 8px; padding: 0 16px }
details[open] { padding-bottom: 12px } summary { padding: 10px 0; cursor: pointer; font-weight: 600 }
.columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr)); gap: 0 28px }
.columns > *, .beside > * { min-width: 0 }
.beside { display: flex; flex-wrap: wrap; gap: 0 20px; align-items: flex-start } .beside > div { flex: 1 1 420px }
svg { display: block } svg text { font: 12px var(--mono); fill: var(--ink) }
svg .faint { fill: var(--faint) } svg .alarm { fill: var(--bad); font-weight: 700 } svg .strong { font-weight: 700 }
svg .small { font-size: 9px }
.timeline { width: 100%; min-width: 900px } .ring { width: 420px; max-width: 100% }
.chart { width: 100%; min-width: 440px; max-width: 560px }
.band { fill: var(--panel) } .solid { fill: var(--blue) } .flush { fill: var(--ink) }
.hollow { fill: var(--blue-wash); stroke: var(--blue) } .settled { fill: var(--faint) }
.waiting { stroke: var(--faint); stroke-width: 1.5; stroke-dasharray: 2 3 }
.wrong { fill: var(--bad-wash); stroke: var(--bad); stroke-width: 2 } .waiting.wrong { stroke-dasharray: 2 3 }
.crash { stroke: var(--bad); stroke-width: 2.5 } .guide { stroke: var(--rule) }
.lanes th, .lanes td { border: 0; vertical-align: middle } .lanes thead th { border-bottom: 1px solid var(--rule) }
.lanes tbody th { font: 13px var(--mono); white-space: nowrap } .lanes .number { text-align: right; color: var(--faint); white-space: nowrap }
.lanes .file { text-align: center; color: var(--ink); max-width: 16em; overflow-wrap: anywhere }
.lanes .lane { text-align: center; min-width: 7em; background: linear-gradient(var(--rule), var(--rule)) center / 2px 100% no-repeat }
.lanes .gap th, .lanes .after th { color: var(--faint) } .lanes .gap { background: var(--panel) }
.lanes .mark { background: var(--blue-wash) } .lanes .cut td, .lanes .restart td { font-weight: 700; text-align: center }
.lanes .cut td { color: var(--page); background: var(--bad) } .lanes .restart td { color: var(--warn); background: var(--warn-wash) }
.chip { display: inline-block; margin: 1px 2px; padding: 0 8px; border: 1.5px solid; border-radius: 10px; white-space: nowrap }
.kept { color: var(--good); background: var(--good-wash) } .lost { color: var(--bad); background: var(--bad-wash); font-weight: 700 }
.sync { color: var(--page); background: var(--ink); border-color: var(--ink); border-radius: 3px }
.later { color: var(--faint); background: var(--page); border-style: dashed }
.unread { fill: var(--panel); stroke: var(--rule) }
.ignored { fill: var(--page); stroke: var(--faint) }
`;

export function page(title: string, body: Content): string {
  return html`<!doctype html>
    <html lang="en"><head><meta charset="utf-8">
    <meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <link rel="icon" href="data:,"><title>${title}</title><style>${new Markup(STYLE)}</style></head>
    <body><main>${body}</main></body></html>\n`.source;
}

const SIGNS = { pass: '✓', fail: '✗', incomplete: '?' };

export function badge(verdict: keyof typeof SIGNS, text = verdict.toUpperCase()): Markup {
  return html`<span class="badge ${verdict}">${SIGNS[verdict]} ${text}</span>`;
}
