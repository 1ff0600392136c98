/** Where a run keeps the report that `--resume` continues: in its --json file, or else in --out. */

import { existsSync, rmdirSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Report } from '../../../reports/report.generated.ts';
import { digest } from '../../digest.ts';
import { withFile } from '../../input/file-error.ts';
import type { Shard } from '../../input/values.ts';
import { isStream, removeFile, writeJson } from '../outputs.ts';

export interface CheckpointPlace {
  readonly json: string | undefined;
  readonly out: string;
  readonly shard: Shard | undefined;
}

function partialPath({ out, shard }: CheckpointPlace, tag = ''): string {
  return join(out, `partial-report${shard === undefined ? '' : `-${shard.index}-of-${shard.count}`}${tag}.json`);
}

function jsonFile({ json }: CheckpointPlace): string | undefined {
  return json === undefined || isStream(json) ? undefined : json;
}

/** What a bare --resume means. If both places hold a report, the newer one is from the last run. */
export function lastCheckpoint(place: CheckpointPlace): string {
  const paths = [jsonFile(place) ?? [], partialPath(place)].flat();
  const [newest] = paths
    .filter((path) => existsSync(path))
    .sort((left, right) => statSync(right).mtimeMs - statSync(left).mtimeMs);
  if (newest !== undefined) return newest;
  throw new InputError(
    `Cannot resume from ${paths.join(' or ')}: no such file. A run that reached its end leaves no partial report.`,
  );
}

/** Tells one version of a file from the next. */
function stampOf(path: string): string | undefined {
  const stats = withFile('write', path, () => statSync(path, { throwIfNoEntry: false, bigint: true }));
  return stats && `${stats.ino} ${stats.mtimeNs}`;
}

export class Checkpoint {
  /** Where the report last went. */
  path: string;
  readonly isInJsonFile: boolean;
  /** Of the file in --out that this run may replace: the one that it found there, and then its own. */
  private stamp: string | undefined;
  /** Those that are made just for the checkpoint, the deepest first. */
  private readonly newFolders: string[] = [];

  /** `resumed` is the report that the run continues. */
  constructor(
    private readonly place: CheckpointPlace,
    private readonly resumed: string | undefined,
  ) {
    this.path = jsonFile(place) ?? partialPath(place);
    this.isInJsonFile = jsonFile(place) !== undefined;
    this.stamp = stampOf(partialPath(place));
    for (let folder = resolve(place.out); !existsSync(folder); folder = dirname(folder)) this.newFolders.push(folder);
  }

  /** An earlier run's partial report must not be taken for this one's, wherever this one's goes. */
  removeStale(): void {
    const stale = partialPath(this.place);
    if (this.stamp !== undefined && (this.resumed === undefined || stampOf(this.resumed) !== this.stamp))
      withFile('write', stale, () => removeFile(stale));
  }

  save(report: Report): void {
    if (!this.isInJsonFile && !this.isOwn(this.path)) {
      // A later run that shares --out has taken the place.
      this.path = partialPath(this.place, `-${digest(JSON.stringify(report.config)).slice(0, 8)}`);
    }
    writeJson(this.path, report);
    if (!this.isInJsonFile) this.stamp = stampOf(this.path);
  }

  /** For a run that has nothing left to resume. */
  remove(): void {
    const path = this.isInJsonFile ? partialPath(this.place) : this.path;
    if (this.isOwn(path)) withFile('write', path, () => removeFile(path));
    try {
      for (const folder of this.newFolders) rmdirSync(folder);
    } catch {
      // It holds something now.
    }
  }

  private isOwn(path: string): boolean {
    return [undefined, this.stamp].includes(stampOf(path));
  }
}
