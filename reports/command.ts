/** How a user starts powercut, for the commands that reports print. */
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';

/** npx and npm scripts put a package's programs on the PATH, which the user's own shell does not have. */
export function powercutCommand(): string {
  const folders = (process.env.PATH ?? '').split(delimiter).filter((folder) => !/node_modules.\.bin.?$/.test(folder));
  return folders.some((folder) => folder !== '' && existsSync(join(folder, 'powercut'))) ? 'powercut' : 'npx powercut';
}
