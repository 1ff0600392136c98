/** labels.json says, for a survivor's ID, why it survives. */
import { InputError } from '../../../engine/sim/errors.ts';

/**
 * harmless: no verdict and no byte that matters can change.
 * elsewhere: the simulated file system stays correct, so run has nothing to find, but another command's result can change.
 * missed: run should have caught it.
 */
export const LABELS = ['harmless', 'elsewhere', 'missed'] as const;
export type Label = (typeof LABELS)[number];

export interface LabelEntry {
  readonly file: string;
  readonly change: string;
  readonly label: Label;
  readonly why: string;
}

export type Labels = Readonly<Record<string, LabelEntry>>;

export const LABELS_FILE = 'harness/tools/mutants/labels.json';

export function parseLabels(text: string): Labels {
  let labels: unknown;
  try {
    labels = JSON.parse(text);
  } catch (error) {
    throw new InputError(`${LABELS_FILE} is not JSON: ${(error as Error).message}`);
  }
  if (typeof labels !== 'object' || labels === null || Array.isArray(labels))
    throw new InputError(`${LABELS_FILE} must be an object whose keys are the IDs of mutants.`);
  for (const [id, entry] of Object.entries(labels)) {
    const hasText = ['file', 'change', 'why'].every((key) => typeof entry?.[key] === 'string' && entry[key] !== '');
    if (!hasText || !LABELS.includes(entry.label))
      throw new InputError(`${LABELS_FILE}: ${id} needs "file", "change", "why" and a "label" (${LABELS.join(', ')}).`);
  }
  return labels as Labels;
}
