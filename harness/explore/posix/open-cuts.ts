/** What the choices of one crash state have settled so far about a model's log: the range of its cut, and of each tied part. */
import { invariant } from '../../../engine/sim/errors.ts';
import type { Presets } from '../program/presets.ts';
import type { Part, Version } from './parts.ts';

/** From `from` up to, but not including, `until`. */
interface Range {
  from: number;
  until: number;
}

export class OpenCuts {
  private readonly cuts: Range;
  /** Of the indexes of a part's versions. */
  private readonly bounds = new Map<Part<unknown>, Range>();

  constructor(
    least: number,
    private readonly updates: number,
    names: Presets['names'],
  ) {
    const wanted = names === 'kept' ? updates : names === 'lost' ? least : names;
    const clamped = (cut: number): number => Math.min(updates, Math.max(least, cut));
    this.cuts = { from: clamped(wanted ?? least), until: clamped(wanted ?? updates) + 1 };
  }

  /** Those of a part's versions, newest first, that some cut still allows. The first is one that the last cut does. */
  among<Held>(part: Part<Held>, versions: readonly Version<Held>[]): Version<Held>[] {
    const { from = 0, until = part.versions.length } = this.bounds.get(part) ?? {};
    const allowed = versions.filter((version) => {
      const cuts = this.cutsOf(version);
      const { tie, index, binds } = version;
      const isTieBroken =
        tie !== undefined && binds !== 'never' && (this.bounds.get(tie.part)?.until ?? tie.index + 1) <= tie.index;
      return cuts.from < cuts.until && from <= index && index < until && !isTieBroken;
    });
    invariant(allowed.length > 0, 'a part has no value at the cuts that are left');
    const first = Math.max(
      0,
      allowed.findIndex((version) => this.cutsOf(version).until === this.cuts.until),
    );
    return [allowed[first], ...allowed.filter((_, at) => at !== first)];
  }

  /** Leaves out each version for which an earlier one shows the same, and leaves at least as much open. */
  distinct<Held>(versions: readonly Version<Held>[], show: (value: Held) => unknown): Version<Held>[] {
    const hasTies = versions.some(({ tie }) => tie !== undefined);
    const byValue = new Map<unknown, Version<Held>[]>();
    return versions.filter((version) => {
      const [shown, own] = [show(version.value), this.cutsOf(version)];
      const alike = byValue.get(shown) ?? [];
      const isCovered = alike.some((other) => {
        const { from, until } = this.cutsOf(other);
        return from <= own.from && own.until <= until && (other.needs ?? 0) <= (version.needs ?? 0);
      });
      if (isCovered && !hasTies) return false;
      byValue.set(shown, [...alike, version]);
      return true;
    });
  }

  narrowTo(part: Part<unknown>, version: Version<unknown>): void {
    Object.assign(this.cuts, this.cutsOf(version));
    if (!part.isTied) return;
    const pending = [{ part, from: version.index, until: version.index + 1 }];
    for (const { part: each, from, until } of pending) {
      const { versions } = each;
      const known = this.bounds.get(each) ?? {
        from: versions[Math.min(from, versions.length - 1)].oldest,
        until: versions.length,
      };
      for (const { tie, binds, index } of versions.slice(Math.min(known.from + 1, from), from + 1))
        if (tie !== undefined && binds !== 'never' && (binds ? until === index + 1 : index > known.from))
          pending.push({ part: tie.part, from: tie.index, until: tie.part.versions.length });
      for (const { tie } of versions.slice(until, known.until))
        if (tie !== undefined && tie.part.versions[tie.index].binds === undefined)
          pending.push({ part: tie.part, from: 0, until: tie.index });
      this.bounds.set(each, { from: Math.max(known.from, from), until: Math.min(known.until, until) });
    }
  }

  private cutsOf({ from, until, looseAt }: Version<unknown>): Range {
    const isLoose = looseAt !== undefined && looseAt <= this.updates;
    return { from: Math.max(this.cuts.from, isLoose ? 0 : from), until: Math.min(this.cuts.until, until) };
  }
}
