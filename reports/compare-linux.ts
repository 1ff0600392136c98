/** What a comparison says about real Linux: the commands that give its rows, as plain text. */
import { fullNameOf, nameOf } from './compare-figures.ts';
import type { Cell, LinuxRecipe } from './compare-result.generated.ts';

export const LINUX_TITLE = 'On real Linux: the commands that give each row. Add your device, and a folder to mount on.';

export const RECIPE_HEADER = ['row', 'make it', 'mount it'];

const VERDICTS: Record<LinuxRecipe['status'], string> = {
  mounts: '',
  nearest: 'Nearest match: ',
  refused: 'Refused: ',
  none: '',
};

export interface RecipeRow {
  /** Such as "v1 journal, barriers or lying". */
  readonly name: string;
  /** Both commands are empty where Linux has nothing like the row. */
  readonly mke2fs: string;
  readonly mount: string;
  readonly remark: string;
}

/** Rows that differ only in their disk are listed once. Comparisons saved before there were recipes give none. */
export function recipeRows(cells: readonly Cell[]): RecipeRow[] {
  const rows = new Map<string, RecipeRow>();
  for (const cell of cells) {
    if (cell.linux === undefined) continue;
    const { status, mke2fs = '', mount = '', note } = cell.linux;
    const key = JSON.stringify([nameOf(cell), cell.linux]);
    const known = rows.get(key);
    const name = known ? `${known.name} or ${cell.condition}` : fullNameOf(cell);
    rows.set(key, { name, mke2fs, mount, remark: note === undefined ? '' : VERDICTS[status] + note });
  }
  const all = [...rows.values()];
  // One file system after another, and last the rows that have none.
  const order = [...new Set(all.map(({ mke2fs }) => mke2fs).filter(Boolean)), ''];
  return order.flatMap((command) => all.filter(({ mke2fs }) => mke2fs === command));
}

/** Facts about Linux, whatever was measured. */
export function linuxNotes(cells: readonly Cell[]): string[] {
  const hasOwnDisk = cells.some(
    ({ config }) => config.disk !== 'honest' || config.torn || config.cacheBlocks !== undefined,
  );
  return [
    'A default ext4 has metadata_csum, which turns the journal checksum on and makes it v3, with async commit too. No mount option gives v1 there.',
    'For v1, use ext3, or "mke2fs -t ext4 -O ^metadata_csum", which powercut does not simulate.',
    'Linux refuses data=journal with an explicit delalloc, and "mount -t ext3" refuses delalloc and the checksum options.',
    ...(hasOwnDisk
      ? ['Whether a disk lies, how much it caches and how it tears are not options of either command.']
      : []),
  ];
}
