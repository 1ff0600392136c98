/** The tree that Linux shows of a crashed disk, beside that of our own recovery. */
import type { BlockReader } from '../../engine/disk/block.ts';
import { locateJournal } from '../../engine/fs/recovery/locate-journal.ts';
import { recover } from '../../engine/fs/recovery/recover.ts';
import { fsck } from '../../oracles/fsck/fsck.ts';
import type { Shown } from '../../oracles/sync-contract/sync-contract.ts';
import { listPaths, stretchesOf } from '../../oracles/tree.ts';
import { plural } from '../../reports/plain-text.ts';
import type { LinuxMount } from '../../reports/report.generated.ts';
import type { Workload } from '../../workloads/workload.ts';
import type { Settings } from '../input/settings.ts';
import type { Listed } from '../record/linux/listing.ts';
import { ContentWords } from './content-words.ts';
import { DAMAGE_LIMIT } from './inspector.ts';

export interface CrashedDisk {
  readonly image: BlockReader;
  readonly settings: Settings;
  /** Whose bytes the files hold. */
  readonly workload?: Workload;
  /** Where powercut has no recovery of its own: what the kernel showed when the finding was made. */
  readonly shown?: Shown | undefined;
}

/** What a kernel made of it. */
export interface Listing {
  /** The error of a mount that failed. */
  readonly refusal?: string | undefined;
  readonly entries: readonly Listed[];
  readonly messages: string[];
}

export function compareTrees(disk: CrashedDisk, kernel: string, { refusal, entries, messages }: Listing): LinuxMount {
  const words = new ContentWords(disk.workload ?? { processes: [] });
  const byPath = (listed: readonly Listed[]): Map<string, Listed> => new Map(listed.map((each) => [each.path, each]));
  const [ours, linux] = [byPath(ownEntries(disk)), byPath(entries)];
  const rows = [...new Set([...ours.keys(), ...linux.keys()])].sort().map((path) => {
    const sides = [ours.get(path), linux.get(path)];
    let [mine, theirs] = sides.map((side) => side && describe(side, words));
    // Attributes are shown only where they alone differ.
    const attributes = sides.map((side) => attributesOf(side, disk.settings));
    if (mine === theirs && attributes[0] !== attributes[1])
      [mine, theirs] = attributes.map((each) => `${mine}, ${each}`);
    return { path, ours: mine, linux: theirs, differs: mine !== theirs };
  });
  return { kernel, refusal, agrees: refusal === undefined && rows.every(({ differs }) => !differs), messages, rows };
}

function ownRecovery({ image: crashed, settings }: CrashedDisk): Shown | undefined {
  const location = locateJournal(crashed);
  const { image } = recover(crashed, 'problem' in location ? undefined : location.log, settings.rules, false);
  const { tree } = fsck(image, DAMAGE_LIMIT);
  return tree && { tree, image };
}

function ownEntries(disk: CrashedDisk): Listed[] {
  const shown = disk.settings.kernelOnly ? disk.shown : ownRecovery(disk);
  if (shown === undefined) return [];
  const {
    tree: { root },
    image,
  } = shown;
  return [{ path: '/', node: root }, ...listPaths(root)].map(({ path, node }): Listed => {
    const { type } = node;
    if (type !== 'file' && type !== 'dir' && type !== 'symlink') return { path, problem: type };
    const stretches = type === 'file' ? stretchesOf(node, image) : undefined;
    return { path, stat: { ...node, type, sectors: 0 }, target: node.target, stretches };
  });
}

function describe({ stat, target, stretches, problem, special }: Listed, words: ContentWords): string {
  if (special !== undefined) return `unreadable: a ${special}`;
  const shown = problem === undefined ? [] : [`unreadable: ${problem}`];
  if (stat?.type === 'dir') shown.unshift('directory');
  else if (stat?.type === 'symlink') shown.unshift(`symlink to ${JSON.stringify(target ?? '')}`);
  else if (stat !== undefined)
    shown.unshift(stretches ? words.describe(stat.size, stretches) : plural(stat.size, 'byte'));
  if (stat !== undefined && stat.type !== 'dir' && stat.links !== 1) shown.push(plural(stat.links, 'link'));
  return shown.join(', ');
}

/** Linux stamps a file when it finishes its truncate, so the times of change are left out. */
function attributesOf(listed: Listed | undefined, { kernelOnly }: Settings): string {
  const { mode = 0, uid, gid, links, inode, atime } = listed?.stat ?? {};
  const stored = `mode ${mode.toString(8).padStart(4, '0')}, owner ${uid}:${gid}, ${links} links`;
  return kernelOnly ? stored : `inode ${inode}, ${stored}, atime ${atime}`;
}
