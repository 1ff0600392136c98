/** Reads our JSON formats. Comments and trailing commas are allowed, and every error names its line. */

import { createRequire } from 'node:module';
import type { JSONVisitor } from 'jsonc-parser';
import { InputError } from '../../engine/sim/errors.ts';
import { grouped } from '../../reports/plain-text.ts';
import { MAX_CALLS } from '../../workloads/limits.ts';
import { looksLikeAce } from './ace.ts';
import { kindOf, wrongKind } from './document-kinds.ts';
import { MAX_ESCAPES, withShortBlanks } from './json-text.ts';
import { lineAt, readText } from './text.ts';
import { validate } from './validate.ts';

const jsonc = (): typeof import('jsonc-parser') => createRequire(import.meta.url)('jsonc-parser');

const MAX_NESTING = 32;
/** A string longer than this is worth storing flat. */
const LONG_STRING = 1000;

interface Limits {
  readonly mib: number;
  /** A value takes far more memory than its text, so these two are counted while it is parsed. */
  readonly values: number;
  readonly calls?: number;
}

export const LIMITS = {
  config: { mib: 1, values: 250_000 },
  workload: { mib: 16, values: 250_000, calls: MAX_CALLS },
  repro: { mib: 256, values: 1_000_000 },
  report: { mib: 256, values: 20_000_000 },
  'app-repro': { mib: 256, values: 20_000_000 },
  'app-report': { mib: 256, values: 20_000_000 },
  recording: { mib: 256, values: 20_000_000 },
} satisfies Record<string, Limits>;

type InputKind = keyof typeof LIMITS;

export type KeyPath = readonly (string | number)[];

export class Document<Value = unknown> {
  readonly value: Value;

  private readonly text: string;

  /** `kind` is what it should be. */
  constructor(
    readonly name: string,
    text: string,
    readonly kind: InputKind,
  ) {
    if (!/\S/.test(text)) throw new InputError(`${name} is empty.`);
    if (kind !== 'workload' && looksLikeAce(text)) throw wrongKind(name, 'workload', kind);
    const shortened = withShortBlanks(text);
    if (typeof shortened !== 'string')
      throw new InputError(
        `${name}:${lineAt(text, shortened.overlongAt)}: a string has more than the limit of ${grouped(MAX_ESCAPES)} escapes.`,
      );
    this.text = shortened;
    this.value = this.parse(LIMITS[kind]) as Value;
  }

  /** Checks it against its schema, which is what makes it a `Value`. */
  validated(): this {
    const problem = validate(this.kind, this.value);
    if (problem === undefined) return this;
    const found = kindOf(this.value) ?? this.kind;
    throw found === this.kind ? this.errorAt(problem.path, problem.message) : wrongKind(this.name, found, this.kind);
  }

  /** An error about the value that these keys lead to. */
  errorAt(path: KeyPath, message: string): InputError {
    let found: number | undefined;
    const see = (line: number, at: KeyPath): undefined => {
      if (at.length === path.length && at.every((key, depth) => key === path[depth])) found ??= line;
    };
    const visitor: JSONVisitor = {
      onObjectProperty: (key, _offset, _length, line, _column, at) => see(line, [...at(), key]),
      onObjectBegin: (_offset, _length, line, _column, at) => see(line, at()),
      onArrayBegin: (_offset, _length, line, _column, at) => see(line, at()),
      onLiteralValue: (_value, _offset, _length, line, _column, at) => see(line, at()),
    };
    jsonc().visit(this.text, visitor, { allowTrailingComma: true });
    return new InputError(`${this.name}:${(found ?? 0) + 1}: ${message}`);
  }

  /** Runs a further check, and places any error that it throws at the value that these keys lead to. */
  checkAt<T>(path: KeyPath, check: () => T): T {
    try {
      return check();
    } catch (error) {
      throw error instanceof InputError ? this.errorAt(path, error.message) : error;
    }
  }

  private parse(limits: Limits): unknown {
    const { visit, printParseErrorCode } = jsonc();
    const fail = (line: number, message: string): never => {
      throw new InputError(`${this.name}:${line + 1}: ${message}`);
    };
    const top: unknown[] = [];
    const open: object[] = [top];
    let key = '';
    const counts = { values: 0, calls: 0 };
    const add = (value: unknown, line: number): void => {
      if (++counts.values > limits.values)
        fail(line, `it has more than the limit of ${grouped(limits.values)} values.`);
      const parent = open[open.length - 1];
      if (Array.isArray(parent)) parent.push(value);
      // Defined, not assigned, so that a key named __proto__ is just an unknown key.
      else Object.defineProperty(parent, key, { value, enumerable: true, writable: true, configurable: true });
    };
    const begin = (container: object, line: number): void => {
      if (open.length > MAX_NESTING) fail(line, `nested deeper than the limit of ${MAX_NESTING} levels.`);
      add(container, line);
      open.push(container);
    };
    const visitor: JSONVisitor = {
      onObjectBegin: (_offset, _length, line) => begin({}, line),
      onArrayBegin: (_offset, _length, line) => begin([], line),
      onObjectEnd: () => void open.pop(),
      onArrayEnd: () => void open.pop(),
      onLiteralValue: (value, _offset, length, line) =>
        add(typeof value === 'string' && length > LONG_STRING ? structuredClone(value) : value, line),
      onObjectProperty(property, _offset, _length, line) {
        if (Object.hasOwn(open[open.length - 1], property))
          fail(line, `the key ${JSON.stringify(property)} is given twice.`);
        if (property === 'op' && ++counts.calls > (limits.calls ?? counts.calls))
          fail(line, `the workload has more than the limit of ${limits.calls} calls.`);
        key = property;
      },
      onError: (code, offset, length, line) => {
        const what = printParseErrorCode(code)
          .replace(/\B[A-Z]/g, ' $&')
          .toLowerCase();
        const near =
          length === 0 ? 'the end of the file' : JSON.stringify(this.text.slice(offset, offset + Math.min(length, 30)));
        fail(line, `not valid JSON: ${what} at ${near}.`);
      },
    };
    visit(this.text, visitor, { allowTrailingComma: true });
    return top[0];
  }
}

/** `text` is for a file that has been read already. It may have been a pipe. */
export function readDocument<Value>(
  path: string,
  kind: InputKind,
  text = readText(path, LIMITS[kind].mib),
): Document<Value> {
  return new Document<Value>(path, text, kind).validated();
}
