// Runs of real kernels, frozen in version 1 of the transcript format. They need no kernel.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { Document } from '../../../input/document.ts';
import { scratch } from '../../../testing/cli.ts';
import { replayRepro } from '../../replay/replay.ts';

export const textOf = (name) =>
  gunzipSync(readFileSync(new URL(`../fixtures/${name}.json.gz`, import.meta.url))).toString();
export const replay = (text, overrides) => replayRepro(new Document('run.json', text, 'repro'), overrides);

/** The failure of a stored run, after `change` has edited its repro file. */
export function failureOf(name, change = () => {}) {
  const repro = JSON.parse(textOf(name));
  change(repro);
  return replay(JSON.stringify(repro)).subtotal.failures[0];
}

export function fileOf(name) {
  const path = join(scratch(), `${name}.json`);
  writeFileSync(path, textOf(name));
  return path;
}
