/** How far the searches of one program have got, for a progress bar. */
import { grouped } from '../../../reports/plain-text.ts';
import { type Level, nameOfLevel } from '../../judge/program/levels.ts';
import type { Campaign, Progress } from '../campaign.ts';
import type { Examination } from './examination.ts';

const SHOW_EVERY_MILLIS = 20;

/** It counts the present level over all modes, since each level is finished in all of them before the next begins. */
export class LevelProgress {
  /** The present level in each mode that has come to it. */
  private levels = new Map<Examination, Level>();
  private number: number | undefined = undefined;

  private begunMillis = 0;
  private shownAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly examinations: readonly Examination[],
    private readonly campaign: Campaign,
    /** Of the whole test. */
    private readonly limitMillis: number | undefined,
  ) {}

  /** For the examination that is at work. It may be called for every state. */
  show(examination: Examination, where: string): void {
    if (examination.level === this.number && performance.now() - this.shownAt < SHOW_EVERY_MILLIS) return;
    this.shownAt = performance.now();
    this.campaign.host.onProgress?.(this.progressOf(examination, where));
  }

  private progressOf(examination: Examination, where: string): Progress {
    const { examinations } = this;
    const number = examination.level ?? this.number ?? 0;
    if (number !== this.number)
      [this.number, this.levels, this.begunMillis] = [number, new Map(), 1000 * this.campaign.seconds];
    for (const each of examinations) if (each.level === number) this.levels.set(each, each.search.next as Level);
    const sum = (count: (level: Level, isOpen: boolean) => number): number =>
      [...this.levels].reduce((total, [each, level]) => total + count(level, each.level === number), 0);
    const later = examinations.reduce((total, { search }) => total + search.knownAfter(number), 0);
    return {
      noun: `level "${nameOfLevel(number)}"`,
      done: sum(({ done }) => done),
      total: examination.search.isStreaming ? undefined : sum(({ done, total }, isOpen) => (isOpen ? total : done)),
      limitMillis: this.limitMillis && this.limitMillis - this.begunMillis,
      detail: later === 0 ? where : `${where}, then ${grouped(later)} or more in later levels`,
    };
  }
}
