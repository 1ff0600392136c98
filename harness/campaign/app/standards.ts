/** What the states of each program are held to: a check, the dump of its uncrashed run, or the rule that no file is destroyed. */
import { matcherOf } from '../../explore/program/ignored.ts';
import type { Checker } from '../../judge/program/checker.ts';
import { DumpModel } from '../../judge/program/dump-model.ts';
import { FileRule } from '../../judge/program/file-rule.ts';
import type { Reference } from '../../judge/program/reference.ts';
import type { MarkPrefix } from '../../judge/program/verdicts.ts';
import { paced } from '../../pacing.ts';
import { marksIn, type Program } from '../../record/program/program.ts';
import type { Host } from '../campaign.ts';
import { LoadedProgram } from './loaded-program.ts';

export class Standards {
  /** By the first of a program's references. */
  private readonly known = new WeakMap<Program, DumpModel | FileRule>();

  constructor(
    private readonly checker: Checker,
    private readonly host: Host,
    private readonly ignore: readonly string[],
  ) {}

  /** For each count of the program's marks, from none on. */
  async marksOf({ program }: LoadedProgram): Promise<MarkPrefix[]> {
    const prefixes = this.checker.prefixesOf(marksIn(program.run));
    return (await this.of(program))?.attachTo(prefixes) ?? prefixes;
  }

  /** Undefined if there is a check. */
  async of(program: Program): Promise<DumpModel | FileRule | undefined> {
    const { judge, references = [program] } = program;
    if (judge === undefined) return undefined;
    const standard = this.known.get(references[0]) ?? (await this.learn(judge, references));
    this.known.set(references[0], standard);
    return standard;
  }

  /** A run with a fault has a second reference: the run without. */
  private async learn(judge: 'dump' | 'files', [program, unharmed]: readonly Program[]): Promise<DumpModel | FileRule> {
    const { checker, ignore } = this;
    const { signal, onProgress } = this.host;
    const uncrashed = await paced(new LoadedProgram(program).uncrashed(checker.contents), signal);
    const reference: Reference = { program, uncrashed };
    const known = unharmed && (await this.of({ ...unharmed, judge, references: [unharmed] }));
    const isIgnored = ignore.length === 0 ? () => false : matcherOf(ignore);
    if (judge === 'files')
      return paced(FileRule.of(reference, known as FileRule | undefined, checker.contents, isIgnored), signal);
    onProgress?.({ done: checker.runs, noun: 'dumps', detail: 'dumping the uncrashed folder at each mark' });
    return DumpModel.of(checker, reference, known as DumpModel | undefined, signal);
  }
}
