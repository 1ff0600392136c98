/**
 * This is powercut's side of gate.pl. It holds strace while mapped files are read, and the program's own calls to
 * inject faults.
 */
import { createInterface } from 'node:readline';
import type { Duplex } from 'node:stream';
import { InputError } from '../../../engine/sim/errors.ts';
import type { Numberer } from './description-names.ts';
import type { FaultGate } from './gate-faults.ts';
import { ARCHITECTURE, helperCommand, lackOfPerl } from './helpers.ts';

/** seccomp knows x86-64 and 64-bit Arm by these numbers. */
const ARCHITECTURES = [0xc000003e, 0xc00000b7];

export class Gate {
  /** Says why calls were not held, or not answered as they should be. */
  trouble: string | undefined = lackOfPerl() && `it needs ${lackOfPerl()}`;
  /** This was thrown while a call was held. The program is let go on all the same. */
  private error: unknown = undefined;

  constructor(
    /**
     * This is called as a call of the program begins or returns. It says whether later ones have to be held, or only an
     * mmap.
     */
    private readonly hold: () => boolean,
    private readonly faults: FaultGate | undefined,
    /** Gives the length of the trace so far. */
    private readonly countLines: () => number,
  ) {}

  /** Returns the words to put before strace, or undefined where there is no gate. */
  get command(): string[] | undefined {
    const { faults } = this;
    const helper = helperCommand('gate.pl');
    const input = faults?.options.pipesInput ? 'pipe' : 'keep';
    const mappings = faults?.plan.skipsMappings ? 'skip' : 'watch';
    const calls = [...(faults?.names.keys() ?? [])].join();
    return helper && [...helper, String(ARCHITECTURES[ARCHITECTURE]), input, mappings, calls];
  }

  serve(channel: Duplex): void {
    // The gate is killed with the program.
    const lines = createInterface({ input: channel.on('error', () => {}) }).on('error', () => {});
    let hearNumber = (_: number): void => {};
    const numberOf: Numberer = (...question) =>
      new Promise((resolve) => {
        hearNumber = resolve;
        channel.write(`number ${question.join(' ')}\n`);
      });
    lines.on('line', async (line) => {
      const [word, ...rest] = line.split(' ');
      if (word === 'trouble') this.trouble ??= rest.join(' ');
      else if (word === 'number') hearNumber(Number(rest[0]));
      else channel.write(`${await this.answer(word, rest, numberOf)}\n`);
    });
  }

  /** Call this once the command has ended. It throws what went wrong meanwhile. */
  finish(): void {
    if (this.error !== undefined) throw this.error;
    if (this.faults?.answered !== 0) return;
    throw new InputError(
      `--faults cannot hold a program's calls here (${this.trouble ?? 'perl ended at once'}). It needs Linux 5.6 or later. In Docker, add --cap-add=SYS_PTRACE.`,
    );
  }

  private async answer(word: string, rest: readonly string[], numberOf: Numberer): Promise<string> {
    try {
      if (word === 'held') return this.hold() ? 'watch' : 'go';
      return (await this.faults?.answer(rest.map(Number), { numberOf, countLines: this.countLines })) ?? 'go';
    } catch (error) {
      this.error ??= error;
      return 'go';
    }
  }
}
