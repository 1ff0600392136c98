/** In a C program, each write is one letter many times over. This says what the recorded bytes would look like so. */
import type { BlockReader } from '../../../engine/disk/block.ts';
import type { CallRecord } from '../../../engine/fs/calls.ts';
import { Provenance } from '../../../oracles/contract/listing.ts';
import { type Stretch, stretchesOf, type TreeNode } from '../../../oracles/tree.ts';

const LETTERS = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';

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

  /** As `print_runs` in the C program has it. Bytes that no call wrote are "foreign", which it never prints. */
  runsOf(size: number, stretches: readonly Stretch[]): string {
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
        add(record ? this.of(record) : owner === 'zeros' ? owner : 'foreign', length);
      }
    }
    add('zeros', size - done);
    return runs.map(({ word, length }) => ` ${length} ${word}`).join('');
  }

  /** As `print_tree` has it. */
  linesOf(folder: TreeNode, image: BlockReader, above = ''): string[] {
    const entries = [...(folder.entries ?? [])].filter(([name]) => above !== '' || name !== 'lost+found');
    entries.sort(([left], [right]) => Buffer.compare(Buffer.from(left), Buffer.from(right)));
    return entries.flatMap(([name, node]) => {
      const { type, mode, uid, gid, links, size, target } = node;
      const start = `  ${above}/${name} (${mode.toString(8)} ${uid}:${gid})`;
      if (type === 'dir') return [`${start} directory\n`, ...this.linesOf(node, image, `${above}/${name}`)];
      const content = type === 'symlink' ? ` symlink to ${target}` : this.runsOf(size, stretchesOf(node, image));
      return `${start}${links > 1 ? ` ${links} links,` : ''}${content || ' empty'}\n`;
    });
  }
}
