/** A program's steps as JSON, for repro files and saved recordings. */
import { promisify } from 'node:util';
import { deflateRaw, deflateRawSync, inflateRawSync } from 'node:zlib';
import type { Document, KeyPath } from '../../input/document.ts';
import type { StoredStep } from '../../input/schemas/app-repro.generated.ts';
import type { Program, Step } from '../../record/program/program.ts';

const MOST_WRITE_BYTES = 2 ** 30;
/** After this much has been deflated at once, another thread takes the next write, and interrupts come in. */
const BYTES_BETWEEN_PAUSES = 2 ** 20;

const stored = new WeakMap<readonly Step[], Buffer[]>();

/** The text of a JSON array, in pieces, since it can be longer than any string. Each mode that fails writes the same. */
async function textOfSteps(steps: readonly Step[], signal: AbortSignal | undefined): Promise<Buffer[]> {
  const known = stored.get(steps);
  if (known !== undefined) return known;
  const pieces: Buffer[] = [];
  let text = '[';
  for (const [at, step] of steps.entries()) {
    const isLong = text.length + ('data' in step ? step.data.length : 0) >= BYTES_BETWEEN_PAUSES;
    // After an interrupt the file is still wanted, but at once.
    const options = signal?.aborted ? { level: 0 } : {};
    const data =
      'data' in step ? await (isLong ? promisify(deflateRaw) : deflateRawSync)(step.data, options) : undefined;
    text += `${at === 0 ? '' : ','}\n    ${JSON.stringify({ ...step, data: data?.toString('base64') })}`;
    if (!isLong) continue;
    pieces.push(Buffer.from(text));
    text = '';
  }
  pieces.push(Buffer.from(`${text}\n  ]`));
  stored.set(steps, pieces);
  return pieces;
}

/** What follows the other keys of a JSON object that ends with a program's steps. */
export async function endWithSteps({ setup, run, references = [] }: Program, signal?: AbortSignal): Promise<Buffer[]> {
  const pieces: Buffer[] = [];
  for (const [at, reference] of references.entries()) {
    const { dir, seconds } = reference;
    pieces.push(Buffer.from(at === 0 ? ',\n  "references": [' : ','), startOfObject({ dir, seconds }));
    pieces.push(...(await endWithSteps({ ...reference, references: [] }, signal)));
  }
  if (references.length > 0) pieces.push(Buffer.from(']'));
  const [ofSetup, ofRun] = [await textOfSteps(setup, signal), await textOfSteps(run, signal)];
  return [
    ...pieces,
    Buffer.from(',\n  "setup": '),
    ...ofSetup,
    Buffer.from(',\n  "run": '),
    ...ofRun,
    Buffer.from('\n}\n'),
  ];
}

/** The text of an object, up to where more keys can follow. */
export function startOfObject(value: object): Buffer {
  return Buffer.from(JSON.stringify(value, undefined, 2).slice(0, -'\n}'.length));
}

export function lengthOf(pieces: readonly Buffer[]): number {
  return pieces.reduce((sum, { length }) => sum + length, 0);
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
