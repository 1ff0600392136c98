/** The figures of `app` and `exec` on programs of a real size: whole processes, five modes, and every one a pass. */
import { builtFile } from '../../package.ts';
import { type Baseline, CHECKS_PER_RUN } from './baseline.ts';
import type { Figure, FigureName } from './figures.ts';
import { measureInTurns } from './measure.ts';
import { powercut } from './processes.ts';

const ROUNDS = 3;

const example = (name: string): string => builtFile(`../workloads/examples/${name}`);

/** `tenth` is the same work at a tenth of its size, with the name of the figure that compares the two. */
function figuresOf(baseline: Baseline, name: FigureName, work: () => void, tenth?: [FigureName, () => void]): Figure[] {
  const works = [() => baseline.run(), work, ...(tenth ? [tenth[1]] : [])];
  const [checks, millis, small] = measureInTurns(name, works, ROUNDS);
  const time = { name, value: millis / (checks / CHECKS_PER_RUN), millis };
  return tenth === undefined ? [time] : [time, { name: tenth[0], value: millis / small }];
}

export function programFigures(baseline: Baseline): Figure[] {
  const { folder } = baseline;
  const script = example('programs/sqlite-extra.sh');
  const exec = ['exec', '--setup', 'sh "$SCRIPT" setup', '--check', 'sh "$SCRIPT" check', '--', 'sh', script, 'run'];
  // Each scenario reads its `SIZE` from its environment.
  const sized = (file: string, size: number, name: FigureName, growth?: FigureName): Figure[] => {
    const at = (SIZE: number) => (): string =>
      powercut(['app', example(`sized/${file}`)], folder, [], { SIZE: String(SIZE) });
    return figuresOf(baseline, name, at(size), growth && [growth, at(size / 10)]);
  };
  return [
    ...sized('synced-log.mjs', 1000, 'app: synced-log.mjs, 1,000 lines', 'app: synced-log.mjs against a tenth of it'),
    ...sized('many-files.mjs', 200, 'app: many-files.mjs, 200 files', 'app: many-files.mjs against a tenth of it'),
    ...sized('large-file.mjs', 5000, 'app: large-file.mjs, 5 MB', 'app: large-file.mjs against a tenth of it'),
    ...sized('unsynced-log.mjs', 100, 'app: unsynced-log.mjs, 13 KB'),
    ...figuresOf(baseline, 'app: safe-save.mjs, --faults all', () =>
      powercut(['app', example('safe-save.mjs'), '--faults', 'all'], folder),
    ),
    ...figuresOf(baseline, 'exec: sqlite-extra.sh', () =>
      powercut(exec, folder, [], { PATH: process.env.PATH, SCRIPT: script }),
    ),
  ];
}
