/** This is powercut's side of launcher.pl, which starts the checks of one slot. */
import { type ChildProcess, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { kill, lockLimitOf, TAG_VARIABLE } from '../../../record/traced/descendants.ts';
import { environmentWith, type Starter, statusOf } from '../../../record/traced/processes.ts';
import type { Scratch } from '../../../record/traced/scratch.ts';

/** Says what is set up around one check. */
export interface Sandbox {
  /** This file gets all that the check prints. */
  readonly output: string;
  /** Without a boot id, no reboot is staged. */
  readonly bootId: string | undefined;
  readonly hidesMemoryFiles: boolean;
  /** The check is kept on this one core. */
  readonly core?: number | undefined;
  /** The second folder is to show what the first holds. That needs a staged reboot. */
  readonly alias?: readonly [string, string] | undefined;
}

const MOST_DYING_MILLIS = 5000;

export class Launcher {
  private child: ChildProcess | undefined = undefined;
  /** This gets each line of the answer to the latest request, and undefined if the launcher has died. */
  private onAnswer: (words: string[] | undefined) => void = () => {};

  constructor(
    private readonly command: readonly string[],
    private readonly scratch: Scratch,
  ) {}

  starterFor({ output, bootId = '', hidesMemoryFiles, core, alias = ['', ''] }: Sandbox): Starter {
    return ({ command, cwd, env, tag }, { onExit, onError }) => {
      const variables = Object.entries(env).filter(([, value]) => value !== undefined) as string[][];
      const sandbox = [bootId, hidesMemoryFiles ? 'hide' : 'keep', ...alias, `${core ?? ''}`];
      let [pid, isKilled] = [0, false];
      let deadline: NodeJS.Timeout | undefined;
      const killAll = (): void => {
        isKilled = true;
        // The check may have stopped its parent.
        this.child?.kill('SIGCONT');
        deadline ??= setTimeout(() => this.close(), MOST_DYING_MILLIS).unref();
        for (const target of pid === 0 ? [] : [-pid, pid]) kill(target);
      };
      const words = [
        cwd,
        output,
        lockLimitOf(tag) ?? '',
        ...sandbox,
        `${variables.length}`,
        ...variables.flat(),
        ...command,
      ];
      this.ask(['run', ...words], (answer) => {
        if (answer?.[0] !== 'started') clearTimeout(deadline);
        if (answer === undefined)
          return isKilled ? onExit(undefined, false) : onError(new Error('the process that starts checks was killed'));
        const [word, number, others] = answer;
        pid = word === 'started' ? Number(number) : 0;
        if (word === 'ended') onExit(statusOf(Number(number)), others === '0');
        else if (isKilled) killAll();
      });
      return killAll;
    };
  }

  /** Says whether none of these files and directories has an extended attribute, or a flag such as chattr sets. */
  arePlain(paths: readonly string[]): Promise<boolean> {
    return new Promise((resolve) => this.ask(['plain', ...paths], (answer) => resolve(answer?.[1] === '1')));
  }

  close(): void {
    this.child?.kill('SIGKILL');
  }

  private ask(words: readonly string[], onAnswer: Launcher['onAnswer']): void {
    this.child ??= this.start();
    this.onAnswer = onAnswer;
    this.child.stdin?.write(`${words.map((word) => Buffer.from(word).toString('hex')).join(' ')}\n`);
  }

  private start(): ChildProcess {
    const [file, ...args] = this.command;
    const child = spawn(file, args, {
      cwd: this.scratch.folder,
      env: environmentWith({ [TAG_VARIABLE]: this.scratch.tag('launcher') }),
      stdio: ['pipe', 'pipe', 'ignore'],
      detached: true,
    });
    const onEnd = (): void => {
      if (this.child !== child) return;
      this.child = undefined;
      this.onAnswer(undefined);
    };
    child.on('error', onEnd).on('close', onEnd);
    child.stdin?.on('error', () => {});
    if (child.stdout) createInterface({ input: child.stdout }).on('line', (line) => this.onAnswer(line.split(' ')));
    return child;
  }
}
