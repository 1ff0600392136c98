/**
 * Hands out free loopback ports. Each is used once, since a server that was killed can leave its port waiting for a minute.
 * They lie below those that Linux picks for clients, and come in blocks that no other powercut takes meanwhile.
 */
import { createServer, type Server } from 'node:net';
import { InputError } from '../../../engine/sim/errors.ts';
import { procFile } from './proc.ts';

const [FIRST_PORT, BLOCK_PORTS, BLOCKS] = [12_288, 128, 160];
/** By the time that so many newer blocks are taken, the commands that got an older one have ended. */
const HELD_BLOCKS = 9;

function portsInUse(): Set<number> {
  const tables = ['tcp', 'tcp6', 'udp', 'udp6'].map((name) => procFile('self', `net/${name}`)).join('\n');
  return new Set([...tables.matchAll(/^ *\d+: \w+:(\w{4})/gm)].map(([, port]) => Number.parseInt(port, 16)));
}

/** An abstract socket is a lock that goes with its process. On a system without such sockets, there is no lock. */
function lock(block: number): Promise<Server | 'taken' | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.on('error', ({ code }: NodeJS.ErrnoException) => resolve(code === 'EADDRINUSE' ? 'taken' : undefined));
    server.listen({ path: `\0powercut-ports-${block}`, exclusive: true }, () => resolve(server));
  });
}

export class Ports {
  private free: number[] = [];
  private nextBlock = 0;
  private refill: Promise<void> | undefined = undefined;
  private readonly locks: Server[] = [];

  async take(): Promise<number> {
    while (this.free.length === 0) {
      this.refill ??= this.takeBlock().finally(() => {
        this.refill = undefined;
      });
      await this.refill;
    }
    return this.free.shift() as number;
  }

  close(): void {
    for (const held of this.locks.splice(0)) held.close();
  }

  private async takeBlock(): Promise<void> {
    for (let tries = 0; tries < BLOCKS; tries++) {
      const block = this.nextBlock++ % BLOCKS;
      const held = await lock(block);
      if (held === 'taken') continue;
      if (held !== undefined && this.locks.push(held) > HELD_BLOCKS) this.locks.shift()?.close();
      const [used, first] = [portsInUse(), FIRST_PORT + block * BLOCK_PORTS];
      this.free = Array.from({ length: BLOCK_PORTS }, (_, at) => first + at).filter((port) => !used.has(port));
      if (this.free.length > 0) return;
    }
    throw new InputError(
      `No port from ${FIRST_PORT} to ${FIRST_PORT + BLOCKS * BLOCK_PORTS - 1} is free for $POWERCUT_PORT.`,
    );
  }
}
