/**
 * Tells a whole run in a few spans. The calls that matter to a failure get their own: those that were lost, the mark or sync that
 * should have covered them, and those around the crash. Like calls in a row share one, and all that lies between is only counted.
 */
import type { AppTimeline, Span } from '../../../reports/app-report.generated.ts';
import { plural } from '../../../reports/plain-text.ts';
import { type Effect, isChange } from '../../record/program/effects.ts';
import { effectsOf, type Program } from '../../record/program/program.ts';
import type { Listing } from './describe.ts';
import type { LostCalls } from './lost-calls.ts';

/** A run with no more than `whole` groups of calls is shown as it is. */
const MOST = { whole: 24, afterCrash: 8, lostAtEachEnd: 3, related: 8, aroundCrash: 2, lanes: 6 };
/** Fewer like calls in a row are shown one by one. */
const SHORTEST_SERIES = 4;

/** A step that is worth showing. */
interface Row {
  readonly step: number;
  readonly op: string;
  readonly number: number | undefined;
  readonly text: string;
  /** The file or directory that it is about, and what it calls that. */
  readonly node: number | undefined;
  readonly name: string | undefined;
  readonly action: 'writes' | 'syncs' | 'others' | undefined;
  readonly began: boolean;
  readonly isLost: boolean;
  remark?: string | undefined;
}

/** What is known of one crash. */
export interface Facts {
  readonly program: Program;
  readonly listing: Listing;
  /** How many steps had begun. */
  readonly steps: number;
  readonly lost: LostCalls;
  /** The nodes whose files differ. */
  readonly damaged: ReadonlySet<number>;
}

function nodeIn(effects: readonly Effect[]): number | undefined {
  const named = effects.find((effect) => effect.kind === 'name' && effect.node !== undefined);
  return (named ?? effects.findLast(({ node }) => node !== undefined))?.node?.id;
}

function rowsOf({ program, listing, steps, lost }: Facts): Row[] {
  const { run } = effectsOf(program);
  return listing.steps.flatMap((listed, step) => {
    if (listed === undefined) return [];
    const [call, effects] = [program.run[step], run[step]];
    const path = 'to' in call ? call.to : 'path' in call ? call.path : undefined;
    const has = (wanted: Effect['kind']): boolean => effects.some(({ kind }) => kind === wanted);
    return {
      step,
      op: call.op,
      number: listed.number,
      text: listed.text,
      node: nodeIn(effects),
      name: path === undefined ? listed.subject : listing.nameOf(path),
      action: has('page') ? 'writes' : has('sync') ? 'syncs' : effects.some(isChange) ? 'others' : undefined,
      began: step < steps,
      isLost: lost.has(step),
      remark: { whole: 'lost', part: 'lost in part', none: undefined }[lost.get(step) ?? 'none'],
    };
  });
}

/** Points out what relied on the lost calls, and what failed to cover them. */
function addRemarks(rows: readonly Row[], { program }: Facts): void {
  const struck = rows.find(({ step }) => step === program.fault?.step);
  if (struck !== undefined) struck.remark = 'the fault';
  const [first, last] = [rows.find(({ isLost }) => isLost), rows.findLast(({ isLost }) => isLost)];
  if (first === undefined || last === undefined) return;
  const lastBegun = rows.findLast(({ began }) => began);
  const remarkOn = (lost: Row, holds: (row: Row) => boolean, remark: string): boolean => {
    const row = rows.find((each) => each.step > lost.step && each.remark === undefined && holds(each));
    if (row !== undefined) row.remark = remark.replace('#', `call ${lost.number}`);
    return row !== undefined;
  };
  const isOwnSync = (row: Row): boolean => row.action === 'syncs' && row.node === last.node && last.action === 'writes';
  const isTooLate = (row: Row): boolean => isOwnSync(row) && (!row.began || row === lastBegun);
  const isMarked = remarkOn(first, ({ op, began }) => op === 'mark' && began, 'came before # was durable');
  remarkOn(last, isTooLate, 'too late for #');
  remarkOn(last, (row) => row.action === 'syncs' && row.began && row !== lastBegun, 'does not cover #');
  const changesName = ({ op, began }: Row): boolean => began && /link|rename|exchange|dir/.test(op);
  if (!remarkOn(last, changesName, 'kept, ahead of #') && !isMarked)
    remarkOn(last, ({ began, action }) => began && action !== undefined && action !== 'syncs', 'kept, ahead of #');
}

/** Series of like calls. Every other row is a group of its own. */
function groupsOf(rows: readonly Row[], { program }: Facts): Row[][] {
  const keyOf = ({ text, node, began, remark, step }: Row): string =>
    [text.split(' ')[0], node, began, remark, program.run[step].source, step < (program.recovery?.step ?? 0)].join();
  const groups: Row[][] = [];
  for (const row of rows) {
    const last = groups.at(-1);
    if (last !== undefined && keyOf(last[0]) === keyOf(row)) last.push(row);
    else groups.push([row]);
  }
  return groups.flatMap((group) => (group.length < SHORTEST_SERIES ? group.map((row) => [row]) : [group]));
}

function chooseGroups(groups: readonly Row[][], involved: ReadonlySet<number | undefined>): Set<readonly Row[]> {
  const crash = groups.findLastIndex(([{ began }]) => began) + 1;
  if (crash + Math.min(MOST.afterCrash, groups.length - crash) <= MOST.whole)
    return new Set(groups.slice(0, crash + MOST.afterCrash));
  const lost = groups.filter(([{ isLost }]) => isLost);
  const centre = lost[0]?.[0].step ?? groups[crash - 1][0].step;
  const related = groups
    .filter(([{ node, action, began, isLost }]) => began && !isLost && action !== undefined && involved.has(node))
    .sort(([left], [right]) => Math.abs(left.step - centre) - Math.abs(right.step - centre));
  return new Set([
    ...groups.filter(([{ remark, isLost }]) => remark !== undefined && !isLost),
    ...lost.slice(0, MOST.lostAtEachEnd),
    ...lost.slice(-MOST.lostAtEachEnd),
    ...related.slice(0, lost.length > 2 * MOST.lostAtEachEnd ? 2 : MOST.related),
    ...groups.slice(
      Math.max(0, crash - (lost.length === 0 ? MOST.related : MOST.aroundCrash)),
      crash + MOST.aroundCrash,
    ),
  ]);
}

/** By node, in order: the files with lost calls, those that differ, and those that the shown calls change. */
function chooseLanes(rows: readonly Row[], shown: readonly Row[], { damaged }: Facts): Map<number, string> {
  const active = (some: readonly Row[]): number[] => some.flatMap(({ node, action }) => (action && node) ?? []);
  const remarked = shown.filter(({ remark }) => remark !== undefined);
  const present = new Set(active(rows));
  const nodes = new Set([...active(remarked), ...[...damaged].filter((node) => present.has(node)), ...active(shown)]);
  const labelOf = (node: number): string => {
    const own = rows.filter((row) => row.node === node && row.name);
    const [first, last] = [own[0]?.name ?? '?', own.findLast(({ op }) => op === 'rename')?.name];
    const name = first === '.' ? 'the top directory' : first;
    return last === undefined || last === first ? name : `${name} → ${last}`;
  };
  return new Map([...nodes].slice(0, MOST.lanes).map((node) => [node, labelOf(node)]));
}

function countByLane(rows: readonly Row[], nodes: readonly number[]): Span['lanes'] {
  const counts = new Map<number, Span['lanes'][number]>();
  for (const { node = -1, action, isLost } of rows) {
    if (action === undefined) continue;
    const lane = nodes.includes(node) ? nodes.indexOf(node) : nodes.length;
    const count = counts.get(lane) ?? { lane, writes: 0, syncs: 0, others: 0, lost: 0 };
    counts.set(lane, count);
    count[action]++;
    count.lost += Number(isLost);
  }
  return [...counts.values()].sort((left, right) => left.lane - right.lane);
}

function spanOf(rows: readonly Row[], isShown: boolean, nodes: readonly number[], { program }: Facts): Span {
  const [row] = rows;
  const calls = rows.filter(({ number }) => number !== undefined);
  const common = {
    first: calls[0]?.number,
    last: calls.at(-1)?.number,
    began: row.began,
    lanes: countByLane(rows, nodes),
  };
  if (isShown) {
    const { source, library } = program.run[row.step];
    const series =
      row.op === 'mark'
        ? `${plural(rows.length, 'mark')}, up to ${rows[rows.length - 1].text.replace('mark ', '')}`
        : `${row.text.split(' ')[0]} ${row.name ?? ''}, ${plural(rows.length, 'call')}`;
    const text = rows.length === 1 ? row.text : series;
    return { kind: row.op === 'mark' ? 'mark' : 'calls', ...common, text, source, library, remark: row.remark };
  }
  const [marks, lost] = [rows.length - calls.length, rows.filter(({ isLost }) => isLost).length];
  const counts = [calls.length > 0 && plural(calls.length, 'call'), marks > 0 && plural(marks, 'mark')];
  const remark = lost === 0 ? undefined : `${plural(lost, 'call')} lost`;
  return { kind: 'gap', ...common, text: counts.filter(Boolean).join(' and '), marks, remark };
}

export function timelineOf(facts: Facts): AppTimeline {
  const { recovery } = facts.program;
  const rows = rowsOf(facts);
  addRemarks(rows, facts);
  const groups = groupsOf(rows, facts);
  const involved = new Set([...facts.damaged, ...rows.filter(({ isLost }) => isLost).map(({ node }) => node)]);
  const chosen = chooseGroups(groups, involved);
  const lanes = chooseLanes(rows, groups.filter((group) => chosen.has(group)).flat(), facts);
  const isRecovering = ([{ step }]: readonly Row[]): boolean => step >= (recovery?.step ?? 0);
  const stretches: Row[][][] = [];
  for (const group of groups) {
    const last = stretches.at(-1);
    const goesOn = last?.[0][0].began === group[0].began && isRecovering(last[0]) === isRecovering(group);
    if (goesOn && !chosen.has(group) && !chosen.has(last[0])) last.push(group);
    else stretches.push([group]);
  }
  const spans = stretches.map((stretch) => spanOf(stretch.flat(), stretch.length === 1, [...lanes.keys()], facts));
  if (recovery !== undefined) {
    const text = `${recovery.after === 'kill' ? 'kill -9' : 'first power cut'}; the recovery begins`;
    const at = stretches.findIndex(([group]) => isRecovering(group));
    spans.splice(at < 0 ? spans.length : at, 0, { kind: 'restart', text, began: true, lanes: [] });
  }
  return { lanes: [...lanes.values()], spans };
}
