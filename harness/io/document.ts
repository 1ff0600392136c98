/** Reads our JSON formats. Comments and trailing commas are allowed, and every error names its line. */
import { createRequire } from 'node:module';
import type { JSONVisitor } from 'jsonc-parser';
import { InputError } from '../../engine/sim/errors.ts';
import { type SchemaName, validate } from './schemas.ts';
import { readText } from './text.ts';

const jsonc = (): typeof import('jsonc-parser') => createRequire(import.meta.url)('jsonc-parser');

export const MAX_NESTING = 32;
export const MAX_DOCUMENT_MIB: Record<SchemaName, number> = {
  config: 1,
  workload: 16,
  repro: 16,
  report: 256,
  crosscheck: 1,
  'app-repro': 256,
  'app-report': 16,
};

export type KeyPath = readonly (string | number)[];

export class Document<Value = unknown> {
  readonly value: Value;

  constructor(
    readonly name: string,
    private readonly text: string,
  ) {
    if (text.trim() === '') throw new InputError(`${name} is empty.`);
    this.value = this.parse() as Value;
  }

  /** Checks it against a schema, which is what makes it a `Value`. */
  validated(schema: SchemaName): this {
    const problem = validate(schema, this.value);
    if (problem !== undefined) throw this.errorAt(problem.path, problem.message);
    return this;
  }

  /** An error about the value that these keys lead to. */
  errorAt(path: KeyPath, message: string): InputError {
    const { findNodeAtLocation, parseTree } = jsonc();
    const root = parseTree(this.text, [], { allowTrailingComma: true });
    const node = root && findNodeAtLocation(root, [...path]);
    const offset = (node?.parent?.type === 'property' ? node.parent : node)?.offset ?? 0;
    return new InputError(`${this.name}:${this.text.slice(0, offset).split('\n').length}: ${message}`);
  }

  /** Runs a further check, and places any error that it throws at the value that these keys lead to. */
  checkAt<T>(path: KeyPath, check: () => T): T {
    try {
      return check();
    } catch (error) {
      throw error instanceof InputError ? this.errorAt(path, error.message) : error;
    }
  }

  private parse(): unknown {
    const { visit, printParseErrorCode } = jsonc();
    const fail = (line: number, message: string): never => {
      throw new InputError(`${this.name}:${line + 1}: ${message}`);
    };
    const top: unknown[] = [];
    const open: object[] = [top];
    let key = '';
    const add = (value: unknown): void => {
      const parent = open[open.length - 1];
      if (Array.isArray(parent)) parent.push(value);
      // Defined, not assigned, so that a key named __proto__ is just an unknown key.
      else Object.defineProperty(parent, key, { value, enumerable: true, writable: true, configurable: true });
    };
    const begin = (container: object, line: number): void => {
      if (open.length > MAX_NESTING) fail(line, `nested deeper than the limit of ${MAX_NESTING} levels.`);
      add(container);
      open.push(container);
    };
    const visitor: JSONVisitor = {
      onObjectBegin: (_offset, _length, line) => begin({}, line),
      onArrayBegin: (_offset, _length, line) => begin([], line),
      onObjectEnd: () => void open.pop(),
      onArrayEnd: () => void open.pop(),
      onLiteralValue: add,
      onObjectProperty(property, _offset, _length, line) {
        if (Object.hasOwn(open[open.length - 1], property))
          fail(line, `the key ${JSON.stringify(property)} is given twice.`);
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

export function readDocument<Value>(path: string, schema: SchemaName): Document<Value> {
  return new Document<Value>(path, readText(path, MAX_DOCUMENT_MIB[schema])).validated(schema);
}
