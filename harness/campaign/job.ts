/** A piece of a campaign's work. It depends on its input alone, so any thread can do it, and do it again. */

/** A job calls this as it starts on a seed, and now and then within a long one. `gauge` is a figure to show. */
export type Heartbeat = (seed: number, gauge?: number) => void;

export interface Job<Input, Output> {
  /** What a worker finds it by. */
  readonly name: string;
  run(input: Input, heartbeat: Heartbeat): Output | Promise<Output>;
}

/** The slots of a pulse, which a worker writes and its pool watches. */
export const PULSE = { beats: 0, seed: 1, gauge: 2, slots: 3 } as const;

export interface Request {
  readonly name: string;
  readonly input: unknown;
  readonly pulse: Uint32Array;
}

/** An error loses its class between threads, so an InputError travels as a refusal. */
export type Reply = { readonly output: unknown } | { readonly refusal: string };
