/**
 * Finds the program's line for a call. Node makes many calls from its own callbacks, with no line of the program on the
 * stack: a stream's writes, the fsync of `flush`, the unlinks of `rm`. Those get the line that began the work.
 */
import { type Source, state } from './kernel.ts';
import type { BridgePath } from './places.ts';
import { currentStack, isWrapper, sourceIn } from './source-line.ts';

/** By path or descriptor: the line that made a stream. */
const ofStreams = new Map<string | number, Source>();
/** The line of the latest call on each descriptor. */
const ofDescriptors = new Map<number, Source | undefined>();

export function noteStream(key: string | number): void {
  const source = sourceOf(undefined);
  if (source !== undefined) ofStreams.set(key, source);
}

export function noteOpened(fd: number, { shown }: BridgePath, source: Source | undefined): void {
  if (source === undefined) return;
  (ofStreams.get(shown) === source ? ofStreams : ofDescriptors).set(fd, source);
  ofStreams.delete(shown);
}

/** For a call on this place or descriptor. */
export function sourceOf(target: BridgePath | number | undefined): Source | undefined {
  if (!state.kernel.wantsSources) return undefined;
  const stack = currentStack();
  const caller = sourceIn(stack.split('\n    at async ', 1)[0]);
  const isProgram = caller !== undefined && (caller.own !== undefined || !isWrapper(caller.library));
  const isDescriptor = typeof target === 'number';
  const begun = isDescriptor
    ? (ofStreams.get(target) ?? ofDescriptors.get(target))
    : ofStreams.get(target?.shown ?? '');
  const source = (isProgram ? undefined : (begun ?? state.completing)) ?? sourceIn(stack);
  if (isDescriptor) ofDescriptors.set(target, source);
  return source;
}
