/** The native half of a FileHandle. Node's own class wraps it, and so decides what each method does. */
import { bindingOf } from './binding.ts';
import { sourceOf } from './call-sources.ts';
import { close, readBytes } from './contents.ts';
import { runAsync, runPromise, runSync } from './queue.ts';

const STREAM_READ_BYTES = 64 * 1024;
const END_OF_FILE = -4095;

interface StreamBinding {
  readonly streamBaseState: Int32Array;
  readonly kReadBytesOrError: number;
}

export class NativeHandle {
  /** Set by `readableWebStream`, which reads through the three methods at the end, up to Node.js 22. */
  onread: ((data?: ArrayBufferLike) => void) | undefined = undefined;
  private isReading = false;
  private isReadUnderWay = false;

  constructor(readonly fd: number) {}

  getAsyncId(): number {
    return this.fd;
  }

  close(): Promise<void> {
    return runPromise(close(this.fd), sourceOf(this.fd));
  }

  closeSync(): void {
    runSync(close(this.fd), sourceOf(this.fd));
  }

  readStart(): void {
    this.isReading = true;
    if (this.isReadUnderWay) return;
    this.isReadUnderWay = true;
    runAsync(readBytes(this.fd, STREAM_READ_BYTES), undefined, (outcome) => {
      this.isReadUnderWay = false;
      if (this.onread === undefined) return;
      const data = 'value' in outcome ? new Uint8Array(outcome.value) : undefined;
      const { streamBaseState, kReadBytesOrError } = bindingOf('stream_wrap') as StreamBinding;
      streamBaseState[kReadBytesOrError] =
        'error' in outcome ? (outcome.error as { errno: number }).errno : data?.length || END_OF_FILE;
      this.onread(data?.buffer);
      if (this.isReading && data?.length) this.readStart();
    });
  }

  readStop(): void {
    this.isReading = false;
  }

  /** 1 says that it is done already. */
  shutdown(): number {
    this.onread = undefined;
    return 1;
  }
}
