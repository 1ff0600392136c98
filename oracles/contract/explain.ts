/** Puts a violation of the contract into words. This is slow, and runs only for failures. */
import type { BlockNumber, BlockReader } from '../../engine/disk/block.ts';
import type { CallRecord } from '../../engine/fs/calls.ts';
import { describeHistory, shorten } from '../describe-call.ts';
import type { Finding } from '../finding.ts';
import { type File, type NodeId, nodeOf } from '../model/state.ts';
import { listPaths, type Tree, type TreeNode } from '../tree.ts';
import type { BlockPair, Terms } from './block-rules.ts';
import type { ContractKind, CutSearch } from './cut-search.ts';
import type { Cut } from './linearizations.ts';
import { attributeDifferences, differences, modelRows, Provenance, type Row, recoveredRows } from './listing.ts';
import type { Match } from './matches.ts';

/** One recovered crash state. */
export interface RecoveredState {
  readonly tree: Tree;
  readonly image: BlockReader;
  readonly point: number;
}

export interface ContractFinding extends Finding {
  /** The block that holds the wrong bytes, if it comes down to one. */
  readonly block?: BlockNumber;
  /** The call whose result was wrong, or whose promise was broken. */
  readonly call?: CallRecord | undefined;
  /** The model's file that is wrong: at this byte, or with `isShort`, in that it ends there. */
  readonly place?: { readonly node: NodeId; readonly offset: number; readonly isShort?: boolean } | undefined;
}

type Details = Omit<ContractFinding, 'kind' | 'cause'>;

export interface NearestLegal {
  /** The index of the last call in its prefix. */
  readonly afterCall: number | undefined;
  readonly rows: Row[];
  /** How the recovered modes, owners and times differ from its own, a phrase for each path. */
  readonly attributes: ReadonlyMap<string, string>;
}

const MOST_DIFFERENCES = 3;
/** Content is traced for only this many of the cuts that are nearest in shape. */
const MOST_CANDIDATES = 8;

function pathOf({ root }: Tree, file: TreeNode): string {
  return shorten(listPaths(root).find(({ node }) => node === file)?.path ?? '');
}

export class Explainer {
  private readonly provenance: Provenance;

  constructor(
    private readonly searchAt: (point: number) => CutSearch,
    private readonly history: readonly CallRecord[],
    private readonly terms: Terms,
  ) {
    this.provenance = new Provenance(history);
  }

  explain(kind: ContractKind, state: RecoveredState): ContractFinding {
    if (kind === 'not-linearizable') {
      const message = `No prefix of the calls gives the recovered tree. Against the nearest: ${this.differencesOf(state)}.`;
      return { kind, cause: 'tree matches no prefix', message };
    }
    const unsynced = { ...this.terms, syncs: false };
    const ranked = this.searchAt(state.point)
      .liveAt(state.tree, state.point, unsynced)
      .map((match) => ({ match, wrong: this.wrongSlots(match, state, unsynced) }))
      .reverse()
      .sort((left, right) => left.wrong.length - right.wrong.length);
    const [{ match, wrong }] = ranked;
    if (kind === 'stale-data') return { kind, cause: 'wrong bytes', ...this.describeSlot(match, wrong[0], state) };

    const live = this.searchAt(state.point).liveAt(state.tree, state.point, this.terms);
    const held = ranked.find((other) => other.wrong.length === 0 && live.includes(other.match))?.match;
    const { linearizations } = this.searchAt(state.point);
    if (held === undefined) {
      const { sync, overdue, until } = linearizations.cutDeadline(match.cut);
      if (overdue !== undefined && until <= state.point) {
        const message = `${this.promiser(overdue)} had returned more than a commit interval earlier, and the disk had had time, but ${this.differencesOf(state)}.`;
        return { kind, cause: 'commit overdue', message };
      }
      const short = until > state.point ? this.shortFile(match, state) : undefined;
      if (short !== undefined) return { kind, cause: 'synced change undone', ...short };
      const message = `${this.promiser(until <= state.point ? sync : undefined)} had returned, but ${this.differencesOf(state)}.`;
      return { kind, cause: 'synced change undone', message };
    }
    const [slot] = this.wrongSlots(held, state, this.terms);
    const { message, ...where } = this.describeSlot(held, slot, state, 'newest');
    return { kind, cause: 'synced data lost', ...where, message: `A sync of the file had returned, but ${message}` };
  }

  recoveredRows({ tree, image }: RecoveredState): Row[] {
    return recoveredRows(tree.root, image, this.provenance);
  }

  /** The legal tree that differs least from a recovered one; without one, the latest. */
  nearestLegal(point: number, state: RecoveredState | undefined): NearestLegal {
    const { linearizations } = this.searchAt(point);
    const legal = linearizations.cuts
      .filter((cut) => cut.from <= point && point < linearizations.cutDeadline(cut).until)
      .reverse();
    const rank = (cuts: Cut[], provenance: Provenance | undefined): Cut[] => {
      if (state === undefined) return cuts;
      const recovered = recoveredRows(state.tree.root, state.image, provenance);
      return cuts
        .map((cut) => ({
          cut,
          distance: differences(recovered, modelRows(cut.point.state, provenance)).length,
          wrongAttributes: attributeDifferences(state.tree.root, cut.point.state).size,
        }))
        .sort((left, right) => left.distance - right.distance || left.wrongAttributes - right.wrongAttributes)
        .map(({ cut }) => cut);
    };
    const [nearest] = rank(rank(legal, undefined).slice(0, MOST_CANDIDATES), this.provenance);
    return {
      afterCall: nearest.last?.index,
      rows: modelRows(nearest.point.state, this.provenance),
      attributes: state ? attributeDifferences(state.tree.root, nearest.point.state) : new Map(),
    };
  }

  /** With delalloc, a size can be all that a sync lost. */
  private shortFile({ cut, files, ids }: Match, { tree, point }: RecoveredState): Details | undefined {
    const { linearizations } = this.searchAt(point);
    for (const [ordinal, file] of files.entries()) {
      const id = ids[ordinal];
      const { until, sync } = linearizations.sizeDeadline(id, nodeOf<File>(cut.point.state, id), file.size);
      if (until > point) continue;
      const how = linearizations.largerSizeDeadline(id, file.size).sync === sync ? 'less than' : 'not what';
      const message = `${this.promiser(sync)} had returned, but ${pathOf(tree, file)} has a size of ${file.size}, which is ${how} it promised.`;
      return { message, call: sync, place: { node: id, offset: file.size, isShort: true } };
    }
    return undefined;
  }

  private promiser(sync: CallRecord | undefined): string {
    return sync === undefined ? 'A sync' : `Call ${sync.index + 1} (${describeHistory(this.history)[sync.index]})`;
  }

  private differencesOf(state: RecoveredState): string {
    const { rows, attributes } = this.nearestLegal(state.point, state);
    // Almost any other difference moves some time too.
    const others = differences(this.recoveredRows(state), rows);
    const phrases =
      others.length > 0 ? others : [...attributes].map(([path, wrong]) => `${shorten(path)} has ${wrong}`);
    const more = phrases.length > MOST_DIFFERENCES ? `; and ${phrases.length - MOST_DIFFERENCES} more` : '';
    return phrases.length === 0
      ? 'a file is shorter or older, or its links or its preallocated blocks differ'
      : phrases.slice(0, MOST_DIFFERENCES).join('; ') + more;
  }

  private wrongSlots(match: Match, { image, point }: RecoveredState, terms: Terms): BlockPair[] {
    return this.searchAt(point)
      .slotsOf(match)
      .filter((slot) => {
        const data = slot.home === 0 ? undefined : image.read(slot.home);
        return this.searchAt(point).rules.legalUntil(slot, data, point, terms) <= point;
      });
  }

  private describeSlot(match: Match, slot: BlockPair, state: RecoveredState, against?: 'newest'): Details {
    const path = pathOf(state.tree, match.files[slot.ordinal]);
    const hole = new Uint8Array(state.image.blockSize);
    const found = slot.home === 0 ? hole : state.image.read(slot.home).bytes;
    const firstDifference = (bytes: Uint8Array): number =>
      found.subarray(0, slot.length).findIndex((byte, at) => byte !== bytes[at]);
    let version = slot.expected?.version ?? (against && slot.file.zeroed.get(slot.index));
    // The block may be right for the cut, and older than what the sync saw.
    while (against === 'newest' && version !== undefined && firstDifference(version.bytes) < 0) {
      version = this.searchAt(state.point).linearizations.successorsOf(version)?.[0];
    }
    const expected = version?.bytes ?? hole;
    const at = Math.max(0, firstDifference(expected));
    const holder = this.provenance.ownerOf(found, at, slot.length);
    const wanted = this.provenance.ownerOf(expected, at, slot.length);
    const start = slot.index * state.image.blockSize + at;
    const range = `bytes ${start}-${start + Math.min(holder.length, wanted.length) - 1}`;
    const message = `${path} ${range} hold ${holder.owner}. Expected ${wanted.owner}.`;
    return { message, ...(slot.home !== 0 && { block: slot.home }), place: { node: slot.id, offset: start } };
  }
}
