/** Programs often fill a log with zeros before they use it. All such writes share one buffer, and so take no memory. */
import { PAGE_BYTES } from '../../../engine/fs/calls.ts';

let zeros = Buffer.alloc(0);

/** The same bytes as a part of the shared buffer, or undefined unless they are a page or more of zeros. */
export function asSharedZeros(data: Uint8Array): Buffer | undefined {
  const { length } = data;
  // Bytes that equal themselves when shifted by one are all the same.
  if (length < PAGE_BYTES || data[0] !== 0 || Buffer.compare(data.subarray(1), data.subarray(0, -1)) !== 0)
    return undefined;
  if (zeros.length < length) zeros = Buffer.alloc(Math.max(length, 2 * zeros.length));
  return zeros.subarray(0, length);
}
