/**
 * Gives states keys for the linearizability search. Each part of a state is spelled out once, and then known by a
 * number, so a key costs only what its state does not share with those before it.
 */
import { spellAttributes } from './attributes.ts';
import type { Chunk } from './content.ts';
import type { ModelNode, State } from './state.ts';
import type { Table } from './table.ts';

export class StateKeys {
  private readonly numbers = new Map<string, number>();
  private readonly known = new WeakMap<object, number>();

  of({ nodes, descriptors, unfinished }: State): string {
    const tree = this.numberTable(nodes, (node) => this.number(node, () => this.spellNode(node)));
    const open = this.numberTable(descriptors, (file) => `${file.node}@${file.offset}`);
    return `${tree} ${open} ${this.numberTable(unfinished, (progress) => Object.values(progress).join())}`;
  }

  private spellNode(node: ModelNode): string {
    const common = `${node.type} ${node.changed} ${node.dataChanged} ${node.links} ${spellAttributes(node.attributes)}`;
    if (node.type === 'symlink') return `${common} ${node.target}`;
    if (node.type === 'dir') return `${common} ${node.parent} ${this.numberTable(node.entries, (id) => id)}`;
    const chunks = node.content.chunks
      .entries()
      .filter(([, chunk]) => chunk.some((block) => block !== undefined))
      .map(([at, chunk]) => `${at}:${this.number(chunk, () => spellChunk(chunk))}`);
    const zeroed = this.numberTable(node.zeroed, (version) => version.id);
    const { size, truncations, truncatedTo, resize, delayedChange, settledSize, truncatedToZero, preallocated } = node;
    return `${common} ${size} ${truncations} ${truncatedTo} ${resize} ${delayedChange} ${settledSize} ${truncatedToZero} ${preallocated} ${zeroed} ${chunks.sort()}`;
  }

  private numberTable<V>(table: Table<number, V> | Table<string, V>, spell: (value: V) => string | number): number {
    return this.number(table, () => {
      if (table.branches !== undefined) return table.branches.map((branch) => this.numberTable(branch, spell)).join();
      // No name holds a slash or a zero byte.
      const entries = table.entries().map(([key, value]) => `${key}/${spell(value)}`);
      return entries.sort().join('\0');
    });
  }

  private number(part: object, spell: () => string): number {
    let number = this.known.get(part);
    if (number === undefined) {
      const text = spell();
      number = this.numbers.get(text) ?? this.numbers.size;
      this.numbers.set(text, number);
      this.known.set(part, number);
    }
    return number;
  }
}

function spellChunk(chunk: Chunk): string {
  const blocks = chunk.flatMap((block, at) =>
    block === undefined
      ? []
      : `${at}:${block.version.id}:${block.ordered.id}:${block.append?.oldSize}/${block.append?.resize}`,
  );
  return blocks.join();
}
