/** What a command does with its options before it starts. */

import type { Command } from 'commander';
import { checkOutputs } from '../campaign/outputs.ts';
import { mergeConfigs, readConfig } from '../input/config-file.ts';
import { isSimulated } from '../input/modes.ts';
import { noticesFor } from '../input/mount-options.ts';
import type { Config } from '../input/schemas/config.generated.ts';
import { formatOf } from '../input/settings.ts';
import type { NamedWorkload } from '../input/workload-files.ts';
import { loadWorkloads } from '../input/workload-files.ts';
import { outputsOf } from './deliver.ts';
import { notice } from './terminal.ts';

/** A command's options: its flags over its config file. Keys of the file that the command has no flag for are ignored. */
export function configOf(command: Command): Config {
  const { config: path, ...given } = command.opts<Record<string, unknown> & { config?: string }>();
  const names = command.options.map((option) => option.attributeName());
  const known = (values: object): Config =>
    Object.fromEntries(Object.entries(values).filter(([key]) => names.includes(key)));
  return mergeConfigs(path === undefined ? {} : known(readConfig(path)), known(given));
}

/** Refuses at once an output that could not be written, or that is one of the inputs or the config file. */
export function checkFiles(command: Command, config: Config, inputs: readonly (string | undefined)[] = []): void {
  const outputs = [...outputsOf(config), config.image, config.c, config.output, config.saveRecording];
  checkOutputs(outputs, [...inputs, config.recording, command.opts<{ config?: string }>().config]);
}

export function workloadsOf(config: Config): NamedWorkload[] {
  return loadWorkloads([config.workload ?? []].flat(), formatOf(config), notice);
}

/** For a config whose file system is settled. */
export function giveNotices(...configs: Config[]): void {
  new Set(
    configs.flatMap(({ options = '', fs = 'ext3', linux }) =>
      isSimulated(fs) && !linux ? noticesFor(options, fs) : [],
    ),
  ).forEach(notice);
}
