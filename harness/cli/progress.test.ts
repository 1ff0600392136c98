import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ProgressDisplay } from './progress.ts';

function displayOn(properties) {
  vi.useFakeTimers();
  vi.stubEnv('CI', '');
  vi.stubEnv('TERM', 'xterm');
  onTestFinished(() => void vi.useRealTimers().unstubAllEnvs());
  const stream = Object.assign(new PassThrough({ encoding: 'utf8' }), properties);
  return { display: new ProgressDisplay(stream, Date.now), written: () => stream.read() ?? '' };
}

test('redirected output gets nothing from short work, and from long work a plain line now and then', () => {
  const { display, written } = displayOn({});
  display.update({ done: 0, total: 1000, noun: 'seeds' });
  vi.advanceTimersByTime(2000);
  display.update({ done: 300, total: 1000, noun: 'seeds', detail: '2 failing' });
  expect(written()).toBe('');
  vi.advanceTimersByTime(5000);
  expect(written()).toBe('powercut: seeds: 300 of 1,000  100/s  7s left  2 failing\n');
  display.update({ done: 0, total: 2, noun: 'failures shrunk' });
  vi.advanceTimersByTime(10_000);
  display.stop();
  vi.advanceTimersByTime(60_000);
  expect(written()).toBe('powercut: failures shrunk: 0 of 2\n');
});

test('work that never yields is shown too', () => {
  const { display, written } = displayOn({});
  display.update({ done: 0, noun: 'blocks read' });
  vi.setSystemTime(Date.now() + 4000);
  display.update({ done: 4096, noun: 'blocks read' });
  expect(written()).toBe('powercut: blocks read: 4,096  1,024/s\n');
});

test('a terminal gets a bar, which a name cannot break out of', () => {
  const { display, written } = displayOn({ isTTY: true, columns: 100 });
  display.update({ done: 5, total: 10, noun: 'seeds', detail: 'a\nb' });
  vi.advanceTimersByTime(1000);
  display.stop();
  expect(written()).toContain('[############------------]  seeds: 5 of 10  a\\x0ab');
});
