/** Lists the distinct contents that a workload's observed files can have after a crash. */

import { posix } from 'node:path';
import type { BlockReader } from '../../engine/disk/block.ts';
import { findNode, stretchesOf, type Tree, type TreeNode } from '../../oracles/tree.ts';
import { plural } from '../../reports/plain-text.ts';
import { type Crash, CrashSpace } from '../explore/crash-space.ts';
import { Explorer } from '../explore/explorer.ts';
import { IDLE_TIMING, systematicTimings } from '../record/timings.ts';
import { addResult, checkTrial, type TrialResult } from './check-trial.ts';
import { ContentWords } from './content-words.ts';
import { settled } from './settle-doubt.ts';
import { Trial } from './trial.ts';

/** A longer list helps nobody: n overwritten blocks alone give 2^n outcomes. */
const MAX_OUTCOMES = 1000;
/** Each atomic update costs two more runs of the whole workload. */
const MAX_OBSERVED_UPDATES = 500;

export interface Observed {
  /** The seed's own trial, or if only another timing or a part of its workload is shown to fail, that one. */
  readonly trial: Trial;
  /** Its figures cover every timing. */
  readonly result: TrialResult;
  /** Each has a description for each observed path. Undefined if the workload observes nothing. */
  readonly states: string[][] | undefined;
}

export interface ObserveOptions {
  /** Called before each timing. */
  readonly onTiming?: () => void;
  /** Sees each new outcome. The tree is undefined for a damaged file system. */
  readonly onOutcome?: (state: string[], tree: Tree | undefined, image: BlockReader, crash: () => Crash) => void;
}

/** As `checkTrial`. A workload that observes files is also checked, and observed, under every systematic timing. */
export function checkAndObserve(own: Trial, options: ObserveOptions = {}): Observed {
  const { trial: decided, result: first } = settled(own, checkTrial(own), options.onTiming);
  const { workload, schedule, settings } = own;
  if (!workload.observe?.length || decided !== own || first.sightings[0]?.stage === 'setup')
    return { trial: decided, result: first, states: undefined };

  const observer = new Observer(own, workload.observe, options);
  const result = { ...first };
  let trial = own;
  observer.observe(own, result);

  const idle = new Trial({ ...workload, timing: IDLE_TIMING }, schedule, settings);
  const { recording } = idle.run();
  const { handles } = recording;
  if (handles > MAX_OBSERVED_UPDATES)
    result.incomplete ??= `it has ${handles} atomic updates, and outcomes are listed for at most ${MAX_OBSERVED_UPDATES}`;
  for (const timing of systematicTimings(recording, settings)) {
    if (result.incomplete !== undefined) break;
    options.onTiming?.();
    const other = timing === IDLE_TIMING ? idle : new Trial({ ...workload, timing }, schedule, settings);
    if (result.sightings.length === 0) {
      const checked = checkTrial(other);
      addResult(result, checked);
      if (checked.sightings.length > 0) trial = other;
      if (checked.sightings[0]?.stage === 'setup') break;
    }
    observer.observe(other, result);
  }
  result.exhaustive &&= result.incomplete === undefined;
  // An example is a crash of one trial, and means nothing in another.
  if (trial !== own) result.staleExample = undefined;
  return { trial, result, states: [...observer.states.values()] };
}

export class Observer {
  readonly states = new Map<string, string[]>();
  /** An outcome was seen that the list has no room for. */
  private isFull = false;
  private readonly words: ContentWords;

  constructor(
    { workload }: Trial,
    private readonly paths: readonly string[],
    private readonly options: ObserveOptions,
  ) {
    this.words = new ContentWords(workload);
  }

  /** The contract leaves data blocks unread. This walk reads the observed ones, and so branches on their versions. */
  observe(trial: Trial, result: TrialResult): void {
    const { maxStates } = trial.settings.simulation;
    const { inspector, space } = trial.run();
    // An explorer keeps its choices in its space, so each needs its own.
    const explorer = new Explorer(new CrashSpace(space.trace, space.faults));
    const { leaves, end } = explorer.explore(maxStates - result.statesChecked, () => {
      const { replay, checked } = inspector.inspect(explorer);
      this.see(checked.tree, replay, () => explorer.stateAt(explorer.from));
      return this.isFull ? 'stop' : undefined;
    });
    result.statesChecked += leaves;
    this.noteIfFull(result);
    if (end !== 'exhausted')
      result.incomplete ??= `its outcomes need more than the ${plural(maxStates, 'checked state')} that --max-states allows`;
  }

  /** One recovered state. */
  see(tree: Tree | undefined, image: BlockReader, crash: () => Crash): void {
    const state = this.outcomeOf(tree, image);
    const key = JSON.stringify(state);
    if (this.states.has(key)) return;
    this.isFull = this.states.size >= MAX_OUTCOMES;
    if (this.isFull) return;
    this.states.set(key, state);
    this.options.onOutcome?.(state, tree, image, crash);
  }

  noteIfFull(result: TrialResult): void {
    if (this.isFull) result.incomplete ??= `the observed files have more than ${MAX_OUTCOMES} outcomes`;
  }

  outcomeOf(tree: Tree | undefined, image: BlockReader): string[] {
    return this.paths.map((path) =>
      tree === undefined ? 'damaged file system' : this.describe(findNode(tree.root, posix.join('/', path)), image),
    );
  }

  private describe(node: TreeNode | undefined, image: BlockReader): string {
    if (node === undefined) return 'missing';
    if (node.type === 'symlink') return `symlink to ${JSON.stringify(node.target)}`;
    if (node.entries === undefined) return this.words.describe(node.size, stretchesOf(node, image));
    return `directory of ${JSON.stringify([...node.entries.keys()].sort())}`;
  }
}
