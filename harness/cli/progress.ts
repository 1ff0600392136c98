/** Progress on standard error: a bar on a terminal, and a plain line now and then in a log. */
import { SingleBar } from 'cli-progress';
import { grouped } from '../../reports/plain-text.ts';
import type { Progress } from '../campaign/campaign.ts';

const PLAIN_LINE_MILLIS = 10_000;
const BAR_WIDTH = 24;

function clock(seconds: number): string {
  const whole = Math.ceil(seconds);
  if (whole < 60) return `${whole}s`;
  return whole < 3600
    ? `${Math.floor(whole / 60)}m${whole % 60}s`
    : `${Math.floor(whole / 3600)}h${Math.floor((whole % 3600) / 60)}m`;
}

export class ProgressDisplay {
  private readonly started = performance.now();
  private bar: SingleBar | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;
  private latest: Progress | undefined = undefined;
  /** What a resumed run had done before. */
  private doneAtStart = 0;

  /** `limitMillis` is the run's time limit, if it has one. */
  constructor(
    private readonly noun = 'seeds',
    private readonly limitMillis = Number.POSITIVE_INFINITY,
  ) {}

  readonly update = (progress: Progress): void => {
    const isFirst = this.latest === undefined;
    this.latest = progress;
    if (!isFirst) return;
    this.doneAtStart = progress.done;
    if (process.stderr.isTTY && !process.env.CI && process.env.TERM !== 'dumb') {
      this.bar = new SingleBar({
        format: () => this.line(),
        stream: process.stderr,
        clearOnComplete: true,
        linewrap: true,
        gracefulExit: false,
      });
      this.bar.start(1, 0);
    } else {
      this.timer = setInterval(() => process.stderr.write(`${this.line()}\n`), PLAIN_LINE_MILLIS);
    }
  };

  readonly stop = (): void => {
    this.bar?.stop();
    clearInterval(this.timer);
    if (this.timer !== undefined && (this.latest?.total ?? 2) > 1) process.stderr.write(`${this.line(true)}\n`);
    this.bar = undefined;
    this.timer = undefined;
  };

  private line(isLast = false): string {
    const { done = 0, total, failing = 0 } = this.latest ?? {};
    const seconds = (performance.now() - this.started) / 1000;
    const rate = (done - this.doneAtStart) / seconds;
    const left = Math.min(
      this.limitMillis / 1000 - seconds,
      total === undefined ? Number.POSITIVE_INFINITY : (total - done) / rate,
    );
    const share = total === undefined ? (seconds * 1000) / this.limitMillis : total === 0 ? 1 : done / total;
    const parts = [
      `[${'#'.repeat(Math.floor(Math.min(1, share) * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}]`,
      `${grouped(done)}${total === undefined ? '' : `/${grouped(total)}`} ${this.noun}`,
      `${grouped(Math.round(rate))}/s`,
      !isLast && Number.isFinite(left) && `${clock(Math.max(0, left))} left`,
      failing > 0 && `${grouped(failing)} failing`,
    ];
    return parts
      .filter(Boolean)
      .join('  ')
      .slice(0, (process.stderr.columns || 200) - 1);
  }
}
