/** The newest major version of Node.js on which the bridge was compared with the real node:fs. */
const NEWEST_TRIED = 26;

/** The bridge refuses a native function that is new. It cannot notice that one it knows has changed, so a report says so. */
export function noteOnRelease(version: string): string | undefined {
  if (Number.parseInt(version, 10) <= NEWEST_TRIED) return undefined;
  return `powercut's node:fs is untried on Node.js ${version}, and may make other system calls than the real one. "powercut app --native" records the real ones.`;
}
