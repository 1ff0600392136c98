/** The crash states of one epoch. The cut is left open like all else: each fact narrows the range that it lies in. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import {
  ABSENT,
  type Choose,
  type Cost,
  type Cursor,
  type Fact,
  FIRST,
  namesValue,
  nodeValue,
  type Path,
  statValue,
  type Value,
  type Whereabouts,
} from './facts.ts';
import type { Epoch, History } from './history.ts';
import { NO_PRESETS, type Presets } from './presets.ts';
import { type ContentId, type Contents, type Entry, type State, ZEROS } from './states.ts';
import { type Change, indexAt, lastPageOf, latest, type Page, type Size, type Trail, type Version } from './trail.ts';

/** The cuts from `from` up to, but not including, `until`. */
interface Cuts {
  readonly from: number;
  readonly until: number;
  readonly cost: Cost;
}

interface SizeOption extends Cuts {
  readonly size: Size;
}

interface Content {
  readonly id: ContentId;
  readonly version: Version | undefined;
  readonly cost: Cost;
}

/** When a file was last written back. Without `times`, each page is chosen by itself. */
interface Writeback {
  /** The updates after which that may have been, in order. */
  readonly times?: readonly Change[];
  /** It took all files that are yet to be read. */
  readonly isGeneral?: boolean;
  readonly cost: Cost;
}

/** Like the cut, the time is left open: each page narrows the range of its indexes, `from` up to `until`. */
interface OpenWriteback extends Writeback {
  from: number;
  until: number;
}

/** What is settled about one file. */
interface Picks {
  readonly size: Size;
  /** The end of the cuts when its first page was asked for. Any writeback that matters before then is offered. */
  firstUntil?: number;
  /** Set once a page that has several versions is asked for. */
  moment?: OpenWriteback;
  /** By index. */
  readonly pages: Content[];
  /** The latest that was made of it. States share it while the file is at rest. */
  entry?: Entry;
}

type Moments = Record<'own' | 'general', Writeback[]>;
type Memo<Answer> = WeakMap<Trail, { epoch: Epoch; from: number; until: number; answer: Answer }>;

/** A file that is at rest leaves no choice, so all cursors share what they work out about it. */
const AT_REST = new WeakMap<Trail, Picks>();
const LAST_SIZES: Memo<SizeOption[]> = new WeakMap();
const LAST_MOMENTS: Memo<Moments> = new WeakMap();
const NO_PAGE: Content = { id: ZEROS, version: undefined, cost: 'free' };
const EACH_PAGE: OpenWriteback = { cost: 'free', from: 0, until: 0 };

/** The parts of a range that begin at these places, the last first. */
function splitAt(range: Pick<Cuts, 'from' | 'until'>, places: readonly number[]): Cuts[] {
  const starts = [...new Set(places)].filter((at) => range.from < at && at < range.until);
  starts.sort((left, right) => right - left).push(range.from);
  return starts.map((from, at) => ({ from, until: starts[at - 1] ?? range.until, cost: 'free' }));
}

/** Leaves out each size that lags at cuts which all have one that does not. */
function latestSizes(options: readonly SizeOption[]): SizeOption[] {
  const current = options.filter(({ cost }) => cost === 'free');
  const countWithin = ({ from, until }: Cuts): number =>
    current.reduce((sum, each) => sum + Math.max(0, Math.min(until, each.until) - Math.max(from, each.from)), 0);
  return options.filter((option) => option.cost === 'free' || countWithin(option) < option.until - option.from);
}

/**
 * The distinct contents that a page can have if it is chosen by itself, the newest first. What was written since the cut can
 * all be in the disk's cache at once. A version between the oldest and the cut's needs a writeback at that very time.
 */
function mixtureOptions(
  versions: readonly Version[],
  cut: number,
  content: (version: Version, cost: Cost) => Content,
): Content[] {
  const needsTiming = (version: Version): boolean =>
    version.isRare || (version !== versions[0] && version.replacedAt <= cut);
  const costOf = (version: Version): Cost => {
    if (version === versions.at(-1)) return 'free';
    return needsTiming(version) ? 'timing' : 'loss';
  };
  const newestFirst = versions.toReversed();
  const options = new Map<ContentId, Content>();
  for (const version of [...newestFirst.filter((each) => !needsTiming(each)), ...newestFirst.filter(needsTiming)]) {
    const option = content(version, costOf(version));
    if (!options.has(option.id)) options.set(option.id, option);
  }
  return [...options.values()];
}

export class DerivedCursor implements Cursor {
  private from: number;
  private until: number;
  private readonly trails = new Map<Path, Trail | undefined>();
  private readonly files = new Map<Trail, Picks>();
  /** Offered once, with the first file that it can matter to. */
  private general: OpenWriteback | undefined = undefined;

  constructor(
    readonly history: History,
    readonly epoch: Epoch,
    private readonly contents: Contents,
    private choose: Choose,
    private readonly find: (cursor: DerivedCursor) => Promise<Whereabouts>,
    private readonly presets: Presets = NO_PRESETS,
  ) {
    const { cut, updates } = epoch;
    invariant(cut <= updates, 'no sync commits an update that has not been made');
    const { names } = presets;
    const last = names === 'kept' ? updates : names === 'lost' ? cut : names;
    const settled = last === undefined ? undefined : Math.max(cut, Math.min(updates, last));
    [this.from, this.until] = [settled ?? cut, (settled ?? updates) + 1];
  }

  valueOf({ kind, path, index }: Fact): Value {
    const trail = this.trailAt(path);
    if (trail === undefined) return ABSENT;
    if (kind === 'size' || kind === 'page') {
      if (trail.node.type !== 'file') return ABSENT;
      return kind === 'size' ? this.picksOf(trail).size.size : this.contentOf(trail, index).id;
    }
    if (kind === 'names') {
      const listing = this.narrowTo(trail.listings);
      if (listing !== undefined) listing.value ??= namesValue(this.childrenOf(trail).map(([name]) => name));
      return listing?.value ?? '';
    }
    const change = this.narrowTo(trail.inodes) as Trail['inodes'][number];
    change.node ??= nodeValue(trail.node, change.inode);
    change.stat ??= statValue(change.inode);
    return change[kind] as Value;
  }

  /** Makes every further choice its first, and gives the cut. */
  settle(): number {
    this.choose = FIRST;
    this.from = this.until - 1;
    return this.from;
  }

  state(): State {
    const cut = this.settle();
    const { top } = this.history;
    const found: [string, Trail][] = top === undefined ? [] : [['', top]];
    for (const [path, trail] of found)
      for (const [name, child] of this.childrenOf(trail)) found.push([`${path}/${name}`, child]);
    return found.map(([path, trail]): Entry => {
      const { type, target, id } = trail.node;
      const { inode } = latest(trail.inodes, cut) as Trail['inodes'][number];
      const picks = type === 'file' ? this.picksOf(trail) : undefined;
      if (picks?.entry?.path === path && picks.entry.inode === inode) return picks.entry;
      const pages: number[] = [];
      for (const index of this.indexesOf(trail)) {
        const content = this.contentOf(trail, index).id;
        if (content !== ZEROS) pages.push(index, content);
      }
      const entry = { path, type, inode, target, id, size: picks?.size.size ?? 0, pages };
      if (picks !== undefined) picks.entry = entry;
      return entry;
    });
  }

  locate(): Promise<Whereabouts> {
    return this.find(this);
  }

  sizeOf(trail: Trail): Size {
    return this.picksOf(trail).size;
  }

  /** Those within its size that were ever written, in order. */
  indexesOf(trail: Trail): number[] {
    const last = trail.pages.size === 0 ? -1 : lastPageOf(this.sizeOf(trail).size);
    return [...trail.pages.keys()].filter((index) => index <= last).sort((left, right) => left - right);
  }

  contentOf(trail: Trail, index: number): Content {
    const picks = this.picksOf(trail);
    picks.pages[index] ??= this.chooseContent(trail, picks, index);
    return picks.pages[index];
  }

  private pick<Option extends { readonly cost: Cost }>(options: readonly Option[]): Option {
    return options.length === 1 ? options[0] : this.choose(options);
  }

  /** Passes over the cuts that differ from the next only in ignored files. */
  private pickCuts<Option extends Cuts>(options: readonly Option[]): Option {
    const { presets, history } = this;
    if (options.length === 1 || presets === NO_PRESETS) return this.pick(options);
    const matters = ({ from, until }: Cuts): boolean =>
      until === this.until || history.walk.places.slice(from + 1, until + 1).some(({ step }) => !presets.isIdle(step));
    // Even a single option that is left narrows the cuts, so it counts as a choice.
    return this.choose(options.filter(matters));
  }

  private childrenOf({ names }: Trail): [string, Trail][] {
    const children: [string, Trail][] = [];
    for (const [name, changes] of names) {
      const child = latest(changes, this.from)?.trail;
      if (child !== undefined) children.push([name, child]);
    }
    return children;
  }

  private trailAt(path: Path): Trail | undefined {
    if (path.parent === undefined) return this.history.top;
    let trail = this.trails.get(path);
    if (trail === undefined) {
      const changes = this.trailAt(path.parent)?.names.get(path.name);
      trail = changes && this.narrowTo(changes)?.trail;
      this.trails.set(path, trail);
    }
    return trail;
  }

  /** Narrows the cuts to lie between two of these updates. */
  private narrow(updates: readonly number[]): void {
    const options = splitAt({ from: this.from, until: this.until }, updates);
    this.restrictTo(this.pickCuts(options));
  }

  private restrictTo({ from, until }: Cuts): void {
    invariant(
      this.from <= from && from < until && until <= this.until,
      'a choice leaves some of the cuts, and adds none',
    );
    [this.from, this.until] = [from, until];
  }

  private narrowTo<Each extends Change>(changes: readonly Each[]): Each | undefined {
    const first = indexAt(changes, this.from);
    if (!(changes[first + 1]?.at < this.until)) return changes[first];
    this.narrow(changes.slice(first + 1, indexAt(changes, this.until - 1) + 1).map(({ at }) => at));
    return latest(changes, this.from);
  }

  private picksOf(trail: Trail): Picks {
    const { rest } = trail;
    if (rest !== undefined && rest.cut <= this.from && rest.step < this.epoch.step && !this.files.has(trail)) {
      const shared = AT_REST.get(trail) ?? this.chooseSize(trail);
      AT_REST.set(trail, shared);
      return shared;
    }
    const picks = this.files.get(trail) ?? this.chooseSize(trail);
    this.files.set(trail, picks);
    return picks;
  }

  private chooseSize(trail: Trail): Picks {
    const options = this.recall(LAST_SIZES, trail, this.from, this.until, () => this.sizesOf(trail));
    invariant(options.length > 0, 'a file has a size at every cut');
    const fate = this.presets.sizeOf(trail.node.id);
    // Where sizes are lost, the cut is settled too.
    const option =
      fate === 'lost' ? options[options.length - 1] : this.pickCuts(fate === 'kept' ? latestSizes(options) : options);
    this.restrictTo(option);
    return { size: option.size, pages: [] };
  }

  /** Those of the latest cut first. */
  private sizesOf({ sizes }: Trail): SizeOption[] {
    const options: SizeOption[] = [];
    const lagging: SizeOption[] = [];
    const oldestAt = latest(sizes, this.from)?.oldestAt ?? 0;
    for (let at = indexAt(sizes, this.until - 1); at >= 0 && sizes[at].at >= oldestAt; at--) {
      const size = sizes[at];
      if (size.until <= this.from || size.syncedAt < this.epoch.step) continue;
      const [from, until] = [Math.max(this.from, size.at), Math.min(this.until, size.until)];
      const lagsFrom = Math.max(from, Math.min(until, size.lagsFrom));
      if (from < lagsFrom) options.push({ size, from, until: lagsFrom, cost: 'free' });
      if (lagsFrom < until) lagging.push({ size, from: lagsFrom, until, cost: 'loss' });
    }
    return options.concat(lagging).sort((left, right) => right.until - left.until);
  }

  private chooseContent(trail: Trail, picks: Picks, index: number): Content {
    const length = picks.size.size - index * PAGE_BYTES;
    const isLast = length <= PAGE_BYTES;
    const lives = trail.pages.get(index);
    if (lives === undefined || length <= 0 || (isLast && picks.size.tail === 'bare')) return NO_PAGE;
    picks.firstUntil ??= this.until;
    const page = this.narrowToPage(lives);
    if (page === undefined) return NO_PAGE;
    const versions = this.versionsOf(page, isLast ? picks.size : undefined);
    invariant(versions.length > 0, 'a page that the file has is on the disk in some version');
    const content = (version: Version, cost: Cost): Content => ({
      id: this.contents.idOf(version.bytes, length),
      version,
      cost,
    });
    const settled = this.presetVersion(trail, index, versions) ?? this.writtenBackVersion(trail, picks, versions);
    return settled === undefined ? this.pick(mixtureOptions(versions, this.from, content)) : content(settled, 'free');
  }

  /** Narrows the cuts until they agree on the page at one index. Returns undefined if the file has a hole there. */
  private narrowToPage(lives: readonly Page[]): Page | undefined {
    const page = this.narrowTo(lives);
    if (page === undefined) return undefined;
    if (this.from < page.droppedAt && page.droppedAt < this.until) this.narrow([page.droppedAt]);
    return page.droppedAt <= this.from ? undefined : page;
  }

  /** The version that a page has with no choice at all: its only one, or the one that the presets ask for. */
  private presetVersion(trail: Trail, index: number, versions: readonly Version[]): Version | undefined {
    const fate = this.presets.dataOf(trail.node.id, index);
    if (versions.length === 1 || fate === 'kept') return versions.at(-1);
    return fate === 'lost' ? versions[0] : undefined;
  }

  /** The version that the file's last writeback left. Returns undefined if its pages are chosen one by one. */
  private writtenBackVersion(trail: Trail, picks: Picks, versions: readonly Version[]): Version | undefined {
    picks.moment ??= this.chooseMoment(trail, picks.firstUntil as number);
    const update = this.narrowMoment(picks.moment, versions);
    if (update === undefined) return undefined;
    if (update === 0) return versions[0];
    return versions.findLast(({ at, blankFrom }) => at <= update && blankFrom === undefined) ?? versions.at(-1);
  }

  /** Narrows the time of a writeback until it settles which of these versions it wrote, and gives the latest that is left. */
  private narrowMoment(moment: OpenWriteback, versions: readonly Version[]): number | undefined {
    const { times } = moment;
    if (times === undefined) return undefined;
    if (moment.until - moment.from > 1) {
      const firsts = [1, ...versions.map(({ at }) => at)].map((at) => indexAt(times, at - 1) + 1);
      ({ from: moment.from, until: moment.until } = this.pick(splitAt(moment, firsts)));
    }
    return times[moment.until - 1].at;
  }

  private chooseMoment(trail: Trail, until: number): OpenWriteback {
    const { own, general } = this.recall(LAST_MOMENTS, trail, 0, until, () => this.momentsOf(trail, until));
    if (own.length === 1) return EACH_PAGE;
    if (this.general?.isGeneral) return this.general;
    const option = this.pick(this.general === undefined ? general : own);
    const moment = { ...option, from: 0, until: option.times?.length ?? 0 };
    this.general ??= moment;
    return moment;
  }

  /** `general` has those that take all files too. */
  private momentsOf(trail: Trail, until: number): Moments {
    const openIn = ({ moments }: Trail): number[] =>
      moments.filter(({ from, syncedAt }) => from < until && syncedAt >= this.epoch.step).map(({ at }) => at);
    const times = openIn(trail);
    const others = times.length === 0 ? [] : this.history.rewritten.filter((each) => each !== trail).flatMap(openIn);
    const timed = (all: readonly number[], isGeneral: boolean): Writeback => {
      const sorted = [...new Set(all)].sort((left, right) => left - right);
      return { times: sorted.map((at) => ({ at })), isGeneral, cost: 'timing' };
    };
    const own = times.length === 0 ? [EACH_PAGE] : [EACH_PAGE, timed(times, false)];
    return { own, general: others.length === 0 ? own : [...own, timed([...times, ...others], true)] };
  }

  /** Many cursors in a row ask the same of a file. */
  private recall<Answer>(memo: Memo<Answer>, trail: Trail, from: number, until: number, workOut: () => Answer): Answer {
    const { epoch } = this;
    const last = memo.get(trail);
    if (last?.epoch === epoch && last.from === from && last.until === until) return last.answer;
    const answer = workOut();
    memo.set(trail, { epoch, from, until, answer });
    return answer;
  }

  /** Those that the disk can hold, oldest first. `size` is given for the last page. */
  private versionsOf({ versions }: Page, size: Size | undefined): Version[] {
    if (versions.length === 1) return versions;
    const { step, updates } = this.epoch;
    const { data, dioreadNolock } = this.history.options;
    if (data === 'journal') return [this.narrowTo(versions) as Version];
    const newest = indexAt(versions, updates);
    let oldest = newest;
    while (oldest > 0 && versions[oldest - 1].syncedAt >= step) oldest--;
    const possible = versions.slice(oldest, newest + 1);
    if (oldest === newest) return possible;
    if (this.until - this.from > 1) this.narrow(possible.flatMap(({ until, blankFrom = 0 }) => [until, blankFrom]));
    const mayBeBlank = size?.tail === undefined || dioreadNolock || data === 'writeback';
    const allocatedAt = size?.tail === 'late' ? size.at : -1;
    return possible.filter(
      ({ until, blankFrom, replacedAt }) =>
        this.from < until &&
        (blankFrom === undefined ? allocatedAt < replacedAt : mayBeBlank && blankFrom <= this.from),
    );
  }
}
