/** Starts the command line's bundle from the bytecode that the build left, so that a short run compiles nothing. */
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';
import { builtFile } from '../package.ts';

/** Under another Node.js there is none, and V8 compiles the bundle as usual. So it does if its flags differ. */
export const BYTECODE_FILE = `cli.${process.versions.v8}-${process.platform}-${process.arch}.cache`;

export function launch(): Script {
  const [filename, bytecode] = [builtFile('cli.cjs'), builtFile(BYTECODE_FILE)];
  const source = readFileSync(filename, 'latin1');
  const script = new Script(source, {
    filename,
    cachedData: existsSync(bytecode) ? readFileSync(bytecode) : undefined,
  });
  script.runInThisContext()(createRequire(filename), filename);
  return script;
}
