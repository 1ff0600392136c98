/** What passes between a sandbox and its thread. */
import type { MessagePort } from 'node:worker_threads';
import type { Call } from '../../../engine/fs/calls.ts';
import type { Source } from '../../../workloads/bridge/kernel.ts';

export interface Channel {
  readonly port: MessagePort;
  /** Set to 1 once the answer to a request is in the port. */
  readonly answered: Int32Array;
}

export interface Errand {
  /** A file URL. */
  readonly scenario: string;
  readonly dir: string;
  /** With marks, the errand is to check. Without, it is to set up and run. */
  readonly marks?: readonly string[];
  readonly hasSlowSyncs: boolean;
  readonly hasSymlinks: boolean;
}

export type Phase = 'import' | 'setup' | 'run' | 'check';

export interface Thrown {
  readonly message: string;
  readonly source?: Source;
  readonly isTimeout?: boolean;
}

export type Message =
  /** The thread waits for the answer to these two. */
  | { readonly kind: 'call'; readonly call: Call; readonly source: Source | undefined }
  | { readonly kind: 'pick'; readonly count: number }
  | { readonly kind: 'mark'; readonly name: string; readonly source: Source | undefined }
  | { readonly kind: 'phase'; readonly phase: Phase }
  /** run has returned, and left timers that would have kept a process alive. */
  | { readonly kind: 'timers' }
  | { readonly kind: 'output'; readonly chunk: string | Uint8Array }
  | { readonly kind: 'unsupported'; readonly name: string; readonly source: Source | undefined }
  | { readonly kind: 'end'; readonly thrown: Thrown | undefined };
