import { statSync } from 'node:fs';
import { dirname, isAbsolute, join } from 'node:path';
import { type Document, type KeyPath, readDocument } from './document.ts';
import { isKernelOnly } from './modes.ts';
import { readMountOptions } from './mount-options.ts';
import type { Config } from './schemas/config.generated.ts';
import { parseDurationMillis, parseFaults, parseSeeds, parseShard } from './values.ts';

const SYNTAX = {
  options: readMountOptions,
  faults: (text: string) => text === '' || parseFaults(text),
  seeds: parseSeeds,
  shard: parseShard,
  time: parseDurationMillis,
  remedyTime: parseDurationMillis,
  seedTimeout: parseDurationMillis,
  checkTimeout: parseDurationMillis,
} as const;

/** Checks what the schema cannot, with the line of any error. `at` leads to the config within its document. */
export function checkConfigSyntax(document: Document, at: KeyPath, config: Config): void {
  for (const key of Object.keys(SYNTAX) as (keyof typeof SYNTAX)[]) {
    const value = config[key];
    // Only the kernel knows the options of XFS, btrfs and f2fs.
    if (value !== undefined && !(key === 'options' && isKernelOnly(config.fs)))
      document.checkAt([...at, key], () => SYNTAX[key](String(value)));
  }
}

/** A workload's path is taken from the config's own folder if it exists there, and otherwise from the current one. */
export function readConfig(path: string): Config {
  const document = readDocument<Config>(path, 'config');
  const config = document.value;
  checkConfigSyntax(document, [], config);
  if (config.workload === undefined) return config;
  const nearby = (workload: string): string => {
    const beside = join(dirname(path), workload);
    try {
      return !isAbsolute(workload) && statSync(beside) ? beside : workload;
    } catch {
      return workload;
    }
  };
  return { ...config, workload: [config.workload].flat().map(nearby) };
}

/** `overrides` wins key by key, and for mount options, option by option. */
export function mergeConfigs(base: Config, overrides: Config): Config {
  const given = Object.entries(overrides).filter(([, value]) => value !== undefined);
  const options = [base.options, overrides.options].filter((text) => text !== undefined);
  return { ...base, ...Object.fromEntries(given), ...(options.length > 0 ? { options: options.join(',') } : {}) };
}
