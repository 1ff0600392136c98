/**
 * The model for a real kernel's history. Linux takes apart calls that the simulated kernel makes in one step, and
 * another call or a commit can fall in between. Each extra step here was seen on Linux 6.1, or follows from one that was.
 * A history that the plain model allows is allowed here too.
 */
import type { CallRecord } from '../../../engine/fs/calls.ts';
import { withAnyTimes } from '../attributes.ts';
import type { VersionStore } from '../content.ts';
import { type Effect, effectOf, type ModelOptions, returns, type Scene } from '../effect.ts';
import { descriptor, matches, ReferenceModel } from '../reference-model.ts';
import type { LinuxProgress, NodeId, State } from '../state.ts';
import type { Trail } from '../walk.ts';
import { fallocateAsLinux, withUnwrittenMarked } from './fallocate.ts';
import { afterFailedPage, readPage } from './files.ts';
import { Overlaps } from './overlaps.ts';
import { progressOf, withProgress } from './progress.ts';
import { stampDue, withStampApart } from './stamps.ts';

/** Past so many, a path's lookups share a step. Only a chain of symlinks gets that far. */
const SINGLE_LOOKUPS = 6;

class Lookups implements Trail {
  /** Those that the call has yet to make, as they would go now. */
  readonly ahead: NodeId[] = [];
  private recalled = 0;

  constructor(private readonly found: LinuxProgress['found']) {}

  recall(now: NodeId | undefined): NodeId | undefined {
    if (this.recalled < this.found.length) return this.found[this.recalled++];
    if (now !== undefined) this.ahead.push(now);
    return now;
  }
}

export class LinuxModel extends ReferenceModel {
  private readonly overlaps: Overlaps;

  constructor(initial: State, options: ModelOptions, versions: VersionStore, history: readonly CallRecord[]) {
    super(withUnwrittenMarked(initial, versions, options.blockSize), options, versions);
    this.overlaps = new Overlaps(history);
  }

  override predict(state: State, record: CallRecord): Effect | undefined {
    const progress = progressOf(state, record);
    const { found } = progress;
    // Each name of a path is looked up by itself, and the call then acts on what it found, wherever that is by now.
    const lookups = this.overlaps.withRemoval(record) ? new Lookups(found) : undefined;
    const scene = this.sceneOf(state, record, lookups);
    const effect = progress.stamp === 'due' ? stampDue(scene) : this.act(scene);
    if (lookups !== undefined && lookups.ahead.length > 0) {
      const more = found.length < SINGLE_LOOKUPS ? lookups.ahead.slice(0, 1) : lookups.ahead;
      return effectOf(withProgress(state, record, { ...progress, found: [...found, ...more] }), false);
    }
    const apart = effect && progress.stamp === 'none' ? withStampApart(scene, effect) : effect;
    return apart?.finished ? { ...apart, state: withProgress(apart.state, record, undefined) } : apart;
  }

  private act(scene: Scene): Effect | undefined {
    const { record } = scene;
    const { call, result } = record;
    const open = 'fd' in call ? descriptor(scene, call.fd) : undefined;
    if (call.op === 'fallocate' && open !== undefined) {
      return fallocateAsLinux(scene, open, call, () => {
        this.hasGuessed = true;
      });
    }
    const effect = this.next(scene);
    if ('data' in call && open !== undefined && effect?.refused !== undefined)
      return afterFailedPage(scene, open, call, effect);
    const expected = effect?.result;
    if (typeof expected !== 'object') return effect;
    const { kernelOnly } = this.options;
    const isBesideChange = this.overlaps.withChange(record);
    if ((call.op === 'read' || call.op === 'pread') && open !== undefined && isBesideChange) {
      const effects = this.visibleStates(scene).map((seen) => readPage(scene, open, call, seen));
      return effects.find((each) => each.result === undefined || matches(each.result, result)) ?? effects[0];
    }
    // btrfs lists only the names that are older than the open, and a rename makes a name new.
    if ('names' in expected && result.kind === 'names' && isBesideChange && kernelOnly === 'btrfs')
      return returns(scene.state, { names: expected.names.filter((name) => result.names.includes(name)) });
    if (!('attributes' in expected) || result.kind !== 'stat' || !(isBesideChange || kernelOnly)) return effect;
    // stat takes no lock, so it can see a link count or a time from the middle of another call. btrfs counts no subdirectory.
    const { links } = isBesideChange || (kernelOnly === 'btrfs' && expected.type === 'dir') ? result.stat : expected;
    const attributes = withAnyTimes(expected.attributes);
    const hasSize = (state: State): boolean => {
      const seen = this.next({ ...scene, state })?.result;
      return typeof seen === 'object' && 'attributes' in seen && seen.size === result.stat.size;
    };
    const size = this.visibleStates(scene).some(hasSize) ? result.stat.size : expected.size;
    return returns(scene.state, { ...expected, size, links, leastSectors: 0, attributes });
  }

  /**
   * What a call that takes no lock can see: the state, or the next page of a write beside it. That page and its size are in
   * memory before the journal has them, and so a later sync need not store them while the write is still under way.
   */
  private visibleStates({ state, record }: Scene): State[] {
    const writes = this.overlaps.writesBeside(record);
    return [state, ...writes.flatMap((write) => this.next(this.sceneOf(state, write, undefined))?.state ?? [])];
  }
}
