/**
 * Gives recovered states to the scenario's check. Starting it is the dearest thing here, so its calls and their results
 * are kept: a state that gives the same results to the same calls, with the same marks, gets the same verdict.
 */
import type { Call, Result } from '../../../engine/fs/calls.ts';
import { digest } from '../../digest.ts';
import type { Thrown } from '../../record/scenario/protocol.ts';
import type { Sandbox } from '../../record/scenario/sandbox.ts';
import { StateDisk } from './state-disk.ts';
import { keyOf, type Slot, type State, States } from './states.ts';

export interface Judgement {
  readonly thrown: Thrown | undefined;
  /** The verdict holds whatever the other slots hold. */
  readonly slotsRead: ReadonlySet<Slot>;
  readonly pathsUsed: ReadonlySet<string>;
}

/** What the check does once it has seen certain results: it makes a call, or it ends. */
interface Turn {
  call?: Call;
  end?: { thrown: Thrown | undefined };
  readonly next: Map<string, Turn>;
}

/** A check that makes more calls than this is not remembered. */
const MOST_CALLS = 100_000;

function fingerprint(value: Call | Result): string {
  return 'data' in value ? digest(JSON.stringify({ ...value, data: undefined }), value.data) : JSON.stringify(value);
}

export class Checker {
  readonly states: States;
  runs = 0;
  private readonly judged = new Map<string, Judgement>();
  private readonly beginnings = new Map<string, Turn>();

  constructor(private readonly sandbox: Sandbox) {
    this.states = new States(sandbox.dir);
  }

  async judge(state: State, marks: readonly string[]): Promise<Judgement> {
    const hasSymlinks = state.layout.entries.some(({ type }) => type === 'symlink');
    const given = digest(JSON.stringify([marks, hasSymlinks]));
    const key = given + keyOf(state);
    let judgement = this.judged.get(key);
    if (judgement !== undefined) return judgement;
    const first = this.beginnings.get(given) ?? { next: new Map() };
    this.beginnings.set(given, first);
    judgement = this.recall(first, state) ?? (await this.run(first, state, marks, hasSymlinks));
    this.judged.set(key, judgement);
    return judgement;
  }

  private recall(first: Turn, state: State): Judgement | undefined {
    if (first.call === undefined && first.end === undefined) return undefined;
    const disk = new StateDisk(this.states, state);
    let turn: Turn | undefined = first;
    while (turn?.call !== undefined) turn = turn.next.get(fingerprint(disk.call(turn.call)));
    return turn?.end && { thrown: turn.end.thrown, slotsRead: disk.slotsRead, pathsUsed: disk.pathsUsed };
  }

  private async run(first: Turn, state: State, marks: readonly string[], hasSymlinks: boolean): Promise<Judgement> {
    this.runs++;
    const disk = new StateDisk(this.states, state);
    let turn: Turn | undefined = first;
    let calls = 0;
    const call = (made: Call): Result => {
      const result = disk.call(made);
      // A check that makes random names, say, goes another way each time. Only its first way is kept.
      const hasStrayed = turn?.end !== undefined || (turn?.call && fingerprint(turn.call) !== fingerprint(made));
      if (turn === undefined || hasStrayed || ++calls > MOST_CALLS) turn = undefined;
      else {
        const seen = fingerprint(result);
        const next: Turn = turn.next.get(seen) ?? { next: new Map() };
        turn.call = made;
        turn.next.set(seen, next);
        turn = next;
      }
      return result;
    };
    const thrown = await this.sandbox.perform({ marks, hasSymlinks, hasSlowSyncs: false }, { call });
    if (turn !== undefined && turn.call === undefined) turn.end = { thrown };
    return { thrown, slotsRead: disk.slotsRead, pathsUsed: disk.pathsUsed };
  }
}
