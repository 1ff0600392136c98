/**
 * The default rule judges a state when there is neither a check nor a dump: no data may be destroyed. A file that the
 * setup left has to hold its old content, alone or as a prefix, or what it held at a mark or at the end. It may be gone
 * only once the files that the program leaves behind are whole.
 */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';
import { listInWords } from '../../../reports/plain-text.ts';
import type { Seen } from '../../explore/program/facts.ts';
import {
  byPath,
  type Contents,
  type Entry,
  hasSameContent,
  pageIdsOf,
  type State,
  ZEROS,
} from '../../explore/program/states.ts';
import type { Work } from '../../pacing.ts';
import { isChange } from '../../record/program/effects.ts';
import { effectsOf, type Program } from '../../record/program/program.ts';
import { isStandIn } from '../../record/traced/folder.ts';
import type { CheckResult } from './checks/checks.ts';
import { BURST_NOTES, type Burst, burstsIn, canStandFor, type Reference } from './reference.ts';
import type { MarkPrefix } from './verdicts.ts';

const RULE =
  'With no check, a state fails only if a file that the setup left was destroyed. --dump or --check can also test new files, changes that span files, and whether a finished change lasts.';
const NO_FILES = 'The run changed no file that the setup left with data in it, so no crash could destroy any.';
const BATCH =
  'The program removed files one after another. Each was held to the files that were begun before its removal or after the last one, and not to the others.';
const AFTER_FAULT =
  'After a fault, what the program left in a file counted as legal unless it was cut short of what the run with no fault wrote.';
const MOST_NAMED = 3;

/** A path held this entry at a mark or at the end, most recently at this step. */
interface LegalContent {
  readonly entry: Entry;
  readonly step: number;
}

/** Describes a file that a run changes. */
interface Touched {
  readonly entry: Entry;
  /**
   * `changedAt` is the first step that changes the file or its path, and `movedAt` the first that changes its path, or
   * infinity.
   */
  readonly changedAt: number;
  readonly movedAt: number;
}

/** Returns those of a state's files that hold data, and that the run changes or moves. */
function touchedIn(state: State, program: Program): Touched[] {
  const firsts = new Map<number | string, number>();
  for (const [step, effects] of effectsOf(program).run.entries()) {
    for (const effect of effects.filter(isChange)) {
      const key = effect.kind === 'name' ? `${effect.directory.id}/${effect.name}` : (effect.node?.id ?? -1);
      if (!firsts.has(key) && effect.kind !== 'inode') firsts.set(key, step);
    }
  }
  const directories = new Map<string, { id: number; movedAt: number }>();
  return state.flatMap((entry) => {
    const slash = entry.path.lastIndexOf('/');
    const above = slash < 0 ? undefined : directories.get(entry.path.slice(0, slash));
    const own = firsts.get(`${above?.id}/${entry.path.slice(slash + 1)}`);
    const movedAt = Math.min(own ?? Number.POSITIVE_INFINITY, above?.movedAt ?? Number.POSITIVE_INFINITY);
    if (entry.type === 'dir') directories.set(entry.path, { id: entry.id, movedAt });
    // A file in a new directory does not count as begun when that directory is made.
    const changedAt = Math.min(own ?? movedAt, firsts.get(entry.id) ?? Number.POSITIVE_INFINITY);
    const isData = entry.type !== 'dir' && !isStandIn(entry.target);
    return isData && Number.isFinite(changedAt) ? { entry, changedAt, movedAt } : [];
  });
}

export class FileRule {
  private static count = 0;
  /** A report has to print these notes. */
  readonly notes = new Set([RULE]);
  /** The id tells this rule's verdicts from those of another run's rule. */
  private readonly id = --FileRule.count;
  private readonly versions = new Map<string, LegalContent[]>();
  /** `old` has the touched files as the setup left them, and `leftBehind` as the program does. */
  private old: Touched[] = [];
  private leftBehind: Touched[] = [];
  /** The program removes these old files, in this order. */
  private removed: Touched[] = [];
  private bursts: Burst[] = [];

  private constructor(
    private readonly contents: Contents,
    /** A run with a fault is given the rule of the run without. */
    private readonly faultFree: FileRule | undefined,
  ) {}

  static *of(
    reference: Reference,
    faultFree: FileRule | undefined,
    contents: Contents,
    isIgnored: (path: string) => boolean,
  ): Work<FileRule> {
    const { program, uncrashed } = reference;
    const rule = new FileRule(contents, faultFree);
    const touched = (steps: number): Touched[] =>
      touchedIn(uncrashed.stateAfter(steps), program).filter(({ entry }) => !isIgnored(entry.path.slice(1)));
    rule.old = touched(0).filter(({ entry }) => entry.size > 0 || entry.type === 'symlink');
    rule.leftBehind = touched(uncrashed.length);
    const stays = new Map(rule.leftBehind.map(({ entry }) => [entry.path, entry]));
    const removed = rule.old.filter((file) => !stays.has(file.entry.path) && rule.renamedTo(file) === undefined);
    rule.removed = removed.sort((left, right) => left.movedAt - right.movedAt);
    rule.bursts = burstsIn(reference, Boolean(faultFree?.bursts.length));
    yield* rule.addVersions(reference);
    if (faultFree !== undefined) rule.notes.add(AFTER_FAULT);
    else if (rule.old.length === 0) rule.notes.add(NO_FILES);
    if (removed.some((file) => rule.neededFor(file).length < stays.size)) rule.notes.add(BATCH);
    const isEmptied = (file: Touched): boolean => stays.get(file.entry.path)?.size === 0 && !rule.renamedTo(file);
    const emptied = rule.old.filter(isEmptied).map(({ entry }) => entry.path.slice(1));
    if (faultFree === undefined && emptied.length > 0)
      rule.notes.add(
        `The program empties ${listInWords(emptied, MOST_NAMED)}. That counts as new content, so whether the old data was safe elsewhere by then was not tested.`,
      );
    return rule;
  }

  /** Returns a run's marks, by their count, with this rule as their judge. The marks make no difference to it. */
  attachTo(prefixes: readonly MarkPrefix[]): MarkPrefix[] {
    return prefixes.map(({ list }) => ({ id: this.id, list, inspect: (state) => this.inspect(state) }));
  }

  private *addVersions(reference: Reference): Work {
    const { uncrashed } = reference;
    const paths = new Set([...this.old, ...this.leftBehind].map(({ entry }) => entry.path));
    const stepsByUpdates = new Map(
      [...uncrashed.markSteps, uncrashed.length].map((at) => [uncrashed.updatesAfter(at), at]),
    );
    for (const step of stepsByUpdates.values()) {
      for (const entry of uncrashed.stateAfter(step)) if (paths.has(entry.path)) this.addVersion({ entry, step });
      yield;
    }
    for (const burst of this.bursts) yield* this.allowBurst(burst, reference);
  }

  /** Adds a legal content, unless a fault has cut it short of what the run with no fault wrote. */
  private addVersion({ entry, step }: LegalContent): void {
    const isCutShort = ({ entry: whole }: LegalContent): boolean =>
      entry.size < whole.size && this.startsWith(whole, entry);
    if (this.faultFree?.versions.get(entry.path)?.some(isCutShort)) return;
    const versions = this.versions.get(entry.path) ?? [];
    const last = versions.at(-1);
    if (last !== undefined && last.step <= step && hasSameContent(entry, last.entry)) versions.pop();
    versions.push({ entry, step });
    this.versions.set(entry.path, versions);
  }

  /** The marks of a burst can stand for what an old file held each time that the program renamed, linked or synced something. */
  private *allowBurst(burst: Burst, { uncrashed }: Reference): Work {
    const forms = new Map<string, LegalContent[]>(this.old.map(({ entry }) => [entry.path, []]));
    for (const { steps: step } of burst.changes.filter(({ isRenamedOrSynced }) => isRenamedOrSynced)) {
      for (const entry of uncrashed.stateAfter(step)) {
        const own = forms.get(entry.path);
        if (own !== undefined && !hasSameContent(entry, own.at(-1)?.entry)) own.push({ entry, step });
      }
      yield;
    }
    for (const { entry: old } of this.old) {
      const isNew = ({ entry }: LegalContent): boolean =>
        entry.size > 0 &&
        !this.startsWith(entry, old) &&
        !this.versions.get(old.path)?.some((each) => hasSameContent(each.entry, entry));
      const others = forms.get(old.path)?.filter(isNew) ?? [];
      if (others.length === 0) continue;
      const isAllowed = canStandFor(burst, others.length + 1);
      this.notes.add(isAllowed ? BURST_NOTES.allowed : BURST_NOTES.refused);
      for (const version of isAllowed ? others : []) this.addVersion(version);
    }
  }

  private startsWith(entry: Entry, start: Entry): boolean {
    if (entry.type !== 'file' || start.type !== 'file') return hasSameContent(entry, start);
    if (entry.size < start.size) return false;
    const [own, wanted] = [pageIdsOf(entry), pageIdsOf(start)];
    return [...new Set([...own.keys(), ...wanted.keys()])].every((index) => {
      const [length, id] = [start.size - index * PAGE_BYTES, own.get(index) ?? ZEROS];
      if (length <= 0) return true;
      return (length < PAGE_BYTES ? this.contents.idOfPart(id, 0, length) : id) === (wanted.get(index) ?? ZEROS);
    });
  }

  /**
   * Returns where the program leaves a file that it has only moved. An empty file may take its old name, as when a log
   * is rotated.
   */
  private renamedTo({ entry: { id, path } }: Touched): string | undefined {
    const isReplaced = this.leftBehind.some(({ entry }) => entry.path === path && entry.size > 0);
    return isReplaced
      ? undefined
      : this.leftBehind.find(({ entry }) => entry.id === id && entry.path !== path)?.entry.path;
  }

  /** `gzip a b` removes a before it begins b.gz. So a file that is begun between two removals belongs to the later one. */
  private neededFor({ entry, movedAt }: Touched): Touched[] {
    const { leftBehind } = this;
    const lastRemoval = this.removed.at(-1)?.movedAt ?? -1;
    if (!leftBehind.some(({ changedAt }) => changedAt <= movedAt)) return leftBehind;
    return leftBehind.filter(
      (each) => each.changedAt <= movedAt || each.changedAt > lastRemoval || each.entry.path === entry.path,
    );
  }

  /**
   * Returns the paths that have to be whole before an old file may be gone. After a fault, they are those of the run
   * with no fault. But the program may then have skipped an input: if `isThere` says that another input still exists,
   * its outputs are not required.
   */
  private pathsNeededFor(file: Touched, isThere: (path: string) => boolean): string[] {
    const { faultFree } = this;
    if (faultFree === undefined) return this.neededFor(file).map(({ entry }) => entry.path);
    const same = faultFree.old.find(({ entry }) => entry.path === file.entry.path);
    if (same === undefined) return [file.entry.path];
    const outputs = faultFree.neededFor(same);
    const sourceOf = ({ changedAt }: Touched): Touched | undefined =>
      faultFree.removed.find(({ movedAt }) => changedAt <= movedAt);
    const hasOwnOutput = outputs.some((output) => sourceOf(output) === same);
    const isSkipped = (output: Touched): boolean => hasOwnOutput && isThere((sourceOf(output) ?? same).entry.path);
    return outputs.filter((output) => !isSkipped(output)).map(({ entry }) => this.pathOf(entry));
  }

  /**
   * Returns where this run leaves a file of the run with no fault. Its name may differ, as one with a time in it does,
   * but a file that is cut short cannot stand in for it.
   */
  private pathOf(whole: Entry): string {
    const mayStandIn = ({ entry }: Touched): boolean =>
      !this.faultFree?.versions.has(entry.path) &&
      (entry.size >= whole.size || (entry.size > 0 && !this.startsWith(whole, entry)));
    return (this.versions.has(whole.path) ? undefined : this.leftBehind.find(mayStandIn)?.entry.path) ?? whole.path;
  }

  /**
   * Returns the legal contents of a path from some step on. A file that is still to get its data is not whole, whatever
   * the marks say.
   */
  private versionsOf(path: string, since: number | undefined): LegalContent[] {
    const own = this.versions.get(path) ?? [];
    const isWhole = ({ entry, step }: LegalContent): boolean =>
      since === undefined || (step >= since && (entry.size > 0 || own.every((each) => each.step <= step)));
    // The steps of the run with no fault are not this run's, so all its versions count.
    return [...own.filter(isWhole), ...(this.faultFree?.versionsOf(path, since === undefined ? undefined : 0) ?? [])];
  }

  private inspect(state: State): CheckResult {
    const entries = byPath(state);
    const seen: Seen = [['marks', '']];
    const isSeen = new Set<string>();
    const look = (path: string, bytes = 0): Entry | undefined => {
      if (isSeen.size < isSeen.add(`${bytes} ${path}`).size)
        seen.push(['node', path], ['size', path], ['page', path, 0, bytes]);
      const entry = entries.get(path);
      return entry?.type === 'dir' ? undefined : entry;
    };
    const holdsVersion = (path: string, since?: number): boolean => {
      const entry = look(path, entries.get(path)?.size);
      return this.versionsOf(path, since).some((each) => hasSameContent(each.entry, entry));
    };
    const isLegal = (path: string, old: Entry): boolean => {
      const entry = look(path, Math.min(old.size, entries.get(path)?.size ?? 0));
      return entry !== undefined && (this.startsWith(entry, old) || holdsVersion(path));
    };
    const complaintOf = (file: Touched): string | false | undefined => {
      const { path } = file.entry;
      if (look(path) !== undefined)
        return (
          !isLegal(path, file.entry) &&
          `The content of a file from the setup is destroyed: ${path.slice(1)} holds neither its old content nor a new one.`
        );
      const moved = this.renamedTo(file);
      if (moved !== undefined && isLegal(moved, file.entry)) return false;
      const broken = this.pathsNeededFor(file, (other) => look(other) !== undefined).find(
        (each) => !holdsVersion(each, file.movedAt),
      );
      if (broken === undefined) return false;
      const how = entries.has(broken) ? 'is not whole' : 'does not exist yet';
      const why =
        broken === path
          ? 'its replacement is not there yet'
          : `${broken.slice(1)}, which the program leaves behind, ${how}`;
      return `A file from the setup is gone too early, since ${path.slice(1)} is missing while ${why}.`;
    };
    for (const file of this.old) {
      const message = complaintOf(file);
      if (message) return { complaint: { message }, seen, isExpensive: false };
    }
    return { complaint: undefined, seen, isExpensive: false };
  }
}
