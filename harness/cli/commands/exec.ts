import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { testProgram } from '../../campaign/app/app.ts';
import { carryOut } from './app.ts';

export function main(command: Command): Promise<number> {
  return carryOut(
    command,
    command.args.filter((word) => existsSync(word)),
    (config, host) => testProgram(command.args, config, host),
  );
}
