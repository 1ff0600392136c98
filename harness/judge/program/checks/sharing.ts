/** Tells from a check's system calls whether it can run beside others. */
import { basename, dirname } from 'node:path';
import { isNoFile } from '../../../record/program/program.ts';
import { isWithin, realTarget, resolvePath } from '../../../record/traced/paths.ts';
import { hasFlag, type Syscall } from '../../../record/traced/strace-log.ts';

const MAKES_ITS_OWN = ['O_EXCL', 'O_TMPFILE'];
const WRITES = ['O_WRONLY', 'O_RDWR', 'O_CREAT'];

export class Sharing {
  /** By path as it was given. */
  private readonly leadsToDir = new Map<string, boolean>();
  /** What checks have made outside their folders, under names that were free. */
  private readonly made = new Set<string>();

  constructor(
    /** Where the program was recorded. */
    private readonly dir: string,
  ) {}

  /** Whether a check that ran in `cwd` named the program's own folder, by any path. */
  strays(calls: readonly Syscall[], cwd: string): boolean {
    return calls.some(({ args }) =>
      args.some(({ strings: [text] }, at) => {
        if (!text?.length) return false;
        const path = text[0] === '/'.charCodeAt(0) ? String(text) : `${args[at - 1]?.path ?? cwd}/${text}`;
        if (isWithin(path, cwd) && !path.includes('..')) return false;
        const leads =
          this.leadsToDir.get(path) ??
          isWithin(
            resolvePath(path, true, (link) => (isNoFile(link) ? undefined : realTarget(link))),
            this.dir,
          );
        this.leadsToDir.set(path, leads);
        return leads;
      }),
    );
  }

  /** Whether it wrote to a file that another run of it could be using. `isOwn` knows its folder and powercut's files. */
  shares(calls: readonly Syscall[], isOwn: (path: string) => boolean): boolean {
    const made = new Set<string>();
    const isMade = (path: string): boolean => made.has(path) || (path !== dirname(path) && isMade(dirname(path)));
    let shares = false;
    for (const { name, args, path: opened, errno } of calls) {
      const has = (flag: string): boolean => args.some((argument) => hasFlag(argument, flag));
      const isFolder = name.startsWith('mkdir') && errno === undefined;
      const path = String((isFolder ? args.find(({ strings }) => strings.length > 0)?.strings[0] : opened) ?? '');
      if (!(isFolder || (name.startsWith('open') && WRITES.some(has)) || name === 'creat')) continue;
      if (isNoFile(path) || isOwn(path) || isMade(path)) continue;
      // An unnamed file is shown by its inode's number, which is used again.
      shares ||= !(isFolder || MAKES_ITS_OWN.some(has)) || (this.made.has(path) && !basename(path).startsWith('#'));
      made.add(path);
    }
    for (const path of made) this.made.add(path);
    return shares;
  }
}
