import { expect, test, vi } from 'vitest';
import { blankImage } from '../../engine/disk/image.ts';
import { NOTICE_MILLIS, Progress } from './progress.ts';

/** Its clock moves only when the test says so. */
function watched() {
  const clock = { millis: 0 };
  const notices = [];
  return {
    clock,
    notices,
    progress: new Progress(
      (message) => notices.push(message),
      () => clock.millis,
    ),
  };
}

test('short work says nothing, and long work gives one notice in each interval', () => {
  const { clock, notices, progress } = watched();
  for (let step = 0; step < 10; step++) {
    clock.millis = (step * NOTICE_MILLIS) / 4;
    progress.step(() => `step ${step}`);
  }
  expect(notices).toEqual(['step 4', 'step 8']);
});

test('the check of an image counts blocks, and writing it gives a share', () => {
  const { clock, notices, progress } = watched();
  const readSlowly = (image) => {
    clock.millis += NOTICE_MILLIS;
    for (let block = 0; block < image.blockCount; block++) image.read(block);
  };
  const image = progress.checking(blankImage(1024, 4096));
  readSlowly(image);
  readSlowly(progress.writing('out.img', image));
  expect(notices).toEqual(['1,024 blocks read so far', 'writing out.img: 25%']);
});

test('a wait gives notices until it ends', async () => {
  vi.useFakeTimers();
  try {
    const notices = [];
    const work = new Promise((done) => setTimeout(done, 2.5 * NOTICE_MILLIS, 'result'));
    const waiting = new Progress((message) => notices.push(message), Date.now).during(work, 'still reading');
    await vi.advanceTimersByTimeAsync(5 * NOTICE_MILLIS);
    expect([await waiting, notices]).toEqual(['result', ['still reading', 'still reading']]);
  } finally {
    vi.useRealTimers();
  }
});
