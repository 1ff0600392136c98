/**
 * Lists the crash states of one epoch on ext3 or ext4. The cursor starts with a range of possible cuts, and each fact
 * that a check asks for narrows that range, or picks a size or a version of a page. See the map in walk.ts.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import type { Epoch, ExtHistory } from './ext-history.ts';
import {
  ABSENT,
  type Choose,
  type Cost,
  type CrashLocation,
  type Cursor,
  type Fact,
  FIRST,
  namesValue,
  nodeValue,
  type Path,
  statValue,
  type Value,
} from './facts.ts';
import {
  type Change,
  type DiskSize,
  type FileHistory,
  indexAt,
  lastPageOf,
  latest,
  type Page,
  type PageVersion,
} from './file-history.ts';
import { NO_PRESETS, type Presets } from './presets.ts';
import { type ContentId, type Contents, type Entry, type State, ZEROS } from './states.ts';

/** This range holds the cuts from `from` up to, but not including, `until`. */
interface Cuts {
  readonly from: number;
  readonly until: number;
  readonly cost: Cost;
}

interface SizeOption extends Cuts {
  readonly size: DiskSize;
}

interface PageChoice {
  readonly id: ContentId;
  readonly version: PageVersion | undefined;
  readonly cost: Cost;
}

/** Says when a file was last written back. Without `times`, each of its pages is chosen by itself. */
interface Writeback {
  /** The writeback came right after one of these updates, which are in order. */
  readonly times?: readonly Change[];
  /** The same writeback also took every file that the check has yet to read. */
  readonly isOfAllFiles?: boolean;
  readonly cost: Cost;
}

/** The time of a writeback is left open, like the cut. Each page narrows the range of indexes into `times`. */
interface OpenWriteback extends Writeback {
  from: number;
  until: number;
}

/** Holds the choices that have been made for one file. */
interface FileChoices {
  readonly size: DiskSize;
  /**
   * This was the end of the range of cuts when the file's first page was asked for. Every writeback before it is
   * offered.
   */
  firstUntil?: number;
  /** The writeback is chosen once a page with several versions is asked for. */
  writeback?: OpenWriteback;
  /** These are the chosen contents, by page index. */
  readonly pages: PageChoice[];
  /** This is the entry that was last built from the choices. States share it while the file is settled. */
  entry?: Entry;
}

type WritebackOptions = Record<'own' | 'ofAllFiles', Writeback[]>;
type Memo<Answer> = WeakMap<FileHistory, { epoch: Epoch; from: number; until: number; answer: Answer }>;

/** A settled file leaves no choice, so all cursors share what they work out about it. */
const SETTLED_FILES = new WeakMap<FileHistory, FileChoices>();
const LAST_SIZES: Memo<SizeOption[]> = new WeakMap();
const LAST_WRITEBACKS: Memo<WritebackOptions> = new WeakMap();
const NO_PAGE: PageChoice = { id: ZEROS, version: undefined, cost: 'free' };
const EACH_PAGE: OpenWriteback = { cost: 'free', from: 0, until: 0 };

/** Splits a range at these updates, and returns the parts with the last one first. */
function splitAt(range: Pick<Cuts, 'from' | 'until'>, updateEnds: readonly number[]): Cuts[] {
  const starts = [...new Set(updateEnds)].filter((at) => range.from < at && at < range.until);
  starts.sort((left, right) => right - left).push(range.from);
  return starts.map((from, at) => ({ from, until: starts[at - 1] ?? range.until, cost: 'free' }));
}

/** Drops each lagging size, unless it is needed for a cut at which the file can have no current size. */
function latestSizes(options: readonly SizeOption[]): SizeOption[] {
  const current = options.filter(({ cost }) => cost === 'free');
  const countWithin = ({ from, until }: Cuts): number =>
    current.reduce((sum, each) => sum + Math.max(0, Math.min(until, each.until) - Math.max(from, each.from)), 0);
  return options.filter((option) => option.cost === 'free' || countWithin(option) < option.until - option.from);
}

/**
 * Returns the distinct contents that a page can have if it is chosen by itself, the newest first. All versions since
 * the cut can be in the disk's cache at once. A version that was overwritten before the cut, other than the oldest, is
 * on the disk only if a writeback fell between those two writes.
 */
function mixtureOptions(
  versions: readonly PageVersion[],
  cut: number,
  content: (version: PageVersion, cost: Cost) => PageChoice,
): PageChoice[] {
  const needsTiming = (version: PageVersion): boolean =>
    version.isRare || (version !== versions[0] && version.replacedAt <= cut);
  const costOf = (version: PageVersion): Cost => {
    if (version === versions.at(-1)) return 'free';
    return needsTiming(version) ? 'timing' : 'loss';
  };
  const newestFirst = versions.toReversed();
  const options = new Map<ContentId, PageChoice>();
  for (const version of [...newestFirst.filter((each) => !needsTiming(each)), ...newestFirst.filter(needsTiming)]) {
    const option = content(version, costOf(version));
    if (!options.has(option.id)) options.set(option.id, option);
  }
  return [...options.values()];
}

export class DerivedCursor implements Cursor {
  private from: number;
  private until: number;
  private readonly fileHistories = new Map<Path, FileHistory | undefined>();
  private readonly files = new Map<FileHistory, FileChoices>();
  /** A writeback of all files is offered only once, with the first file that it can matter to. */
  private ofAllFiles: OpenWriteback | undefined = undefined;

  constructor(
    readonly history: ExtHistory,
    readonly epoch: Epoch,
    private readonly contents: Contents,
    private choose: Choose,
    private readonly find: (cursor: DerivedCursor) => Promise<CrashLocation>,
    private readonly presets: Presets = NO_PRESETS,
  ) {
    const { cut, updates } = epoch;
    invariant(cut <= updates, 'no sync commits an update that has not been made');
    const { names } = presets;
    const last = names === 'kept' ? updates : names === 'lost' ? cut : names;
    const fixed = last === undefined ? undefined : Math.max(cut, Math.min(updates, last));
    [this.from, this.until] = [fixed ?? cut, (fixed ?? updates) + 1];
  }

  valueOf({ kind, path, index }: Fact): Value {
    const fileHistory = this.historyAt(path);
    if (fileHistory === undefined) return ABSENT;
    if (kind === 'size' || kind === 'page') {
      if (fileHistory.node.type !== 'file') return ABSENT;
      return kind === 'size' ? this.choicesOf(fileHistory).size.size : this.contentOf(fileHistory, index).id;
    }
    if (kind === 'names') {
      const listing = this.narrowTo(fileHistory.listings);
      if (listing !== undefined) listing.value ??= namesValue(this.childrenOf(fileHistory).map(([name]) => name));
      return listing?.value ?? '';
    }
    const change = this.narrowTo(fileHistory.inodes) as FileHistory['inodes'][number];
    change.node ??= nodeValue(fileHistory.node, change.inode);
    change.stat ??= statValue(change.inode);
    return change[kind] as Value;
  }

  /** Takes the first option of every further choice, and returns the cut. */
  fixCut(): number {
    this.choose = FIRST;
    this.from = this.until - 1;
    return this.from;
  }

  state(): State {
    const cut = this.fixCut();
    const { top } = this.history;
    const found: [string, FileHistory][] = top === undefined ? [] : [['', top]];
    for (const [path, fileHistory] of found)
      for (const [name, child] of this.childrenOf(fileHistory)) found.push([`${path}/${name}`, child]);
    return found.map(([path, fileHistory]): Entry => {
      const { type, target, id } = fileHistory.node;
      const { inode } = latest(fileHistory.inodes, cut) as FileHistory['inodes'][number];
      const choices = type === 'file' ? this.choicesOf(fileHistory) : undefined;
      if (choices?.entry?.path === path && choices.entry.inode === inode) return choices.entry;
      const pages: number[] = [];
      for (const index of this.indexesOf(fileHistory)) {
        const content = this.contentOf(fileHistory, index).id;
        if (content !== ZEROS) pages.push(index, content);
      }
      const entry = { path, type, inode, target, id, size: choices?.size.size ?? 0, pages };
      if (choices !== undefined) choices.entry = entry;
      return entry;
    });
  }

  locate(): Promise<CrashLocation> {
    return this.find(this);
  }

  sizeOf(fileHistory: FileHistory): DiskSize {
    return this.choicesOf(fileHistory).size;
  }

  /** Returns the indexes of the pages that lie within the file's size and were ever written, in order. */
  indexesOf(fileHistory: FileHistory): number[] {
    const last = fileHistory.pages.size === 0 ? -1 : lastPageOf(this.sizeOf(fileHistory).size);
    return [...fileHistory.pages.keys()].filter((index) => index <= last).sort((left, right) => left - right);
  }

  contentOf(fileHistory: FileHistory, index: number): PageChoice {
    const choices = this.choicesOf(fileHistory);
    choices.pages[index] ??= this.chooseContent(fileHistory, choices, index);
    return choices.pages[index];
  }

  private pick<Option extends { readonly cost: Cost }>(options: readonly Option[]): Option {
    return options.length === 1 ? options[0] : this.choose(options);
  }

  /** Picks a range of cuts. It passes over each range that differs from the next only in ignored files. */
  private pickCuts<Option extends Cuts>(options: readonly Option[]): Option {
    const { presets, history } = this;
    if (options.length === 1 || presets === NO_PRESETS) return this.pick(options);
    const matters = ({ from, until }: Cuts): boolean =>
      until === this.until ||
      history.walk.updateEnds.slice(from + 1, until + 1).some(({ step }) => !presets.isIdle(step));
    // Even a single option that is left narrows the cuts, so it counts as a choice.
    return this.choose(options.filter(matters));
  }

  private childrenOf({ names }: FileHistory): [string, FileHistory][] {
    const children: [string, FileHistory][] = [];
    for (const [name, changes] of names) {
      const child = latest(changes, this.from)?.fileHistory;
      if (child !== undefined) children.push([name, child]);
    }
    return children;
  }

  private historyAt(path: Path): FileHistory | undefined {
    if (path.parent === undefined) return this.history.top;
    let fileHistory = this.fileHistories.get(path);
    if (fileHistory === undefined) {
      const changes = this.historyAt(path.parent)?.names.get(path.name);
      fileHistory = changes && this.narrowTo(changes)?.fileHistory;
      this.fileHistories.set(path, fileHistory);
    }
    return fileHistory;
  }

  /** Narrows the range of cuts until none of these updates lies inside it. */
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

  private choicesOf(fileHistory: FileHistory): FileChoices {
    const { settled } = fileHistory;
    if (
      settled !== undefined &&
      settled.cut <= this.from &&
      settled.step < this.epoch.step &&
      !this.files.has(fileHistory)
    ) {
      const shared = SETTLED_FILES.get(fileHistory) ?? this.chooseSize(fileHistory);
      SETTLED_FILES.set(fileHistory, shared);
      return shared;
    }
    const choices = this.files.get(fileHistory) ?? this.chooseSize(fileHistory);
    this.files.set(fileHistory, choices);
    return choices;
  }

  private chooseSize(fileHistory: FileHistory): FileChoices {
    const options = this.memoized(LAST_SIZES, fileHistory, this.from, this.until, () => this.sizesOf(fileHistory));
    invariant(options.length > 0, 'a file has a size at every cut');
    const fate = this.presets.sizeOf(fileHistory.node.id);
    // Presets that lose sizes also fix the cut, so there the oldest size is simply the last option.
    const option =
      fate === 'lost' ? options[options.length - 1] : this.pickCuts(fate === 'kept' ? latestSizes(options) : options);
    this.restrictTo(option);
    return { size: option.size, pages: [] };
  }

  /** Returns the sizes that the file can have in the present range of cuts, those of the latest cut first. */
  private sizesOf({ sizes }: FileHistory): SizeOption[] {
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

  private chooseContent(fileHistory: FileHistory, choices: FileChoices, index: number): PageChoice {
    const length = choices.size.size - index * PAGE_BYTES;
    const isLast = length <= PAGE_BYTES;
    const generations = fileHistory.pages.get(index);
    if (generations === undefined || length <= 0 || (isLast && choices.size.lastBlock === 'none')) return NO_PAGE;
    choices.firstUntil ??= this.until;
    const page = this.narrowToPage(generations);
    if (page === undefined) return NO_PAGE;
    const versions = this.versionsOf(page, isLast ? choices.size : undefined);
    invariant(versions.length > 0, 'a page that the file has is on the disk in some version');
    const content = (version: PageVersion, cost: Cost): PageChoice => ({
      id: this.contents.idOf(version.bytes, length),
      version,
      cost,
    });
    const fixed =
      this.presetVersion(fileHistory, index, versions) ?? this.writtenBackVersion(fileHistory, choices, versions);
    return fixed === undefined ? this.pick(mixtureOptions(versions, this.from, content)) : content(fixed, 'free');
  }

  /** Narrows the cuts until they agree on the page at one index. Returns undefined if the file has a hole there. */
  private narrowToPage(generations: readonly Page[]): Page | undefined {
    const page = this.narrowTo(generations);
    if (page === undefined) return undefined;
    if (this.from < page.droppedAt && page.droppedAt < this.until) this.narrow([page.droppedAt]);
    return page.droppedAt <= this.from ? undefined : page;
  }

  /** Returns the version that a page has with no choice at all: its only one, or the one that the presets ask for. */
  private presetVersion(
    fileHistory: FileHistory,
    index: number,
    versions: readonly PageVersion[],
  ): PageVersion | undefined {
    const fate = this.presets.dataOf(fileHistory.node.id, index);
    if (versions.length === 1 || fate === 'kept') return versions.at(-1);
    return fate === 'lost' ? versions[0] : undefined;
  }

  /** Returns the version that the file's last writeback left, or undefined if its pages are chosen one by one. */
  private writtenBackVersion(
    fileHistory: FileHistory,
    choices: FileChoices,
    versions: readonly PageVersion[],
  ): PageVersion | undefined {
    choices.writeback ??= this.chooseWriteback(fileHistory, choices.firstUntil as number);
    const update = this.narrowWriteback(choices.writeback, versions);
    if (update === undefined) return undefined;
    if (update === 0) return versions[0];
    return versions.findLast(({ at, blankFrom }) => at <= update && blankFrom === undefined) ?? versions.at(-1);
  }

  /**
   * Narrows the time of a writeback until it is clear which of these versions it wrote. Returns the latest update that
   * is left.
   */
  private narrowWriteback(writeback: OpenWriteback, versions: readonly PageVersion[]): number | undefined {
    const { times } = writeback;
    if (times === undefined) return undefined;
    if (writeback.until - writeback.from > 1) {
      const firsts = [1, ...versions.map(({ at }) => at)].map((at) => indexAt(times, at - 1) + 1);
      ({ from: writeback.from, until: writeback.until } = this.pick(splitAt(writeback, firsts)));
    }
    return times[writeback.until - 1].at;
  }

  private chooseWriteback(fileHistory: FileHistory, until: number): OpenWriteback {
    const { own, ofAllFiles } = this.memoized(LAST_WRITEBACKS, fileHistory, 0, until, () =>
      this.writebacksOf(fileHistory, until),
    );
    if (own.length === 1) return EACH_PAGE;
    if (this.ofAllFiles?.isOfAllFiles) return this.ofAllFiles;
    const option = this.pick(this.ofAllFiles === undefined ? ofAllFiles : own);
    const writeback = { ...option, from: 0, until: option.times?.length ?? 0 };
    this.ofAllFiles ??= writeback;
    return writeback;
  }

  /** Returns the options for a file's last writeback. `ofAllFiles` adds a writeback that takes all files at once. */
  private writebacksOf(fileHistory: FileHistory, until: number): WritebackOptions {
    const openIn = ({ writebackPoints }: FileHistory): number[] =>
      writebackPoints.filter(({ from, syncedAt }) => from < until && syncedAt >= this.epoch.step).map(({ at }) => at);
    const times = openIn(fileHistory);
    const others =
      times.length === 0 ? [] : this.history.rewritten.filter((each) => each !== fileHistory).flatMap(openIn);
    const timed = (all: readonly number[], isOfAllFiles: boolean): Writeback => {
      const sorted = [...new Set(all)].sort((left, right) => left - right);
      return { times: sorted.map((at) => ({ at })), isOfAllFiles, cost: 'timing' };
    };
    const own = times.length === 0 ? [EACH_PAGE] : [EACH_PAGE, timed(times, false)];
    return { own, ofAllFiles: others.length === 0 ? own : [...own, timed([...times, ...others], true)] };
  }

  /** Many cursors in a row ask the same question about a file, so the last answer is kept. */
  private memoized<Answer>(
    memo: Memo<Answer>,
    fileHistory: FileHistory,
    from: number,
    until: number,
    workOut: () => Answer,
  ): Answer {
    const { epoch } = this;
    const last = memo.get(fileHistory);
    if (last?.epoch === epoch && last.from === from && last.until === until) return last.answer;
    const answer = workOut();
    memo.set(fileHistory, { epoch, from, until, answer });
    return answer;
  }

  /**
   * Returns the versions of a page that the disk can hold, oldest first. `size` is given only for the file's last page.
   */
  private versionsOf({ versions }: Page, size: DiskSize | undefined): PageVersion[] {
    if (versions.length === 1) return versions;
    const { step, updates } = this.epoch;
    const { data, dioreadNolock } = this.history.options;
    if (data === 'journal') return [this.narrowTo(versions) as PageVersion];
    const newest = indexAt(versions, updates);
    let oldest = newest;
    while (oldest > 0 && versions[oldest - 1].syncedAt >= step) oldest--;
    const possible = versions.slice(oldest, newest + 1);
    if (oldest === newest) return possible;
    if (this.until - this.from > 1) this.narrow(possible.flatMap(({ until, blankFrom = 0 }) => [until, blankFrom]));
    const mayBeBlank = size?.lastBlock === undefined || dioreadNolock || data === 'writeback';
    const allocatedAt = size?.lastBlock === 'allocated later' ? size.at : -1;
    return possible.filter(
      ({ until, blankFrom, replacedAt }) =>
        this.from < until &&
        (blankFrom === undefined ? allocatedAt < replacedAt : mayBeBlank && blankFrom <= this.from),
    );
  }
}
