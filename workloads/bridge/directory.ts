/** opendir. Its binding is out of reach, so the bridge has a Dir of its own. */
import type { Dirent } from 'node:fs';
import { join } from 'node:path';
import { encodeName, type Options } from './arguments.ts';
import type { Steps } from './kernel.ts';
import { entryTypeOf, inDiskOrder, isDirectoryEntry, namesIn } from './names.ts';
import { type BridgePath, placeOf } from './places.ts';
import { real } from './real.ts';

type Callback<Value> = (error: unknown, value?: Value) => void;

/** An fs.Dir. It lists the entries that were there when it was opened, which POSIX allows. */
class Dir {
  readonly #path: string;
  #entries: Dirent[] | undefined;

  constructor(path: string, entries: Dirent[]) {
    this.#path = path;
    this.#entries = entries.reverse();
  }

  get path(): string {
    return this.#path;
  }

  readSync(): Dirent | null {
    return this.#unread().pop() ?? null;
  }

  closeSync(): void {
    this.#unread();
    this.#entries = undefined;
  }

  read(callback?: Callback<Dirent | null>): Promise<Dirent | null> | undefined {
    return later(() => this.readSync(), callback);
  }

  close(callback?: Callback<void>): Promise<void> | undefined {
    return later(() => this.closeSync(), callback);
  }

  async *entries(): AsyncGenerator<Dirent> {
    try {
      for (let entry = this.readSync(); entry !== null; entry = this.readSync()) yield entry;
    } finally {
      this.closeSync();
    }
  }

  [Symbol.asyncIterator](): AsyncGenerator<Dirent> {
    return this.entries();
  }

  [Symbol.dispose](): void {
    this.#entries = undefined;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#entries = undefined;
  }

  #unread(): Dirent[] {
    if (this.#entries !== undefined) return this.#entries;
    throw Object.assign(new Error('Directory handle was closed'), { code: 'ERR_DIR_CLOSED' });
  }
}

function later<Value>(action: () => Value, callback: Callback<Value> | undefined): Promise<Value> | undefined {
  const promise = new Promise<Value>((resolve) => resolve(action()));
  if (callback === undefined) return promise;
  promise.then(
    (value) => process.nextTick(callback, null, value),
    (error) => process.nextTick(callback, error),
  );
  return undefined;
}

export function* opendir(top: BridgePath, { encoding, recursive }: Options): Steps<Dir> {
  Object.setPrototypeOf(Dir.prototype, real.Dir.prototype);
  const entries: Dirent[] = [];
  const places = [top];
  for (const place of places) {
    for (const name of inDiskOrder(yield* namesIn(place, 'opendir'))) {
      const type = entryTypeOf(place, name);
      entries.push(Reflect.construct(real.Dirent, [encodeName(name, encoding), type, place.shown]));
      if (recursive && isDirectoryEntry(type)) places.push(placeOf(join(place.shown, name), false));
    }
  }
  return new Dir(top.shown, entries);
}
