/**
 * `replay --c`: a run as a C program that needs nothing of powercut. It makes the calls on a scratch device, stops the file
 * system where the power failed, mounts it again, and says whether it finds what the finding did.
 */
import { type CallRecord, MAX_PATH_BYTES } from '../../../engine/fs/calls.ts';
import type { ContractFinding } from '../../../oracles/contract/explain.ts';
import type { Shown } from '../../../oracles/sync-contract/sync-contract.ts';
import { plural, printable, wrap } from '../../../reports/plain-text.ts';
import { toActions } from '../../../workloads/workload.ts';
import type { Crash } from '../../explore/crash-space.ts';
import { KernelTrial } from '../../judge/kernel-trial.ts';
import { RecoveredTrial } from '../../judge/recovered-trial.ts';
import type { Site, Trial } from '../../judge/trial.ts';
import { asSimulated } from '../../record/linux/calls.ts';
import { mountingOf } from '../../record/linux/mounting.ts';
import { writesBackAtOnce } from '../../record/linux/script.ts';
import { expressionOf, quoted } from './calls.ts';
import { HELPERS, INCLUDES, MAIN } from './frame.ts';
import { Letters } from './letters.ts';

/** As `commit` in `record/linux/file-systems.ts`. */
const COMMITS: Record<string, string> = {
  ext4: 'fsync(root)',
  xfs: 'futimens(root, NULL), fsync(root)',
  btrfs: 'ioctl(root, _IOR(0x94, 24, long), NULL), ioctl(root, _IOW(0x94, 22, long), NULL)',
  f2fs: 'ioctl(root, _IO(0xf5, 7))',
};

/** The findings that a listing of names, sizes, content, modes and owners shows in full. */
function isInListing({ kind, message }: ContractFinding): boolean {
  const isHidden = /\b[amc]time\b|hold (.*)\. Expected \1\./.test(message);
  return ['lost-sync', 'stale-data', 'not-linearizable'].includes(kind) && !isHidden;
}

/** Without a site, the program makes all the calls and unmounts. */
export function cProgramOf(trial: Trial, site: Site | undefined): string {
  return new CProgram(trial, site?.stage === 'run' ? site : undefined).text();
}

class CProgram {
  private readonly finding: ContractFinding | undefined;
  private readonly crash: Crash | undefined;
  private readonly setup: CallRecord[];
  /** The calls that had begun when the power failed, or when a wrong result came. */
  private readonly calls: CallRecord[];
  private readonly end: number;
  private readonly letters: Letters;

  constructor(
    private readonly trial: Trial,
    site: Site | undefined,
  ) {
    const { workload, settings, recording } = trial;
    [this.finding, this.crash] = [site && trial.findingAt(site), site?.crashes[0]];
    this.end = this.crash?.point ?? this.finding?.call?.returnedAt ?? recording.trace.point;
    this.calls = recording.history.filter(({ invokedAt }) => invokedAt < this.end);
    this.setup = toActions([workload.setup ?? []], 0, settings.format.blockSize)[0].flatMap((call) =>
      typeof call === 'object' && call.op !== 'preempt'
        ? { index: -1, process: 0, call, result: { kind: 'ok' } as const, invokedAt: 0, returnedAt: 0 }
        : [],
    );
    this.letters = new Letters([...this.setup, ...this.calls]);
  }

  text(): string {
    const mounts = [...(this.setup.length > 0 ? [this.setup.flatMap((each) => this.statements(each))] : [])];
    mounts.push(...this.mountsOfRun());
    const functions = mounts.map((lines, at) => `void mount_${at + 1}(void) {\n  ${lines.join('\n  ')}\n}`);
    const list = `void (*mounts[])(void) = {${mounts.map((_, at) => `mount_${at + 1}, `).join('')}NULL};`;
    return `${[this.comment(), INCLUDES, this.definitions(), HELPERS, ...functions, list, MAIN].join('\n\n')}\n`;
  }

  private comment(): string {
    const { trial, finding, crash, calls } = this;
    const { kernelOnly, format } = trial.settings;
    const lost = crash?.lost.length ?? 0;
    const where = trial instanceof KernelTrial ? `Linux ${trial.transcript.kernel}` : "powercut's simulator";
    const paragraphs = [
      finding ? `Seen on ${where}: ${finding.message}` : `The calls of a run on ${where}.`,
      lost > 0 &&
        `The disk had lost ${plural(lost, 'write')} from its cache. A shutdown loses none, so this may need a slow or failing device, such as dm-delay.`,
      calls.some(({ result }) => result.kind === 'error' && result.errno === 'ENOSPC') &&
        'The disk was nearly full, and a call failed with ENOSPC.',
      'Run it as root, in a virtual machine, on a device that may be overwritten. It exits with 1 if it shows the finding, 0 if it does not, and 2 if it cannot try. The calls are in the functions mount_1 and on.',
    ];
    const text = paragraphs.flatMap((each) => (each ? wrap(printable(each)) : [])).join('\n\n');
    const mkfs = kernelOnly ? `mkfs.${kernelOnly} -f` : `mkfs.${format.fs} -F -b ${format.blockSize}`;
    const lines = `${text}\n\n  cc -o repro THIS_FILE.c\n  ${mkfs} DEVICE\n  ./repro DEVICE EMPTY_FOLDER`.split('\n');
    const safe = lines.map((line) =>
      ` * ${line.replace(/\*(?=\/)|\/(?=\*)|\\$|\?(?=\?)/g, '$& ')}`.replace(/^ \* $/, ' *'),
    );
    return `/*\n${safe.join('\n')}\n */`;
  }

  private definitions(): string {
    const { trial, finding, letters } = this;
    const { fs, options } = mountingOf(trial.settings, 300);
    const records = [...this.setup, ...this.calls];
    const most = (of: (record: CallRecord) => number): number => Math.max(0, ...records.map(of));
    const shown = this.canTell ? this.recovered() : undefined;
    const tree = shown && letters.linesOf(shown).map(quoted);
    const values = {
      TYPE: quoted(fs.type),
      OPTIONS: quoted(options),
      COMMIT: COMMITS[fs.type],
      FINDING: quoted(printable(finding?.message ?? '')),
      NO_VERDICT: quoted(
        finding
          ? `This program cannot tell whether that is the finding: ${printable(finding.message)}`
          : 'That is all.',
      ),
      IS_UNMOUNTABLE: Number(finding?.kind === 'recovery-failed'),
      CALLS: this.calls.length,
      PROCESSES: most(({ process }) => process) + 1,
      DESCRIPTORS: most(({ call }) => ('fd' in call ? call.fd : 0)) + 1,
      BUFFER_BYTES:
        most(({ call }) =>
          'data' in call ? call.data.length : /read$/.test(call.op) && 'length' in call ? call.length : 0,
        ) + MAX_PATH_BYTES,
    };
    return [
      ...Object.entries(values).map(([name, value]) => `#define ${name} ${value}`),
      `const char *WRONG_TREE =${tree ? `\n  ${tree.join('\n  ') || '""'}` : ' NULL'};`,
    ].join('\n');
  }

  private recovered(): Shown | undefined {
    const { trial, crash } = this;
    if (crash === undefined) return undefined;
    if (trial instanceof RecoveredTrial) {
      const state = trial.stateOf(crash);
      return state && trial.treeOf(state);
    }
    const { checked, recovered } = trial.run().judgePlainly(crash);
    return checked.tree && { tree: checked.tree, image: recovered };
  }

  /** The statements between one mount and the next, in the recorded order. */
  private mountsOfRun(): string[][] {
    const { calls, end, crash } = this;
    const { events } = this.trial.recording.trace;
    const mounts: string[][] = [[]];
    const overlaps = (record: CallRecord): boolean =>
      !/^(open|close)$/.test(record.call.op) &&
      !record.unmounts &&
      record !== this.wrongResult &&
      (record.returnedAt > end || calls[record.index + 1]?.invokedAt < record.returnedAt);
    const maySync = ({ call, invokedAt, returnedAt }: CallRecord, point: number): boolean =>
      /sync$|write$/.test(call.op) && invokedAt <= point && point < returnedAt;
    for (let point = 0; point < end; point++) {
      const lines = mounts[mounts.length - 1];
      for (const record of calls.filter(({ invokedAt }) => invokedAt === point)) {
        if (!record.unmounts) lines.push(...this.statements(record, overlaps(record)));
        else if (record.returnedAt <= end) mounts.push([]);
      }
      for (const record of calls.filter((each) => each.returnedAt === point + 1 && overlaps(each)))
        lines.push(`finish(${record.index + 1});`);
      const isCommit = events[point].kind === 'flush' && !calls.some((record) => maySync(record, point));
      if (isCommit && lines.length > 0 && lines.at(-1) !== 'commit();') lines.push('commit();');
    }
    const last = mounts[mounts.length - 1];
    if (last.length === 0) mounts.pop();
    else if (crash !== undefined) last.push('shut_down();');
    return mounts;
  }

  private get wrongResult(): CallRecord | undefined {
    return this.crash === undefined && this.canTell ? this.finding?.call : undefined;
  }

  /**
   * Whether the same errors and the same files are sure to be wrong again. The program compares no count and no earlier read,
   * and where calls overlapped, the finding may rest on the order that such a read showed.
   */
  private get canTell(): boolean {
    const { calls, finding, letters } = this;
    const hasOverlap = calls.some(({ index, returnedAt }) => calls[index + 1]?.invokedAt < returnedAt);
    const isUncompared = (record: CallRecord): boolean => {
      const { call, result } = record;
      if (result.kind === 'written') return 'data' in call && result.count < call.data.length;
      return hasOverlap && record !== finding?.call && result.kind !== 'ok' && result.kind !== 'error';
    };
    return finding !== undefined && isInListing(finding) && letters.areDistinct && !calls.some(isUncompared);
  }

  private statements(record: CallRecord, isBeside = false): string[] {
    const { index, process, call, result } = record;
    const { settings, workload } = this.trial;
    const expression = expressionOf(asSimulated(call, settings.format), process, this.letters.of(record));
    if (expression === undefined) return [];
    if (index < 0) return [`CALL(0, 0, ${expression});`];
    if (record === this.wrongResult && result.kind === 'data' && call.op === 'pread') {
      const runs = this.letters.runsOf(
        result.data.length,
        [{ offset: 0, bytes: Buffer.from(result.data) }],
        call.offset,
      );
      return [`conclude_from_read(${expression}, ${quoted(runs)});`];
    }
    const errno = record.returnedAt > this.end ? 'UNFINISHED' : result.kind === 'error' ? result.errno : 0;
    const lines = [`${isBeside ? 'BESIDE' : 'CALL'}(${index + 1}, ${errno}, ${expression});`];
    if (record === this.wrongResult && (result.kind === 'ok' || result.kind === 'error'))
      lines.push('conclude("The calls are over", "", "");');
    if ('data' in call && (call.wait || writesBackAtOnce(workload.timing))) {
      const waits = call.wait ? ' | SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WAIT_AFTER' : '';
      lines.push(`sync_file_range(fd[${process}][${call.fd}], 0, 0, SYNC_FILE_RANGE_WRITE${waits});`);
    }
    return lines;
  }
}
