/** Apart from the engine, which a scenario's thread must not spend its time loading. */

/** Shortly after the time at which mkfs makes every disk. */
const START_SECONDS = 1_700_000_100;

/**
 * File times stand still within a phase, so that they are the same under every schedule. The gap before check stands for
 * the reboot: a lock from run has gone stale, but what was cached for a minute has not expired.
 */
export const CLOCK = { setup: START_SECONDS, run: START_SECONDS + 2, check: START_SECONDS + 32 } as const;
