/**
 * Keeps this process's standard input, so that each run of a program can have the same bytes, from the same kind of
 * file.
 */
import { fstatSync, openSync, readlinkSync, readSync, writeFileSync } from 'node:fs';
import { withFile } from '../../input/file-error.ts';
import { descriptorOf } from './proc.ts';
import type { ScratchFile } from './scratch.ts';
import type { Listener } from './translator.ts';

const OWN_INPUT = '/proc/self/fd/0';
const CHUNK_BYTES = 1 << 20;

export class KeptInput {
  /**
   * A pipe or the like has a listener. Its bytes are taken from the first run's trace, so no more is read than the
   * program wants.
   */
  readonly listener: Listener | undefined = undefined;
  private readonly offset: number = 0;

  /** Make this before the first run, with an empty `copy`. */
  constructor(private readonly copy: ScratchFile) {
    const path = readlinkSync(OWN_INPUT);
    if (fstatSync(0).isFile()) this.offset = descriptorOf('self', 0).position;
    else if (path !== '/dev/null')
      this.listener = { path, onData: (data) => withFile('write', copy.path, () => writeFileSync(copy.fd, data)) };
  }

  /** Returns a new descriptor. With a `listener`, it is of a file that has yet to go through a pipe. */
  open(): number {
    const fd = withFile('read', 'the standard input', () => openSync(this.listener ? this.copy.path : OWN_INPUT, 'r'));
    // Node cannot seek, so the bytes before the offset are read and dropped.
    for (let left = this.offset; left > 0; left -= CHUNK_BYTES) readSync(fd, Buffer.alloc(Math.min(left, CHUNK_BYTES)));
    return fd;
  }
}
