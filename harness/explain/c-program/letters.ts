/** In a C program, each write is one letter many times over. This says what the recorded bytes would look like so. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import type { CallRecord } from '../../../engine/fs/calls.ts';
import { Provenance } from '../../../oracles/contract/listing.ts';
import type { Shown } from '../../../oracles/sync-contract/sync-contract.ts';
import { type Stretch, stretchesOf, type TreeNode } from '../../../oracles/tree.ts';

const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';

/** One letter cannot show that a write's bytes lie at the wrong offset. Only a pwrite says where they belong. */
function isInPlace({ call }: CallRecord, piece: Buffer, offset: number): boolean {
  if (call.op !== 'pwrite') return true;
  return offset >= call.offset && piece.equals(call.data.subarray(offset - call.offset).subarray(0, piece.length));
}

export class Letters {
  private readonly provenance: Provenance;
  /** By a write's bytes, since equal writes cannot be told apart afterwards. */
  private readonly letters = new Map<string, string>();

  constructor(records: readonly CallRecord[]) {
    this.provenance = new Provenance(records);
    for (const record of records) this.of(record);
  }

  /** With more writes than letters, two different contents can look alike. */
  get areDistinct(): boolean {
    return this.letters.size <= LETTERS.length;
  }

  of({ call }: CallRecord): string {
    if (!('data' in call)) return '';
    const key = Buffer.from(call.data).toString('latin1');
    if (!this.letters.has(key)) this.letters.set(key, LETTERS[this.letters.size % LETTERS.length]);
    return this.letters.get(key) as string;
  }

  /** As `print_runs` in the C program has it. Bytes that no call wrote there are "foreign", which it never prints. `start` is the offset of a read. */
  runsOf(size: number, stretches: readonly Stretch[], start = 0): string {
    const runs: { word: string; length: number }[] = [];
    let done = 0;
    const add = (word: string, length: number): void => {
      const last = runs.at(-1);
      if (last?.word === word) last.length += length;
      else if (length > 0) runs.push({ word, length });
      done += length;
    };
    for (const { offset, bytes } of stretches) {
      add('zeros', offset - done);
      while (done < offset + bytes.length) {
        const { owner, record, length } = this.provenance.ownerOf(bytes, done - offset, bytes.length);
        const piece = bytes.subarray(done - offset, done - offset + length);
        add(
          record && isInPlace(record, piece, start + done) ? this.of(record) : owner === 'zeros' ? owner : 'foreign',
          length,
        );
      }
    }
    add('zeros', size - done);
    return runs.map(({ word, length }) => ` ${length} ${word}`).join('');
  }

  /** As `look` has it. */
  linesOf({ tree: { root }, image }: Shown): string[] {
    return [`  / (${root.mode.toString(8)} ${root.uid}:${root.gid}) directory\n`, ...this.linesBelow(root, image, '')];
  }

  private linesBelow(folder: TreeNode, image: BlockReader, above: string): string[] {
    const entries = [...(folder.entries ?? [])].filter(([name]) => above !== '' || name !== 'lost+found');
    entries.sort(([left], [right]) => Buffer.compare(Buffer.from(left), Buffer.from(right)));
    return entries.flatMap(([name, node]) => {
      const { type, mode, uid, gid, links, size, target } = node;
      const start = `  ${above}/${name} (${mode.toString(8)} ${uid}:${gid})`;
      if (type === 'dir') return [`${start} directory\n`, ...this.linesBelow(node, image, `${above}/${name}`)];
      const content = type === 'symlink' ? ` symlink to ${target}` : this.runsOf(size, stretchesOf(node, image));
      return `${start}${links > 1 ? ` ${links} links,` : ''}${content || ' empty'}\n`;
    });
  }
}
