/** Takes a scenario through setup and run, and on through what run leaves for later, to the end of its process. */
import type { Judge } from '../../../../reports/app-report.generated.ts';
import { HANGS, type Phase, type ThreadRequest, type Thrown } from '../protocol.ts';
import { judgeIn, load, onSuddenEnd } from './hooks.ts';
import { describeThrown } from './thrown.ts';
import { Timers } from './timers.ts';

export interface Stage {
  begin(phase: Phase): void;
  onJudge(judge: Judge | undefined): void;
  mark(name: unknown): void;
  /** Waits for the calls that are under way. */
  settle(): Promise<void>;
  hasMetFault(): boolean;
  /** The listeners of exit have run. */
  onExit?(): void;
  /** What follows would happen too late to be waited for. */
  onLate(): void;
  /** With `isBusy`, not all that run had begun came to an end. */
  end(thrown: Thrown | undefined, isBusy: boolean): void;
}

/** Node emits beforeExit again whenever its listeners have begun more work. */
const MOST_REVIVALS = 20;

/** Ends the scenario as Node would end a process, without ending the real one. */
class Life {
  hasReturned = false;
  private isExiting = false;
  private hasEnded = false;
  private readonly nodesOwn = process.listeners('exit');

  constructor(private readonly stage: Stage) {
    onSuddenEnd((thrown, exit) => (exit === undefined ? this.fail(thrown) : this.die(thrown, exit.code)));
  }

  /** For an error that nothing caught. Says whether the program's own handler took it. */
  onError(error: unknown): boolean {
    const isHandled = process.listenerCount('uncaughtException') > 1 && (this.hasReturned || this.stage.hasMetFault());
    try {
      if (isHandled) process.emit('uncaughtException', error as Error);
      else this.fail(describeThrown(error));
    } catch (again) {
      this.fail(describeThrown(again));
    }
    return isHandled;
  }

  die(thrown: Thrown, code: unknown): void {
    if (this.hasReturned || this.stage.hasMetFault()) this.exit(code);
    this.end(this.countsErrors ? thrown : undefined);
  }

  /** Some stores save only now. Packages hook into `emit` itself, so it is used, with Node's own listeners kept for the real exit. */
  exit(code: unknown): void {
    if (this.isExiting) return;
    this.isExiting = true;
    process.exitCode = Number(code ?? 0);
    for (const listener of this.nodesOwn) process.off('exit', listener);
    try {
      process.emit('exit', process.exitCode);
    } catch (error) {
      this.fail(describeThrown(error));
    }
    this.stage.onExit?.();
    process.removeAllListeners('exit');
    for (const listener of this.nodesOwn) process.on('exit', listener);
  }

  end(thrown: Thrown | undefined, isBusy = false): void {
    if (!this.hasEnded) this.stage.end(thrown, isBusy);
    this.hasEnded = true;
  }

  /** Once run has returned, an error is no failure of it: a watchdog that nobody stopped may throw. After a fault it is. */
  private get countsErrors(): boolean {
    return !this.hasReturned || this.stage.hasMetFault();
  }

  private fail(thrown: Thrown): void {
    if (this.countsErrors) this.die(thrown, 1);
  }
}

export async function setUpAndRun({ url, dir, waitMillis, mayFail }: ThreadRequest, stage: Stage): Promise<void> {
  const life = new Life(stage);
  const timers = new Timers((error) => life.onError(error));
  // An error that reaches no callback can leave a process with nothing to do, unless a later listener finds it some.
  const onDry = async (): Promise<void> => {
    if (!(await timers.beginsWork(() => {}))) life.die({ message: HANGS }, process.exitCode);
  };
  if (mayFail) process.on('beforeExit', onDry);
  try {
    stage.begin('import');
    const hooks = await load(url);
    stage.onJudge(judgeIn(hooks));
    stage.begin('setup');
    await hooks.setup?.({ dir });
    await stage.settle();
    stage.begin('run');
    await hooks.run?.({ dir, mark: stage.mark });
  } catch (error) {
    if (!life.onError(error)) return;
  }
  await stage.settle();
  process.off('beforeExit', onDry);
  life.hasReturned = true;
  const beforeExit = (): void => {
    try {
      process.emit('beforeExit', Number(process.exitCode ?? 0));
    } catch (error) {
      life.onError(error);
    }
  };
  let isIdle = await timers.fireWithin(waitMillis, waitMillis);
  for (let count = 0; count < MOST_REVIVALS && (await timers.beginsWork(beforeExit)); count++)
    isIdle &&= await timers.fireWithin(waitMillis, waitMillis);
  const hasLater = timers.arePending;
  process.removeAllListeners('beforeExit');
  life.exit(process.exitCode);
  // Promises that are settled still have their turn. Of a call that a listener of exit begins, no result is heard.
  await new Promise(process.nextTick);
  if (hasLater) stage.onLate();
  life.end(undefined, !(isIdle && (!hasLater || (await timers.fireWithin(Number.POSITIVE_INFINITY, waitMillis)))));
}
