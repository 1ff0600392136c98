/** Progress on standard error: a bar on a terminal, and a plain line now and then in a log. */

import { createRequire } from 'node:module';
import type { SingleBar } from 'cli-progress';
import { grouped, printable } from '../../reports/plain-text.ts';
import type { Progress } from '../campaign/campaign.ts';

const LINE_MILLIS = { first: 3000, later: 10_000 };
const REDRAW_MILLIS = 200;
const BAR_WIDTH = 24;

function clock(seconds: number): string {
  const whole = Math.ceil(seconds);
  if (whole < 60) return `${whole}s`;
  return whole < 3600
    ? `${Math.floor(whole / 60)}m${whole % 60}s`
    : `${Math.floor(whole / 3600)}h${Math.floor((whole % 3600) / 60)}m`;
}

export class ProgressDisplay {
  private bar: SingleBar | undefined = undefined;
  private latest: Progress | undefined = undefined;
  /** Where the present count began. A resumed run has done some before. */
  private origin = { millis: 0, done: 0 };
  private dueMillis: number;
  private readonly timer = setInterval(() => this.draw(), REDRAW_MILLIS);
  private readonly hasBar: boolean;

  constructor(
    private readonly stream: NodeJS.WriteStream = process.stderr,
    private readonly nowMillis = () => performance.now(),
  ) {
    this.hasBar = stream.isTTY && !process.env.CI && process.env.TERM !== 'dumb';
    this.dueMillis = nowMillis() + (this.hasBar ? REDRAW_MILLIS : LINE_MILLIS.first);
  }

  /** It draws too, if that is due, since work that never yields lets no timer fire. */
  update(progress: Progress): void {
    if (progress.noun !== this.latest?.noun) this.origin = { millis: this.nowMillis(), done: progress.done };
    this.latest = progress;
    this.draw();
  }

  /** Makes room for a notice. */
  clear(): void {
    this.bar?.stop();
    this.bar = undefined;
  }

  stop(): void {
    this.clear();
    clearInterval(this.timer);
  }

  private draw(): void {
    if (this.latest === undefined || this.nowMillis() < this.dueMillis) return;
    this.dueMillis = this.nowMillis() + (this.hasBar ? REDRAW_MILLIS / 2 : LINE_MILLIS.later);
    if (!this.hasBar) this.stream.write(`powercut: ${this.line(this.latest)}\n`);
    else if (this.bar === undefined) this.startBar();
    else this.bar.render();
  }

  private startBar(): void {
    // Loaded here, since a short run draws none.
    const { SingleBar } = createRequire(import.meta.url)('cli-progress') as typeof import('cli-progress');
    const format = (): string => this.line(this.latest as Progress).slice(0, (this.stream.columns || 200) - 1);
    this.bar = new SingleBar({
      format,
      stream: this.stream,
      clearOnComplete: true,
      linewrap: true,
      gracefulExit: false,
    });
    this.bar.start(1, 0);
  }

  private line({ done, total, noun, detail, limitMillis = Number.POSITIVE_INFINITY }: Progress): string {
    const millis = this.nowMillis() - this.origin.millis;
    const rate = (1000 * (done - this.origin.done)) / millis || 0;
    const left = Math.min(
      (limitMillis - millis) / 1000,
      total === undefined || rate === 0 ? Number.POSITIVE_INFINITY : (total - done) / rate,
    );
    const share = Math.min(1, total === undefined ? millis / limitMillis : done / Math.max(1, total));
    const hasEnd = total !== undefined || Number.isFinite(limitMillis);
    const parts = [
      this.hasBar && hasEnd && `[${'#'.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')}]`,
      `${noun}: ${grouped(done)}${total === undefined ? '' : ` of ${grouped(total)}`}`,
      rate >= 1 && Number.isFinite(rate) && `${grouped(Math.round(rate))}/s`,
      Number.isFinite(left) && `${clock(Math.max(0, left))} left`,
      detail,
    ];
    return printable(parts.filter(Boolean).join('  '));
  }
}
