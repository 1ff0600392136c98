/** Recovers crash states of one trace and runs fsck on them. It needs no history, so it serves real traces too. */
import { type BlockNumber, type BlockReader, sameBytes } from '../../engine/disk/block.ts';
import type { Image } from '../../engine/disk/image.ts';
import type { Trace } from '../../engine/disk/trace.ts';
import type { BadSuperblock } from '../../engine/fs/geometry.ts';
import { type JournalLocation, locateJournal } from '../../engine/fs/recovery/locate-journal.ts';
import { cleanOrphans } from '../../engine/fs/recovery/orphan-cleanup.ts';
import { homeContent, Replay } from '../../engine/journal/replay.ts';
import type { Rules } from '../../engine/journal/rules.ts';
import type { Family, Possibility } from '../../oracles/contract/judge.ts';
import type { Finding } from '../../oracles/finding.ts';
import { fsck } from '../../oracles/fsck/fsck.ts';
import type { Tree } from '../../oracles/tree.ts';
import type { Explorer } from './explorer.ts';
import { ReadMemo } from './read-memo.ts';
import type { Option } from './timeline.ts';

/** A recovered image, as fsck sees it. It says nothing of the contract, which depends on the crash point. */
export type Checked = { readonly orphans: number } & (
  | { readonly finding: Finding; readonly tree?: undefined }
  | { readonly finding?: undefined; readonly tree: Tree }
);

export interface Inspection {
  /** Also the image to read file content from: orphan cleanup changes none. */
  readonly replay: Replay;
  readonly checked: Checked;
}

export function checkReplayed(replayed: BlockReader): Checked {
  const cleanup = cleanOrphans(replayed);
  const orphans = cleanup.orphans.length;
  if (cleanup.problem !== undefined)
    return { orphans, finding: { kind: 'corrupt', cause: 'orphan list', message: cleanup.problem } };
  const { damage, tree } = fsck(cleanup.image);
  return damage.length > 0 || tree === undefined ? { orphans, finding: damage[0] } : { orphans, tree };
}

const locations = new WeakMap<BlockReader, JournalLocation | BadSuperblock>();

/** For an image that will not change. */
export function journalOf(base: BlockReader): JournalLocation | BadSuperblock {
  const location = locations.get(base) ?? locateJournal(base);
  locations.set(base, location);
  return location;
}

export class Inspector {
  readonly memo = new ReadMemo(checkReplayed);
  /** Set if no write can move the journal. Looking for it in each state would branch on blocks that replay overwrites. */
  private readonly fixedJournal: JournalLocation | undefined;

  constructor(
    trace: Trace,
    private readonly rules: Rules,
  ) {
    const location = journalOf(trace.base);
    const isFixed =
      !('problem' in location) &&
      location.evidence.every(({ block, start, end }) =>
        trace.writes.every(
          (write) => write.block !== block || sameBytes(write.data.bytes, trace.base.read(block).bytes, start, end),
        ),
      );
    this.fixedJournal = isFixed ? location : undefined;
  }

  inspect(crashed: Image): Inspection {
    const location = this.fixedJournal ?? locateJournal(crashed);
    const replay = new Replay(crashed, 'problem' in location ? undefined : location.log, this.rules);
    const problem = 'problem' in location ? location.problem : replay.scan.problem;
    if (problem === undefined) return { replay, checked: this.memo.get(replay) };
    const cause = replay.skippedCopies
      ? 'half a transaction'
      : replay.scan.rejected
        ? 'journal checksum'
        : 'unusable journal';
    return { replay, checked: { orphans: 0, finding: { kind: 'recovery-failed', cause, message: problem } } };
  }
}

/** An option of the explorer, except for a block that the trace never writes. */
export type LeafPossibility = Possibility & Partial<Option>;

/** The recovered content of the explorer's current leaf. Its blocks are listed, not chosen. */
export function familyOf(explorer: Explorer, replay: Replay): Family<LeafPossibility> {
  const { from, until } = explorer;
  const possibilities = (home: BlockNumber): readonly LeafPossibility[] => {
    const binding = replay.bindings.get(home);
    const source = binding?.source ?? home;
    const options = explorer.optionsOf(source) ?? [{ data: explorer.read(source), from, until }];
    return binding?.tag.escaped
      ? options.map((option) => ({ ...option, data: homeContent(binding, option.data) }))
      : options;
  };
  return { from, until, possibilities };
}

/** The explorer's options behind a family's possibilities. */
export function optionsBehind(picks: Iterable<LeafPossibility>): Option[] {
  return [...picks].filter((pick): pick is Option => pick.timeline !== undefined);
}

/** The family of one recovered state. */
export function singleState(recovered: BlockReader, point: number): Family {
  const window = { from: point, until: point + 1 };
  return { ...window, possibilities: (block) => [{ ...window, data: recovered.read(block) }] };
}
