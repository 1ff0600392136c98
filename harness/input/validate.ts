/** Validation against the published JSON Schemas, with errors for people. The build compiles them with ajv. */
import { createRequire } from 'node:module';
import type { ErrorObject, ValidateFunction } from 'ajv';
import { builtFile } from '../package.ts';
import { didYouMean } from './spelling.ts';

/** The formats that powercut reads. Each is exported by the package as schemas/NAME.json. */
export const SCHEMA_NAMES = [
  'config',
  'workload',
  'transcript',
  'repro',
  'report',
  'app-report',
  'app-repro',
  'recording',
] as const;

export interface SchemaProblem {
  /** The keys that lead to the offending value. */
  readonly path: readonly (string | number)[];
  readonly message: string;
}

export function validate(name: (typeof SCHEMA_NAMES)[number], value: unknown): SchemaProblem | undefined {
  const validator = createRequire(import.meta.url)(builtFile(`validators/${name}.cjs`)) as ValidateFunction;
  if (validator(value)) return undefined;
  const errors = validator.errors ?? [];
  // Where a value may have several forms, the error that got furthest into one of them says most.
  const rank = (error: ErrorObject): number =>
    2 * error.instancePath.length + (['type', 'anyOf'].includes(error.keyword) ? 0 : 1);
  const listed = errors.filter(
    (error) => !(error.keyword === 'enum' && typeof error.data === 'object' && errors.length > 1),
  );
  return explain(listed.reduce((best, error) => (rank(error) > rank(best) ? error : best)));
}

function explain(error: ErrorObject): SchemaProblem {
  const keys = error.instancePath.split('/').slice(1);
  const path = keys.map((key) => (/^\d+$/.test(key) ? Number(key) : key.replaceAll('~1', '/').replaceAll('~0', '~')));
  const field = path.findLast((key) => typeof key === 'string');
  const subject =
    field === undefined ? 'the top level' : typeof path.at(-1) === 'number' ? `an item of "${field}"` : `"${field}"`;
  const known = Object.keys(error.parentSchema?.properties ?? {});
  const unknownKey = (key: string): SchemaProblem => ({
    path: [...path, key],
    message: `unknown key ${quote(key)}. ${didYouMean(key, known)}`,
  });
  switch (error.keyword) {
    case 'additionalProperties':
      return unknownKey(error.params.additionalProperty);
    case 'required': {
      // A missing key is usually a misspelt one.
      const stray =
        error.parentSchema?.additionalProperties === false &&
        Object.keys(error.data as object).find((key) => !known.includes(key));
      return stray
        ? unknownKey(stray)
        : { path, message: `${subject} lacks the key "${error.params.missingProperty}".` };
    }
    case 'minProperties': {
      const absent = known.filter((key) => !Object.hasOwn(error.data as object, key));
      return { path, message: `${subject} needs the key ${absent.map(quote).join(' or ')}.` };
    }
    case 'discriminator': {
      const variants = error.parentSchema?.oneOf as { properties: Record<string, { enum: string[] }> }[];
      const { tag, tagValue } = error.params;
      const valid = variants.flatMap(({ properties }) => properties[tag].enum);
      return {
        path: [...path, tag],
        message: `unknown ${tag} ${quote(tagValue)}. ${didYouMean(textOf(tagValue), valid)}`,
      };
    }
    case 'enum':
      return {
        path,
        message: `unknown value ${quote(error.data)} for "${field}". ${didYouMean(textOf(error.data), error.params.allowedValues)}`,
      };
    case 'const':
      if (field === 'formatVersion' && typeof error.data !== 'number')
        return {
          path,
          message: `${subject} must be the number ${error.params.allowedValue}, not ${quote(error.data)}.`,
        };
      if (field === 'formatVersion')
        return {
          path,
          message: `format version ${quote(error.data)} is not one that this powercut reads. Upgrade it.`,
        };
      return { path, message: `${subject} cannot be ${quote(error.data)}.` };
    case 'pattern':
      return { path, message: `${subject} cannot be ${quote(error.data)}.` };
    default:
      return {
        path,
        message: `${subject} ${error.message}${typeof error.data === 'object' ? '' : `, not ${quote(error.data)}`}.`,
      };
  }
}

function textOf(value: unknown): string {
  return typeof value === 'string' ? value : (JSON.stringify(value) ?? '');
}

export function quote(value: unknown): string {
  const text = JSON.stringify(value) ?? String(value);
  return text.length > 60 ? `${text.slice(0, 60)}…` : text;
}
