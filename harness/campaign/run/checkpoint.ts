/** Where a run keeps the report that `--resume` continues: in its --json file, or else in --out. */
import { existsSync, readdirSync, renameSync, rmdirSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { digest } from '../../digest.ts';
import { withFile } from '../../input/file-error.ts';
import type { Shard } from '../../input/values.ts';
import { isPlainFile, removeFile, writeJson } from '../outputs.ts';

export interface CheckpointPlace {
  readonly json: string | undefined;
  readonly out: string;
  readonly shard: Shard | undefined;
}

function partialPath({ out, shard }: CheckpointPlace, tag = ''): string {
  return join(out, `partial-report${shard === undefined ? '' : `-${shard.index}-of-${shard.count}`}${tag}.json`);
}

/** The usual one, and those of runs that a later one has pushed aside. */
function partialReports(place: CheckpointPlace): string[] {
  const names = existsSync(place.out) ? withFile('read', place.out, () => readdirSync(place.out)) : [];
  return names
    .map((name) => join(place.out, name))
    .filter((path) => path.replace(/-[\da-f]{8}\.json$/, '.json') === partialPath(place));
}

function jsonFile({ json }: CheckpointPlace): string | undefined {
  return json !== undefined && isPlainFile(json) ? json : undefined;
}

function hiddenBeside(path: string, ending: 'stale' | 'old'): string {
  return join(dirname(path), `.${basename(path)}.${ending}`);
}

/** Tells one version of a file from the next. */
function stampOf(path: string | undefined): string | undefined {
  const stats = path && withFile('write', path, () => statSync(path, { throwIfNoEntry: false, bigint: true }));
  return stats ? `${stats.ino} ${stats.mtimeNs}` : undefined;
}

/** What a bare --resume means. If both places hold a report, the newer one is from the last run. */
export function lastCheckpoint(place: CheckpointPlace): string {
  const json = jsonFile(place);
  const partials = partialReports(place);
  const [newest] = [...(json !== undefined && existsSync(json) ? [json] : []), ...partials].sort(
    (left, right) => statSync(right).mtimeMs - statSync(left).mtimeMs,
  );
  if (newest === undefined) {
    const paths = [json ?? [], partialPath(place)].flat().join(' or ');
    throw new InputError(
      `Cannot resume from ${paths}: no such file. A run that reached its end leaves no partial report.`,
    );
  }
  if (newest === json || partials.length === 1) return newest;
  throw new InputError(`Several runs have left a partial report. Give --resume one of ${partials.join(', ')}.`);
}

/** The files in which a run that continued `resumed` may have left its report since, the newest first. */
export function checkpointsSince(place: CheckpointPlace, resumed: string): string[] {
  const timeOf = (path: string): number => statSync(path).mtimeMs;
  return [...[jsonFile(place) ?? []].flat().filter((path) => existsSync(path)), ...partialReports(place)]
    .filter((path) => timeOf(path) > timeOf(resumed))
    .sort((left, right) => timeOf(right) - timeOf(left));
}

/**
 * Until a run has written its first checkpoint, its place holds an earlier run's report. That may take long, or fail, and
 * bad input must destroy nothing. So such a report first gets an empty file beside it. Returns what takes those away.
 */
export function markStale(place: CheckpointPlace, resumed: string | undefined): () => void {
  const stale = [jsonFile(place) ?? [], partialPath(place)]
    .flat()
    .filter((path) => ![undefined, stampOf(resumed)].includes(stampOf(path)));
  const marks = stale.map((path) => hiddenBeside(path, 'stale')).filter((mark) => !existsSync(mark));
  for (const mark of marks) {
    try {
      writeFileSync(mark, '');
    } catch {
      // The check of the outputs names the cause.
    }
  }
  return () => marks.filter((mark) => existsSync(mark)).forEach(removeFile);
}

export function refuseStale(path: string): void {
  const mark = hiddenBeside(path, 'stale');
  if (!existsSync(mark)) return;
  throw new InputError(
    `${path} is not from the last run that was to write it, which ended before it could. Start that run again. To use the older report, delete ${mark}.`,
  );
}

export class Checkpoint {
  /** Where the report last went. */
  path: string;
  readonly isInJsonFile: boolean;
  /** The file in --out that this run may replace: the one that it resumes, and then its own. */
  private own: { readonly path: string; readonly stamp: string | undefined } | undefined;
  /** Those that are made just for the checkpoint, the deepest first. */
  private readonly newFolders: string[] = [];

  /** `resumed` is the report that the run continues. */
  constructor(
    private readonly place: CheckpointPlace,
    resumed?: string,
  ) {
    const stamp = stampOf(resumed);
    const path = stamp && partialReports(place).find((each) => stampOf(each) === stamp);
    this.own = path ? { path, stamp } : undefined;
    const json = jsonFile(place);
    this.path = json ?? this.own?.path ?? partialPath(place);
    this.isInJsonFile = json !== undefined;
    for (let folder = resolve(place.out); !existsSync(folder); folder = dirname(folder)) this.newFolders.push(folder);
  }

  /** An earlier run's partial report must not be taken for this one's. Returns where it went, if there was one. */
  setStaleAside(): string | undefined {
    const stale = partialPath(this.place);
    const isStale = this.own === undefined && existsSync(stale);
    withFile('write', stale, () => {
      if (isStale) renameSync(stale, hiddenBeside(stale, 'old'));
      removeFile(hiddenBeside(stale, 'stale'));
    });
    return isStale ? hiddenBeside(stale, 'old') : undefined;
  }

  save(report: Report): void {
    if (!this.isInJsonFile && ![undefined, this.own?.stamp].includes(stampOf(this.path))) {
      // A later run that shares --out has taken the place.
      this.path = partialPath(this.place, `-${digest(JSON.stringify(report.config)).slice(0, 8)}`);
    }
    writeJson(this.path, report);
    withFile('write', this.path, () => removeFile(hiddenBeside(this.path, 'stale')));
    if (!this.isInJsonFile) this.own = { path: this.path, stamp: stampOf(this.path) };
  }

  /** For a run that has nothing left to resume. */
  remove(): void {
    const { own } = this;
    if (own !== undefined && stampOf(own.path) === own.stamp) withFile('write', own.path, () => removeFile(own.path));
    try {
      for (const folder of this.newFolders) rmdirSync(folder);
    } catch {
      // It holds something now.
    }
  }
}
