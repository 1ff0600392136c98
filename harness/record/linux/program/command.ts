/**
 * Runs a user's command in the guest, with the disk under test as its folder. guest/programs.pl is the other end.
 *
 * The command sees the host's files through an overlay, so it may write anywhere, and nothing reaches the host.
 */
import { hostname } from 'node:os';
import { type BlockReader, splitIntoBlocks } from '../../../../engine/disk/block.ts';
import { Trace } from '../../../../engine/disk/trace.ts';
import { statusOf } from '../../traced/processes.ts';
import { IOCTL, MOUNT_FLAG, OPEN_FLAG } from '../abi.ts';
import { closing, SLOT } from '../calls.ts';
import { DiskEvents } from '../disk-events.ts';
import { messagesOf } from '../file-systems.ts';
import { demandSuccess, imageAfter, inTurn, type Kernel } from '../kernel.ts';
import { decodeListing, type Listed, listing } from '../listing.ts';
import {
  forManyCommits,
  LEAVE,
  MOUNT_POINT,
  type Mounting,
  mounting,
  OPEN_CONTROLS,
  PROC,
  READ_MESSAGES,
  UNMOUNT,
} from '../mounting.ts';
import { encodeRounds, encodeSteps, type GuestCall, itemsOf, type LogEntry, list, words } from '../protocol.ts';
import type { Schedule } from './schedule.ts';

export interface GuestCommand {
  readonly command: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  /** Its standard input. */
  readonly input: Uint8Array;
  readonly timeoutMillis: number;
  /** Without it, what the command leaves running is killed as it ends. */
  readonly waitsForAll: boolean;
  readonly listsAtMarks: boolean;
}

/** One write of whole lines to standard output, or the end of the run, which has none. */
export interface Moment {
  readonly lines: readonly string[];
  /** The paths that had changed since the last one, in order. */
  readonly changed: readonly string[];
  /** The folder, for `decodeListing`. */
  listing: Buffer | undefined;
}

export interface CommandRun {
  /** Its exit code or its signal. Undefined if it ran out of time. */
  readonly status: number | string | undefined;
  readonly leftOthers: boolean;
  readonly standardError: string;
  readonly moments: readonly Moment[];
  /** Each of its notes is the count of the marks from there on. */
  readonly trace: Trace;
  /** The files that it changed outside the disk under test. */
  readonly outside: readonly Listed[];
  /** What the file system logged about damage. */
  readonly errors: readonly string[];
}

const LAYERS = '/dev/layers';
const [UPPER, WORK, ROOT, STREAMS] = ['upper', 'work', 'root', 'streams'].map((name) => `${LAYERS}/${name}`);
const GROUPS = '/dev/groups';
const OVERLAY = { type: 'overlay', modules: ['fs/overlayfs/overlay'] };
/** No step that `inTurn` numbers has it. */
const LISTING_TAG = 2 ** 30;
const SOCKET = { internet: 2, datagrams: 2 };
/** A struct ifreq that sets "lo" up. */
const LOOPBACK_UP = Buffer.concat([Buffer.from('lo'.padEnd(16, '\0')), Buffer.of(1)], 40);

const making = (path: string, mode = 0o755): GuestCall => ({ syscall: 'mkdir', args: [path, mode] });
const mountingOn = (path: string, type: string, options = ''): GuestCall => ({
  syscall: 'mount',
  args: [type, path, type, 0, options],
});
const binding = (from: string, to: string): GuestCall => ({
  syscall: 'mount',
  args: [from, to, 0, MOUNT_FLAG.bind, 0],
});
const writing = (path: string, bytes: Uint8Array | string): GuestCall[] => [
  { syscall: 'open', args: [path, OPEN_FLAG.O_WRONLY | OPEN_FLAG.O_CREAT, 0o666], into: SLOT.scratch },
  { syscall: 'write', args: [{ slot: SLOT.scratch }, bytes, bytes.length] },
  closing(SLOT.scratch),
];

const prepared = new WeakSet<Kernel>();

/** What an ordinary system has set up by the time that a user logs in. */
async function prepare(kernel: Kernel): Promise<void> {
  if (prepared.has(kernel)) return;
  await kernel.load(OVERLAY);
  const links = Object.entries({ fd: '', stdin: '/0', stdout: '/1', stderr: '/2' });
  await kernel.must([
    ...[LAYERS, GROUPS, '/dev/shm', '/dev/pts'].map((path) => making(path)),
    mountingOn(GROUPS, 'cgroup2'),
    making(`${GROUPS}/program`),
    ...links.map(([name, fd]): GuestCall => ({ syscall: 'symlink', args: [`/proc/self/fd${fd}`, `/dev/${name}`] })),
    ...writing(`${PROC}/sys/fs/inotify/max_queued_events`, '1000000'),
    ...writing(`${PROC}/sys/fs/inotify/max_user_watches`, '1000000'),
    { syscall: 'sethostname', args: [hostname(), Buffer.byteLength(hostname())] },
    { syscall: 'socket', args: [SOCKET.internet, SOCKET.datagrams, 0], into: SLOT.scratch },
    { syscall: 'ioctl', args: [{ slot: SLOT.scratch }, IOCTL.setInterfaceFlags, LOOPBACK_UP] },
    closing(SLOT.scratch),
  ]);
  prepared.add(kernel);
}

/** `folders` have to be there, even if they lie under the host's /dev/shm. */
async function buildRoot(kernel: Kernel, input: Uint8Array, folders: readonly string[]): Promise<void> {
  await kernel.must([
    mountingOn(LAYERS, 'tmpfs'),
    ...[UPPER, WORK, ROOT, STREAMS].map((path) => making(path)),
    ...writing(`${STREAMS}/input`, input),
    ...writing(`${STREAMS}/errors`, ''),
    mountingOn(ROOT, 'overlay', `lowerdir=/,upperdir=${UPPER},workdir=${WORK}`),
    mountingOn(`${ROOT}/proc`, 'proc'),
    mountingOn(`${ROOT}/sys`, 'sysfs'),
    binding('/dev', `${ROOT}/dev`),
    mountingOn(`${ROOT}/dev/shm`, 'tmpfs'),
    mountingOn(`${ROOT}/dev/pts`, 'devpts'),
  ]);
  const paths = folders.flatMap((folder) => folder.split('/').map((_, at, names) => names.slice(0, at + 1).join('/')));
  await kernel.perform(paths.map((path) => making(ROOT + path, 0o777)));
}

function commandStep(
  { top }: Mounting,
  { command, env, timeoutMillis, waitsForAll, listsAtMarks }: GuestCommand,
  { rounds }: Schedule,
): GuestCall {
  const ids = words(process.getuid?.() ?? 0, process.getgid?.() ?? 0, ...(process.getgroups?.() ?? []));
  // No variable can have an empty name, so that carries the umask.
  const variables = Object.entries({ ...env, PWD: top, '': String(process.umask()) }).flatMap(([name, value]) =>
    value === undefined ? [] : [name, value],
  );
  const how = list([ROOT, top, ids, `${STREAMS}/input`, `${STREAMS}/errors`, list(variables), ...command]);
  const atMarks = encodeSteps(listsAtMarks ? [{ ...listing(MOUNT_POINT + top), tag: LISTING_TAG }] : []);
  const seconds = Math.ceil(timeoutMillis / 1000);
  return {
    syscall: 'runCommand',
    args: [seconds, Number(waitsForAll), MOUNT_POINT + top, atMarks, encodeRounds(rounds), how],
  };
}

export async function runCommand(
  kernel: Kernel,
  disk: BlockReader,
  how: Mounting,
  given: GuestCommand,
  schedule: Schedule,
): Promise<CommandRun> {
  await prepare(kernel);
  await kernel.load(how.fs);
  const { top, fs } = how;
  await buildRoot(kernel, given.input, [top, given.env.POWERCUT_TMP ?? top]);
  const mount = mounting(schedule.forcesCommits ? forManyCommits(how) : how);
  const before = [READ_MESSAGES, mount, binding(MOUNT_POINT + top, ROOT + top), ...OPEN_CONTROLS];
  const mounted = await kernel.exchange([kernel.inserting(disk, schedule), inTurn(before)]);
  demandSuccess(before, mounted);
  const steps: GuestCall[] = [
    commandStep(how, given, schedule),
    listing(MOUNT_POINT + top),
    listing(UPPER),
    listing(STREAMS),
    ...fs.commit,
    ...[ROOT + top, ROOT, LAYERS].map((path): GuestCall => ({ syscall: 'umount', args: [path, MOUNT_FLAG.detach] })),
    ...LEAVE,
    UNMOUNT,
    READ_MESSAGES,
  ];
  const log = await kernel.exchange([inTurn(steps)], given.timeoutMillis);
  const ends = demandSuccess(
    steps,
    log.filter((entry) => !isListing(entry)),
  ).map(({ bytes }) => bytes);
  const [ending, folder, upper, streams] = ends;
  const [status, leftOthers] = itemsOf(ending).map(String);
  const errors = decodeListing(streams).find(({ path }) => path === '/errors');
  return {
    status: status === 'late' ? undefined : statusOf(Number(status)),
    leftOthers: leftOthers !== '',
    standardError: String(Buffer.concat(errors?.stretches?.map(({ bytes }) => bytes) ?? [])),
    // What the mount itself wrote counts as stored.
    ...readLog(imageAfter(disk, mounted), log, folder),
    outside: decodeListing(upper).filter(({ stat }) => stat?.type !== 'dir'),
    errors: messagesOf(fs, ends[ends.length - 1]).filter((message) => fs.errors.test(message)),
  };
}

function isListing(entry: LogEntry): boolean {
  return 'tag' in entry && entry.tag === LISTING_TAG;
}

function readLog(base: BlockReader, log: readonly LogEntry[], atEnd: Buffer): Pick<CommandRun, 'trace' | 'moments'> {
  const trace = new Trace(base);
  const disk = new DiskEvents(trace);
  const moments: Moment[] = [];
  const requests = new Set<number>();
  let changed: string[] = [];
  let marks = 0;
  for (const entry of log) {
    if (entry.kind === 'write') disk.write(0, entry, splitIntoBlocks(entry.bytes, base.blockSize));
    else if (entry.kind === 'flush') disk.flush(0, entry.request);
    else if (entry.kind === 'done' && requests.has(entry.request)) disk.done(0, entry.request);
    else if (entry.kind === 'changes') for (const path of entry.paths) changed.push(path);
    else if (entry.kind === 'end' && isListing(entry)) moments[moments.length - 1].listing = entry.bytes;
    else if (entry.kind === 'lines') {
      const lines = String(entry.bytes).split('\n').slice(0, -1);
      moments.push({ lines, changed, listing: undefined });
      changed = [];
      marks += lines.length;
      trace.note(0, marks);
    }
    // A request of the mount can be done only now.
    if ('request' in entry) requests.add(entry.request);
  }
  return { trace, moments: [...moments, { lines: [], changed, listing: atEnd }] };
}
