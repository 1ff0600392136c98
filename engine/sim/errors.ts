/** A broken invariant: a fault in powercut itself. */
export function invariant(condition: unknown, message: string): asserts condition {
  if (!condition) throw new Error(`invariant broken: ${message}`);
}

/** The simulated system can make no progress. This is a finding about that system, not a fault in powercut. */
export class Stuck extends Error {}

/** Bad usage or bad input. The message is for people, and is shown without a stack trace. */
export class InputError extends Error {
  override readonly name = 'InputError';
}
