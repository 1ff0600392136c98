import { join } from 'node:path';
import { expect } from 'vitest';
import { helperCommand } from '../../../record/traced/helpers.ts';
import { Scratch } from '../../../record/traced/scratch.ts';
import { needing } from '../../../testing/needs.ts';
import { Launcher } from './launcher.ts';

needing('x64', 'perl')('the launcher kills a check by its process id, and lives to report that', async () => {
  const scratch = new Scratch();
  const launcher = new Launcher(helperCommand('launcher.pl'), scratch);
  const start = launcher.starterFor({ output: join(scratch.folder, 'output'), hidesMemoryFiles: false });
  scratch.file('output');
  const check = { command: ['sleep', '60'], cwd: scratch.folder, env: process.env, tag: scratch.tag('check') };
  const status = await new Promise((onExit, onError) => start(check, { onExit, onError })());
  launcher.close();
  scratch.close();
  expect(status).toBe('SIGKILL');
});
