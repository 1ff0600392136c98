/** A file's content in words. Different contents get different words, and no schedule changes them. */

import { isUtf8 } from 'node:buffer';
import type { Stretch } from '../../oracles/tree.ts';
import { grouped, plural } from '../../reports/plain-text.ts';
import { type Action, IDENTITY_PERIOD_BYTES, identityOf, toActions, type Workload } from '../../workloads/workload.ts';
import { digest } from '../digest.ts';
import { IDS_PER_MOUNT } from './trial.ts';

interface Source {
  readonly name: string;
  readonly data: Uint8Array;
}

const WORD_BYTES = 4;
/** So many equal characters are counted, not spelt out. */
const SHORTEST_REPEAT = 16;
const LONGEST_TEXT = 120;
const MOST_PHRASES = 12;

export class ContentWords {
  /** The writes that carry identifying bytes, by id. */
  private readonly sources = new Map<number, Source>();

  constructor({ setup = [], processes }: Workload) {
    const add = (actions: readonly Action[], label: string): void => {
      const calls = actions.filter((each) => typeof each === 'object').filter(({ op }) => op !== 'preempt');
      for (const [index, action] of calls.entries()) {
        const identity = 'data' in action ? identityOf(action.data, 0) : undefined;
        if (identity && 'data' in action)
          this.sources.set(identity.id, { name: `${label} call ${index + 1}`, data: action.data });
      }
    };
    add(toActions([setup], 0)[0], 'set-up');
    for (const [process, actions] of toActions(processes, IDS_PER_MOUNT).entries()) add(actions, `p${process}`);
  }

  describe(size: number, stretches: readonly Stretch[]): string {
    const phrases: string[] = [];
    let described = 0;
    const zerosUpTo = (end: number): void => {
      if (end > described) phrases.push(plural(end - described, 'zero'));
    };
    for (const stretch of stretches) {
      for (let at = 0; at < stretch.bytes.length; ) {
        if (stretch.bytes[at] === 0) {
          at++;
          continue;
        }
        const { length, phrase } =
          this.written(stretch, at) ?? repeated(stretch.bytes, at) ?? this.literal(stretch, at);
        zerosUpTo(stretch.offset + at);
        phrases.push(phrase);
        at += length;
        described = stretch.offset + at;
      }
    }
    zerosUpTo(size);
    if (phrases.length <= MOST_PHRASES) return phrases.join(' + ') || 'empty';
    return `${phrases.slice(0, MOST_PHRASES).join(' + ')} + … (${plural(size, 'byte')} in all, ${hashWords(phrases.join())})`;
  }

  /** Identifying bytes. An overwrite may have cut their first word. */
  private written({ offset, bytes }: Stretch, at: number): Phrase | undefined {
    for (let cut = 0; cut < WORD_BYTES; cut++) {
      const identity = identityOf(bytes, at + cut);
      const source = identity && this.sources.get(identity.id);
      if (identity === undefined || source === undefined) continue;
      // The bytes of a long write repeat. Of the places that fit, take the one that is nearest to the file offset.
      const place = identity.place - cut;
      const laps = Math.floor((Math.min(offset + at, source.data.length - 1) - place) / IDENTITY_PERIOD_BYTES);
      const start = place + Math.max(0, laps) * IDENTITY_PERIOD_BYTES;
      let length = 0;
      while (at + length < bytes.length && bytes[at + length] === source.data[start + length]) length++;
      if (length < cut + WORD_BYTES) continue;
      const from = start === 0 ? '' : ` from byte ${grouped(start)}`;
      return { length, phrase: `${plural(length, 'byte')} of ${source.name}${from}` };
    }
    return undefined;
  }

  private literal(stretch: Stretch, at: number): Phrase {
    const { bytes } = stretch;
    let end = at + 1;
    while (end < bytes.length && bytes[end] !== 0 && !repeated(bytes, end) && !this.written(stretch, end)) end++;
    const piece = bytes.subarray(at, end);
    const { length } = piece;
    if (!isUtf8(piece))
      return {
        length,
        phrase: length <= 8 ? `0x${piece.toString('hex')}` : `${length} other bytes (${hashWords(piece)})`,
      };
    const text = piece.toString();
    if (text.length <= LONGEST_TEXT) return { length, phrase: JSON.stringify(text) };
    const start = JSON.stringify(text.slice(0, LONGEST_TEXT / 3));
    return { length, phrase: `${start}… (${plural(length, 'byte')}, ${hashWords(piece)})` };
  }
}

interface Phrase {
  readonly length: number;
  readonly phrase: string;
}

function repeated(bytes: Buffer, at: number): Phrase | undefined {
  let length = 1;
  while (bytes[at + length] === bytes[at]) length++;
  if (length < SHORTEST_REPEAT || bytes[at] >= 0x80) return undefined;
  return { length, phrase: `${grouped(length)} × ${JSON.stringify(String.fromCharCode(bytes[at]))}` };
}

function hashWords(content: string | Uint8Array): string {
  return `sha256 ${digest(content).slice(0, 12)}`;
}
