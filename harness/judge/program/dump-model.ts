/**
 * A dump is held to durable linearizability, with the program as its own reference model. It runs on the uncrashed
 * folder at the setup's end, at each mark and at the end. After n marks, a crash state has to give the output of the
 * nth mark or of a later one, or that of the end.
 */
import { InputError } from '../../../engine/sim/errors.ts';
import { plural } from '../../../reports/plain-text.ts';
import { type Family, FIRST } from '../../explore/program/facts.ts';
import { marksIn } from '../../record/program/program.ts';
import type { Checker } from './checker.ts';
import type { Complaint } from './checks/checks.ts';
import { demandSameOutput, distanceBetween, LineSets, type Output, shortDiff } from './outputs.ts';
import { BURST_NOTES, type Burst, burstsIn, canStandFor, type Reference } from './reference.ts';
import { stateClassesOf } from './resolver.ts';
import type { MarkPrefix } from './verdicts.ts';

const AT_END = Number.POSITIVE_INFINITY;
/** A finding's diff is made against the nearest of so many legal outputs, from each end of the run. */
const MOST_COMPARED = 200;

const BLIND_SPOT =
  'The dump was compared with its output on the uncrashed folder. That cannot show what the program still held in its own memory at a mark.';
const UNCHANGED = 'The dump prints the same all through the run, so it may not show the data that the program changes.';
const AFTER_FAULT =
  'After a fault, what the dump printed on the uncrashed folder counted as legal, unless it had only lost lines that the run with no fault kept or acknowledged.';

/** With these marks any output passes. They serve to run the dump before it is known what is legal. */
const UNJUDGED: MarkPrefix = { id: 0, list: () => [], dump: { judge: () => undefined, demandSteady: async () => {} } };

interface Legal {
  /** The output is legal for as long as at most this many marks have been made. */
  readonly until: number;
  /** Says when the uncrashed folder gave it, such as "at the end". */
  readonly when: string;
}

export class DumpModel {
  /** A report has to print these notes. */
  readonly notes = new Set([BLIND_SPOT]);
  private readonly legal = new Map<Output, Legal>();
  /** The dump is run again on these states, to see that it is steady. The latest is last. */
  private readonly samples: { family: Family; output: Output }[] = [];
  /** Holds the outputs at the setup's end, at each mark and at the end. */
  private outputs: (Output | undefined)[] = [];
  private knownLineSets: LineSets | undefined = undefined;
  private bursts: Burst[] = [];

  private constructor(
    private readonly checker: Checker,
    private readonly reference: Reference,
    /** A run with a fault is given the model of the run without. */
    private readonly faultFree: DumpModel | undefined,
    private readonly signal: AbortSignal | undefined,
  ) {}

  static async of(...given: [Checker, Reference, DumpModel | undefined, AbortSignal | undefined]): Promise<DumpModel> {
    const model = new DumpModel(...given);
    await model.learn();
    return model;
  }

  /** Throws if the dump never prints anything, since nothing tested is never a pass. */
  demandOutput(): void {
    if (this.legal.size > 0 && [...this.legal.keys()].every(({ isBlank }) => isBlank))
      throw new InputError(
        "The dump prints nothing, before the run or after it, so nothing was tested. It has to print the program's data, or in a scenario, return it.",
      );
  }

  /** Returns a run's marks, by their count, with this model as their judge. */
  attachTo(prefixes: readonly MarkPrefix[]): MarkPrefix[] {
    const demandSteady = (): Promise<void> => this.demandSteady(this.samples.slice(-1));
    return prefixes.map(({ list }, count) => ({
      id: UNJUDGED.id,
      list,
      dump: { judge: (output) => this.judge(output, count), demandSteady },
    }));
  }

  /** Returns the lines of the legal outputs. Only runs with a fault ask for them. */
  private get lineSets(): LineSets {
    this.knownLineSets ??= new LineSets([...this.legal.keys()]);
    return this.knownLineSets;
  }

  private async learn(): Promise<void> {
    const { reference, faultFree, legal } = this;
    const { uncrashed } = reference;
    const stepCounts = [0, ...uncrashed.markSteps, uncrashed.length];
    const outputs = await this.outputsAfter(stepCounts);
    for (const [count, output] of outputs.entries())
      if (output)
        this.samples[Math.min(1, this.samples.length)] = { family: uncrashed.after(stepCounts[count]), output };
    await this.demandSteady(this.samples);
    this.outputs = faultFree?.withoutLosses(outputs, marksIn(reference.program.run)) ?? outputs;
    for (const [count, output] of this.outputs.entries()) {
      const isEnd = count === stepCounts.length - 1;
      const when =
        (isEnd ? 'at the end' : this.describePoint(count)) + (output === outputs[count] ? '' : ' with no fault');
      if (output !== undefined) legal.set(output, { until: isEnd ? AT_END : count, when });
    }
    this.bursts = burstsIn(reference, Boolean(faultFree?.bursts.length));
    for (const burst of this.bursts) await this.allowBurst(burst);
    if (faultFree !== undefined) this.notes.add(AFTER_FAULT);
    else if (legal.size === 1 && !outputs.includes(undefined)) this.notes.add(UNCHANGED);
  }

  /**
   * A run with a fault can destroy data with no crash, so this strikes its losses from its outputs. That run may
   * rightly leave a change out, or store another time of day. So an output is struck out only if it has no new line,
   * and one of these holds:
   *
   * - It lacks a line that the run with no fault always had.
   * - Both runs made the very same marks, and the run with no fault does not allow it at that mark.
   * - Both made equally many marks, and it is empty, which no output of the run with no fault is.
   */
  private withoutLosses(faulty: DumpModel['outputs'], marks: readonly string[]): DumpModel['outputs'] {
    const { legal, lineSets } = this;
    const own = marksIn(this.reference.program.run);
    const hasAsMany = own.length === marks.length;
    const hasSameMarks = hasAsMany && marks.length > 0 && own.every((mark, at) => mark === marks[at]);
    const isLoss = (output: Output, count: number): boolean =>
      lineSets.lacksCommonLine(output) ||
      (hasSameMarks && (legal.get(output)?.until ?? -1) < Math.min(count, marks.length)) ||
      (hasAsMany && output.isBlank && !legal.has(output));
    const kept: DumpModel['outputs'] = [];
    for (const [count, output] of faulty.entries()) {
      const stands = count === 0 || output === undefined || lineSets.hasNewLine(output) || !isLoss(output, count);
      kept.push(stands ? output : hasSameMarks ? this.outputs[count] : kept.at(-1));
    }
    return kept;
  }

  /**
   * Makes the outputs before a burst legal too. If there is one more output than the burst has marks, its last mark
   * need not cover the last output.
   */
  private async allowBurst(burst: Burst): Promise<void> {
    const { first, last, count, changes } = burst;
    const { legal, outputs } = this;
    const found = await this.outputsAfter(changes.map(({ steps }) => steps));
    // A file that is rewritten in place is empty for a moment, and no mark stands for that.
    const between = new Set(
      found.flatMap((output, at) => (output?.isBlank && !changes[at].isRenamedOrSynced ? [] : (output ?? []))),
    );
    for (const output of outputs.slice(first - 1, first + 1)) between.delete(output as Output);
    const forms = [...between].filter((output) => !this.faultFree?.lineSets.lacksCommonLine(output));
    if (forms.length === 0) return;
    const isAllowed = canStandFor(burst, forms.length + 1);
    this.notes.add(isAllowed ? BURST_NOTES.allowed : BURST_NOTES.refused);
    for (const [at, output] of isAllowed ? forms.entries() : []) {
      const until = at === count - 1 ? last : first - 1;
      if ((legal.get(output)?.until ?? -1) < until) legal.set(output, { until, when: `before mark ${first}` });
    }
  }

  /**
   * Returns the output after each count of steps. It is undefined where the dump fails, which the search will then
   * report.
   */
  private async outputsAfter(stepCounts: readonly number[]): Promise<(Output | undefined)[]> {
    const { checker } = this;
    const { uncrashed } = this.reference;
    const byUpdates = new Map(stepCounts.map((steps) => [uncrashed.updatesAfter(steps), steps]));
    const families = [...byUpdates.values()].map((steps) => ({ ...uncrashed.after(steps), marks: 0 }));
    const stateClasses = await stateClassesOf(checker, families, [UNJUDGED], this.signal);
    const outputs = new Map<number, Output | undefined>();
    for (const [at, updates] of [...byUpdates.keys()].entries()) {
      const { output } = stateClasses[at].verdict ?? {};
      // The dump may have failed only because another run overlapped it.
      const alone = output ? undefined : await checker.judge(() => families[at].open(FIRST), UNJUDGED, 'confirmed');
      outputs.set(updates, output ?? alone?.output);
    }
    return stepCounts.map((steps) => outputs.get(uncrashed.updatesAfter(steps)));
  }

  private async demandSteady(samples: DumpModel['samples']): Promise<void> {
    for (const { family, output } of samples)
      demandSameOutput(output, await this.checker.dumpAgain(family.open(FIRST).state(), UNJUDGED));
  }

  private describePoint(count: number): string {
    const { program, uncrashed } = this.reference;
    const mark = program.run[uncrashed.markSteps[count - 1]];
    return mark?.op === 'mark' ? `at mark ${count}, ${JSON.stringify(mark.name.slice(0, 40))}` : 'before the run';
  }

  private judge(output: Output, marks: number): Complaint | undefined {
    const own = this.legal.get(output);
    if (own !== undefined && own.until >= marks) return undefined;
    const earlier = this.faultFree?.legal.get(output);
    const known = own ?? (earlier !== undefined && earlier.until < marks ? earlier : undefined);
    const message =
      known === undefined
        ? `Its output is not legal${this.faultFree ? ' after this fault' : ': the uncrashed folder gives it at no mark, nor before or after the run'}.`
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
