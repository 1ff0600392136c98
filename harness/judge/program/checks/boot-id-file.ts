/**
 * Gives a check in a thread another boot_id than Linux has. Programs compare it with one they stored, to learn of a
 * reboot.
 */
import { asksToChange, type Call, failure, type Result } from '../../../../engine/fs/calls.ts';
import { MemoryDisk } from '../../../record/program/memory-disk.ts';
import { CLOCK } from '../../../record/program/phase-times.ts';
import { callsToMake } from '../../../record/program/program.ts';

const FOLDER = '/proc/sys/kernel/random';
const PATH = `${FOLDER}/boot_id`;
/**
 * The id is a constant, so that every thread and every replay sees the same. A real one is random, and so is never
 * this.
 */
export const ID_AFTER_REBOOT = '706f7765-7263-4574-8000-7265626f6f74\n';
const READS = /^(open|close|[lf]?stat|readlink|p?read)$/;

function diskWithFile(): MemoryDisk {
  const disk = new MemoryDisk(CLOCK.check);
  for (const call of callsToMake(FOLDER)) disk.call(call);
  disk.call({ op: 'open', path: PATH, fd: 0, flags: ['O_WRONLY', 'O_CREAT'], mode: 0o444 });
  disk.call({ op: 'write', fd: 0, data: Buffer.from(ID_AFTER_REBOOT) });
  disk.call({ op: 'close', fd: 0 });
  return disk;
}

export class BootIdFile {
  /** The path is undefined on a system that has no such file. */
  static readonly path = process.platform === 'linux' ? PATH : undefined;
  private disk: MemoryDisk | undefined = undefined;

  /** Returns undefined for a call on any other file. */
  answer(call: Call): Result | undefined {
    const isOwn = 'path' in call ? call.path === PATH : 'fd' in call && this.disk?.fileOf(call.fd) !== undefined;
    if (!isOwn) return undefined;
    if (!READS.test(call.op) || (call.op === 'open' && asksToChange(call.flags))) return failure('EPERM');
    this.disk ??= diskWithFile();
    return this.disk.call(call);
  }
}
