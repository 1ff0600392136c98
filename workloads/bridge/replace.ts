import type { AnyFunction } from './binding.ts';

export type Wrapper = (original: AnyFunction, args: unknown[]) => unknown;

/** Wraps a function or a class, if there is one. Its name and properties stay, such as those for util.promisify. */
export function replace(owner: object, key: string, wrapper: Wrapper): void {
  const original: unknown = Reflect.get(owner, key);
  if (typeof original !== 'function') return;
  const replacement = function (this: unknown, ...args: unknown[]): unknown {
    if (new.target !== undefined) return wrapper((...passed) => Reflect.construct(original, passed), args);
    return wrapper((...passed) => Reflect.apply(original, this, passed), args);
  };
  const { prototype: _, arguments: __, caller: ___, ...properties } = Object.getOwnPropertyDescriptors(original);
  Object.defineProperties(replacement, properties);
  Object.defineProperty(owner, key, { value: replacement, writable: true, configurable: true, enumerable: true });
}
