/** A program's steps as JSON, for repro files and saved recordings. */
import { promisify } from 'node:util';
import { deflateRaw, deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Document, KeyPath } from '../../input/document.ts';
import type { StoredStep } from '../../input/schemas/app-repro.generated.ts';
import type { Step } from '../../record/program/program.ts';

const MOST_WRITE_BYTES = 2 ** 30;
/** After this much has been deflated at once, another thread takes the next write, and interrupts come in. */
const BYTES_BETWEEN_PAUSES = 2 ** 20;

const stored = new WeakMap<readonly Step[], StoredStep[]>();

/** Each mode that fails writes the same steps, so they are deflated once. */
export async function storeSteps(steps: readonly Step[]): Promise<StoredStep[]> {
  const known = stored.get(steps);
  if (known !== undefined) return known;
  const result: StoredStep[] = [];
  let bytes = 0;
  for (const step of steps) {
    if ('data' in step) {
      bytes += step.data.length;
      const data = bytes < BYTES_BETWEEN_PAUSES ? deflateRawSync(step.data) : await promisify(deflateRaw)(step.data);
      if (bytes >= BYTES_BETWEEN_PAUSES) bytes = 0;
      result.push({ ...step, data: data.toString('base64') } as StoredStep);
    } else result.push(step as StoredStep);
  }
  stored.set(steps, result);
  return result;
}

/** `at` leads to the steps within their document. */
export function loadSteps(document: Document, at: KeyPath, steps: readonly StoredStep[]): Step[] {
  return steps.map((step, index) => {
    if (step.op !== 'pwrite' && step.op !== 'store') return step;
    try {
      return { ...step, data: inflateRawSync(Buffer.from(step.data, 'base64'), { maxOutputLength: MOST_WRITE_BYTES }) };
    } catch {
      throw document.errorAt([...at, index, 'data'], '"data" is not deflated bytes in base64.');
    }
  });
}
