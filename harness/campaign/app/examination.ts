/** The search of one program in one mode, from its first states to its witnesses. */
import type { AppFailure } from '../../../reports/app-report.generated.ts';
import type { AppReproduction } from '../../explain/program/scene.ts';
import type { Family } from '../../explore/program/facts.ts';
import { NO_PRESETS, type Presets } from '../../explore/program/presets.ts';
import type { Search } from '../../judge/program/search.ts';
import type { Model, Source } from './models/model.ts';

export interface Finding {
  readonly given: AppReproduction<Model>;
  readonly failure: Omit<AppFailure, 'repro'>;
}

export interface Extent {
  /** Only the plain states at promise points and before syncs are tried. */
  readonly isQuick: boolean;
  readonly ignored: Presets;
  /** Without it, an earlier seed made the very same calls, and only the witnesses are new. */
  readonly isNew: boolean;
  readonly hasWitnesses: boolean;
}

/** Its figures hold even if it was interrupted. */
export class Examination {
  /** Nothing from outside has ended it early. */
  isFinished = false;
  /** For a search that leaves states out on purpose: those that a witness is drawn from. */
  private plain: readonly Family[] | undefined = undefined;

  constructor(
    readonly search: Search,
    readonly source: Source,
    private readonly extent: Extent,
    /** Hears of a state in which the file system itself is damaged. */
    private readonly onDamage: (damaged: NonNullable<Source['damaged']>) => Promise<unknown>,
  ) {}

  /** Why a budget or the model left states out. */
  get incomplete(): string | undefined {
    return this.search.incomplete ?? this.source.incomplete;
  }

  get hasFailed(): boolean {
    return this.search.hasFailed || this.source.damaged !== undefined;
  }

  /** The rank of the level that is to be tried next, if any is. */
  get level(): number | undefined {
    return this.source.damaged === undefined ? this.search.next?.rank : undefined;
  }

  /** Gives the search its states. Where they come only from the simulated disk, that also tries those with nothing lost. */
  async begin(): Promise<void> {
    const { search, source } = this;
    const { isQuick, ignored, isNew } = this.extent;
    const isNarrowed = isQuick || ignored !== NO_PRESETS;
    const plain = isNew || isNarrowed ? source.plainStates(ignored) : undefined;
    if (isNarrowed) this.plain = plain?.atPromises;
    if (!isNew) return;
    if (plain === undefined) return source.feed(search);
    const { oneFileLost: _, ...quick } = plain;
    const families = source.families(ignored) ?? [];
    search.addPlain(isQuick ? quick : plain);
    if (!isQuick) await search.add(families);
  }

  async end(): Promise<void> {
    const { search, source } = this;
    search.share.close();
    if (this.extent.hasWitnesses && !this.hasFailed && !search.isOver) await source.witness(search, this.plain);
    if (source.damaged !== undefined) await this.onDamage(source.damaged);
    this.isFinished = true;
  }
}

/** Tries each level in all the examinations, in their order, before the next level in any. `isOver` can end that early. */
export async function searchTogether(
  examinations: readonly Examination[],
  isOver: () => boolean = () => false,
): Promise<void> {
  for (const examination of examinations) if (!isOver()) await examination.begin();
  for (let open = [...examinations]; open.length > 0 && !isOver(); ) {
    const levelOf = ({ level = Number.NEGATIVE_INFINITY }: Examination): number => level;
    const first = open.reduce((best, each) => (levelOf(each) < levelOf(best) ? each : best));
    if (first.level !== undefined) await first.search.tryLevel();
    else {
      await first.end();
      open = open.filter((each) => each !== first);
    }
  }
}
