/** Counts the verdicts, and words them. */
import { grouped, plural, table } from '../../../reports/plain-text.ts';
import { LABELS, type Label, type Labels } from './labels.ts';
import { describeChange, type Mutant } from './mutant.ts';
import { CAUGHT, NOT_CAUGHT, type Outcome, type Verdict } from './outcome.ts';

export interface Listed {
  readonly id: string;
  readonly file: string;
  readonly line: number;
  readonly mutator: string;
  readonly change: string;
}

export type Result = Listed & Verdict & { readonly seconds: number };
type Standing = Label | 'unlabelled';

export interface Summary {
  readonly outcomes: Record<Outcome, number>;
  readonly labels: Record<Standing, number>;
  readonly caught: number;
  /** Of caught, missed and unlabelled. */
  readonly share: Share;
  /** The same, with those that harm elsewhere counted as not caught. */
  readonly shareOfAll: Share;
  readonly isMet: boolean;
  /** Every mutant that was not caught, so the incomplete and the unreached too. */
  readonly survivors: readonly (Result & { readonly label: Standing })[];
}

interface Share {
  readonly of: number;
  /** Null if there is nothing to catch. */
  readonly percent: number | null;
}

const REQUIRED_PERCENT = 95;

export function listed(mutant: Mutant): Listed {
  const { id, file, line, mutator } = mutant;
  return { id, file, line, mutator, change: describeChange(mutant) };
}

export function summarise(results: readonly Result[], known: Labels): Summary {
  const survivors = results
    .filter(({ outcome }) => !CAUGHT.includes(outcome))
    .map((result) => ({ ...result, label: known[result.id]?.label ?? ('unlabelled' as const) }))
    .sort((a, b) => a.file.localeCompare(b.file) || a.line - b.line);
  const outcomes = counts(
    [...CAUGHT, ...NOT_CAUGHT],
    results.map(({ outcome }) => outcome),
  );
  const labels = counts<Standing>(
    [...LABELS, 'unlabelled'],
    survivors.map(({ label }) => label),
  );
  const caught = results.length - survivors.length;
  const shareOf = (of: number): Share => ({ of, percent: of === 0 ? null : (100 * caught) / of });
  const share = shareOf(caught + labels.missed + labels.unlabelled);
  const isMet = labels.unlabelled === 0 && (share.percent ?? 100) >= REQUIRED_PERCENT;
  return { outcomes, labels, caught, share, shareOfAll: shareOf(share.of + labels.elsewhere), isMet, survivors };
}

function counts<Key extends string>(keys: readonly Key[], values: readonly Key[]): Record<Key, number> {
  const entries = keys.map((key) => [key, values.filter((value) => value === key).length]);
  return Object.fromEntries(entries);
}

export function renderSummary({ outcomes, labels, caught, share, shareOfAll, isMet, survivors }: Summary): string {
  const rows = (counted: Record<string, number>): string[][] =>
    Object.entries(counted).map(([name, count]) => [name, grouped(count)]);
  // Rounded down, so that a share below the bound never reads as the bound.
  const words = ({ of, percent }: Share): string =>
    `${grouped(caught)} of ${grouped(of)}${percent === null ? '' : ` (${(Math.floor(10 * percent) / 10).toFixed(1)}%)`}`;
  const survivorRows = survivors.map(({ id, file, line, outcome, label, change }) => [
    id,
    `${file}:${line}`,
    outcome,
    label,
    change,
  ]);
  return [
    ...(survivors.length === 0
      ? []
      : [...table([['survivor', 'place', 'outcome', 'label', 'change'], ...survivorRows]), '']),
    ...table([['outcome', 'mutants'], ...rows(outcomes)], [1]),
    '',
    ...table([['label', 'survivors'], ...rows(labels)], [1]),
    '',
    `Caught (${CAUGHT.map((outcome) => `${outcome} ${grouped(outcomes[outcome])}`).join(', ')}):`,
    `  ${words(share)} caught, missed or unlabelled`,
    `  ${words(shareOfAll)} of all that can do harm, elsewhere too`,
    `${isMet ? 'PASS' : 'FAIL'}  required: no unlabelled survivor, and a first share of at least ${REQUIRED_PERCENT}%`,
  ].join('\n');
}

export function renderUnreached(unreached: readonly Listed[], total: number): string {
  const lines: string[] = [];
  let previous: Listed | undefined;
  for (const mutant of [...unreached].sort((a, b) => a.file.localeCompare(b.file) || a.line - b.line)) {
    const isNewFile = mutant.file !== previous?.file;
    if (isNewFile) lines.push(mutant.file);
    if (isNewFile || mutant.line !== previous?.line) lines.push(`  line ${mutant.line}`);
    lines.push(`    ${mutant.id}  ${mutant.change}`);
    previous = mutant;
  }
  return [...lines, `No mode executes ${grouped(unreached.length)} of ${plural(total, 'mutant')}.`].join('\n');
}
