/**
 * Durable linearizability, with the program as its own reference model. The dump runs on the uncrashed folder at the setup's
 * end, at each mark and at the end. After so many marks, a crash state has to give the output of that mark or of a later moment.
 */
import { InputError } from '../../../engine/sim/errors.ts';
import { plural } from '../../../reports/plain-text.ts';
import { type Family, FIRST } from '../../explore/program/facts.ts';
import type { Uncrashed } from '../../explore/program/uncrashed.ts';
import type { Program } from '../../record/program/program.ts';
import type { Checker } from './checker.ts';
import type { Complaint } from './checks/checks.ts';
import { demandSameOutput, distanceBetween, type Output, shortDiff } from './outputs.ts';
import { outcomesOf } from './resolver.ts';
import type { Marks } from './verdicts.ts';

const AT_END = Number.POSITIVE_INFINITY;
/** A finding's diff is made against the nearest of so many legal outputs, from each end of the run. */
const MOST_COMPARED = 200;

const BLIND_SPOT =
  'The dump was compared with its output on the uncrashed folder. That cannot show what the program still held in its own memory at a mark.';
const UNCHANGED = 'The dump prints the same all through the run, so it may not show the data that the program changes.';
const FLUSH = 'Flush standard output after each line, as with stdbuf -oL or python3 -u.';

/** A dump's result on a state, before anything is known to be legal. */
const UNJUDGED: Marks = { id: 0, list: () => [], dump: { judge: () => undefined, demandSteady: async () => {} } };

interface Legal {
  /** It is legal for as long as at most so many marks have been made. */
  readonly until: number;
  /** Such as "at the end". */
  readonly when: string;
}

/** The marks that came in one write, by their numbers from 1. */
function burstsIn({ run }: Program, markSteps: readonly number[]): { first: number; count: number }[] {
  const groups: { first: number; count: number }[] = [];
  for (const [at, step] of markSteps.entries()) {
    const [mark, last] = [run[step], groups.at(-1)];
    if (last !== undefined && mark.op === 'mark' && mark.isBuffered) last.count++;
    else groups.push({ first: at + 1, count: 1 });
  }
  return groups.filter(({ count }) => count > 1);
}

export class DumpModel {
  /** What a report has to say. */
  readonly notes = new Set([BLIND_SPOT]);
  private readonly legal = new Map<Output, Legal>();
  /** States whose output is known, on which the dump is run again. The latest is last. */
  private readonly samples: { family: Family; output: Output }[] = [];

  private constructor(
    private readonly checker: Checker,
    private readonly program: Program,
    private readonly uncrashed: Uncrashed,
    private readonly signal: AbortSignal | undefined,
  ) {}

  static async of(...given: [Checker, Program, Uncrashed, AbortSignal | undefined]): Promise<DumpModel> {
    const model = new DumpModel(...given);
    await model.learn();
    return model;
  }

  /** Nothing tested is never a pass. */
  demandOutput(): void {
    if (this.legal.size > 0 && [...this.legal.keys()].every(({ isBlank }) => isBlank))
      throw new InputError(
        "The dump prints nothing, before the run or after it, so nothing was tested. It has to print the program's data, or in a scenario, return it.",
      );
  }

  /** For the marks of a run, by their count. */
  holding(prefixes: readonly Marks[]): Marks[] {
    const demandSteady = (): Promise<void> => this.demandSteady(this.samples.slice(-1));
    return prefixes.map(({ list }, count) => ({
      id: UNJUDGED.id,
      list,
      dump: { judge: (output) => this.judge(output, count), demandSteady },
    }));
  }

  private async learn(): Promise<void> {
    const { uncrashed, legal } = this;
    const moments = [0, ...uncrashed.markSteps, uncrashed.length];
    const outputs = await this.outputsAfter(moments);
    for (const [count, output] of outputs.entries()) {
      const isEnd = count === moments.length - 1;
      if (output === undefined) continue;
      legal.set(output, { until: isEnd ? AT_END : count, when: isEnd ? 'at the end' : this.describeMoment(count) });
      this.samples[Math.min(1, this.samples.length)] = { family: uncrashed.after(moments[count]), output };
    }
    await this.demandSteady(this.samples);
    for (const { first, count } of burstsIn(this.program, uncrashed.markSteps))
      await this.allowBurst(first, count, moments, outputs);
    if (legal.size === 1 && !outputs.includes(undefined)) this.notes.add(UNCHANGED);
  }

  /**
   * A program that buffers its output may have made these marks at any moments since the one before them. So the outputs
   * in between are legal too, unless there are more of them than the marks can stand for.
   */
  private async allowBurst(
    first: number,
    count: number,
    moments: readonly number[],
    outputs: readonly (Output | undefined)[],
  ): Promise<void> {
    const { uncrashed, legal } = this;
    const [from, until] = [moments[first - 1], moments[first]];
    const changes = Array.from({ length: until - from }, (_, at) => from + at + 1).filter(
      (steps) => uncrashed.updatesAfter(steps) > uncrashed.updatesAfter(steps - 1),
    );
    const between = new Set((await this.outputsAfter(changes)).flatMap((output) => output ?? []));
    for (const output of outputs.slice(first - 1, first + 1)) between.delete(output as Output);
    if (between.size === 0) return;
    const burst = 'Marks arrived in a burst, in one write, so the program seems to buffer its output.';
    if (between.size >= count) {
      this.notes.add(
        `${burst} The data took more forms before then than those marks can stand for, so a finding may show a legal one. ${FLUSH}`,
      );
      return;
    }
    this.notes.add(
      `${burst} Each output that the uncrashed folder gave before then was taken as legal, so a lost or half-made change can go unseen. ${FLUSH}`,
    );
    for (const output of between)
      if ((legal.get(output)?.until ?? -1) < first - 1)
        legal.set(output, { until: first - 1, when: `before mark ${first}` });
  }

  /** After each count of steps. Undefined where the dump fails, which the search will then report. */
  private async outputsAfter(moments: readonly number[]): Promise<(Output | undefined)[]> {
    const { checker, uncrashed } = this;
    const byUpdates = new Map(moments.map((steps) => [uncrashed.updatesAfter(steps), steps]));
    const families = [...byUpdates.values()].map((steps) => ({ ...uncrashed.after(steps), marks: 0 }));
    const outcomes = await outcomesOf(checker, families, [UNJUDGED], this.signal);
    const outputs = new Map<number, Output | undefined>();
    for (const [at, updates] of [...byUpdates.keys()].entries()) {
      const { output } = outcomes[at].verdict ?? {};
      // It may have failed only because it had company.
      const alone = output ? undefined : await checker.judge(() => families[at].open(FIRST), UNJUDGED, 'alone');
      outputs.set(updates, output ?? alone?.output);
    }
    return moments.map((steps) => outputs.get(uncrashed.updatesAfter(steps)));
  }

  private async demandSteady(samples: DumpModel['samples']): Promise<void> {
    for (const { family, output } of samples)
      demandSameOutput(output, await this.checker.dumpAgain(family.open(FIRST).state(), UNJUDGED));
  }

  private describeMoment(count: number): string {
    const mark = this.program.run[this.uncrashed.markSteps[count - 1]];
    return mark?.op === 'mark' ? `at mark ${count}, ${JSON.stringify(mark.name.slice(0, 40))}` : 'before the run';
  }

  private judge(output: Output, marks: number): Complaint | undefined {
    const known = this.legal.get(output);
    if (known !== undefined && known.until >= marks) return undefined;
    const message =
      known === undefined
        ? 'Its output is not legal: the uncrashed folder gives it at no mark, nor before or after the run.'
        : `An acknowledged change was lost. After ${plural(marks, 'mark')}, it prints what it did ${known.when}.`;
    return { message, detail: () => this.compare(output, marks) };
  }

  private compare(output: Output, marks: number): string {
    const { lines } = output;
    const [nearest] = [...this.legal]
      .filter(([, { until }]) => until >= marks)
      .filter((_, at, all) => Math.min(at, all.length - 1 - at) < MOST_COMPARED)
      .map(([legal, { when }]) => ({ legal, when, distance: distanceBetween(legal.lines, lines) }))
      .sort((left, right) => left.distance - right.distance);
    if (nearest === undefined) return 'From that mark on, the dump fails on the uncrashed folder.';
    return `Against the nearest legal output (-), which is that ${nearest.when}:\n${shortDiff(nearest.legal, output)}`;
  }
}
