/** A seed's pipeline, taken apart so that each stage can be timed. */
import { replayJournal } from '../../../engine/fs/recovery/recover.ts';
import { invariant } from '../../../engine/sim/errors.ts';
import { Contract } from '../../../oracles/contract/contract.ts';
import { CrashSpace } from '../../explore/crash-space.ts';
import { Explorer } from '../../explore/explorer.ts';
import type { Settings } from '../../input/settings.ts';
import { checkReplayed, familyOf } from '../../judge/inspector.ts';
import { ReadMemo } from '../../judge/read-memo.ts';
import { trialOf } from '../../judge/trial.ts';
import { logOf } from '../../record/base-image.ts';

export class StageTimes {
  readonly millis = { generate: 0, execute: 0, explore: 0, recover: 0, fsck: 0, model: 0 };
  /** Of that, the time spent on single states. */
  statesMillis = 0;
  states = 0;
  seeds = 0;
  private mark = 0;

  constructor(
    private readonly settings: Settings,
    private readonly useMemo: boolean,
  ) {}

  /** The first mount of one seed. Its blocks are new, so nothing has been parsed from them yet. */
  runSeed(seed: number): void {
    const { settings } = this;
    this.mark = performance.now();
    const trial = trialOf(settings, undefined, seed);
    this.charge('generate');
    const base = trial.base();
    const { trace, history, hint } = trial.record(base.image);
    this.charge('execute');
    const contract = new Contract({ ...base, history, hint }, { ...settings.format, ...settings.mount, torn: false });
    this.charge('model');
    const explorer = new Explorer(new CrashSpace(trace, settings.faults));
    const memo = new ReadMemo(checkReplayed);
    const log = logOf(base.image);
    this.charge('explore');
    const started = this.mark;
    const { leaves } = explorer.explore(Number.POSITIVE_INFINITY, () => {
      this.charge('explore');
      const replay = replayJournal(explorer, log, settings.rules);
      this.charge('recover');
      const { tree } = this.useMemo ? memo.get(replay) : checkReplayed(replay);
      this.charge('fsck');
      invariant(
        tree && contract.check(tree, familyOf(explorer, replay), () => true).violations.length === 0,
        'a benchmark seed failed',
      );
      this.charge('model');
      return undefined;
    });
    this.statesMillis += this.mark - started;
    explorer.countCovered();
    this.charge('explore');
    this.states += leaves;
    this.seeds++;
  }

  private charge(stage: keyof StageTimes['millis']): void {
    const now = performance.now();
    this.millis[stage] += now - this.mark;
    this.mark = now;
  }
}
