/**
 * Keeps Date in step with the simulated disk. Programs compare the two, to find stale locks and old backups, and by the
 * real date every file would be years old.
 */
const RealDate = Date;
const NANOSECONDS = 1_000_000_000n;
let aheadMillis = 0;
let skippedMillis = 0;

function now(): number {
  return RealDate.now() + aheadMillis;
}

/** From `seconds` on, it runs at the real rate. */
export function setClock(seconds: number): void {
  aheadMillis = seconds * 1000 - RealDate.now();
}

/** For this thread and for good. */
export function installClock(): void {
  // A class of its own would not know the dates that Node makes as its instances.
  const Shifted = function (...args: unknown[]): Date | string {
    if (new.target === undefined) return new RealDate(now()).toString();
    return Reflect.construct(RealDate, args.length === 0 ? [now()] : args, new.target);
  };
  Object.defineProperties(Shifted, Object.getOwnPropertyDescriptors(RealDate));
  RealDate.prototype.constructor = Shifted;
  globalThis.Date = Object.assign(Shifted, { now }) as unknown as DateConstructor;
}

/** Moves every clock on, the monotonic ones too, as if the program had waited. */
export function skipTime(millis: number): void {
  if (millis <= 0) return;
  if (skippedMillis === 0) {
    const [elapsed, { bigint }] = [performance.now.bind(performance), process.hrtime];
    const nanoseconds = (): bigint => bigint() + BigInt(Math.round(skippedMillis * 1e6));
    const hrtime = ([seconds, rest]: readonly number[] = [0, 0]): [number, number] => {
      const since = nanoseconds() - BigInt(seconds) * NANOSECONDS - BigInt(rest);
      return [Number(since / NANOSECONDS), Number(since % NANOSECONDS)];
    };
    performance.now = (): number => elapsed() + skippedMillis;
    process.hrtime = Object.assign(hrtime, { bigint: nanoseconds });
  }
  skippedMillis += millis + 1;
  aheadMillis += millis + 1;
}

/** It never goes back. */
export function advanceClock(seconds: number): void {
  aheadMillis += Math.max(0, seconds * 1000 - now());
}
