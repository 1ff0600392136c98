/**
 * This is the one table of system calls. It says which calls strace shows and refuses, which the gate holds, what a
 * recording makes of each, and how a check's verdict accounts for each. It lists only what is understood: a program
 * that makes any other call gets no verdict, and a check that makes one counts as having read everything.
 */

/**
 * Says what a recording makes of a call. `harmless` ones can change nothing on the disk, and `refused` ones are made to
 * fail. The others are modelled, and name the part of the translator that follows them.
 */
export type InProgram =
  'harmless' | 'refused' | 'open' | 'name' | 'read' | 'write' | 'file' | 'mapping' | 'task' | 'owner' | 'special';

/**
 * Says what a call of a check can tell it of a crash state.
 *
 * - `nothing`: no more than the calls that it depends on, as an fstat tells no more than its open.
 * - `path`: what is at a path. `change` also alters that.
 * - `bytes`: some of a file's content.
 * - `process`: it starts, moves or signals a process. `message`: it sends to a socket. Either may reach an outside
 *   process.
 * - `anything`: it cannot be accounted for.
 */
export type InCheck = 'nothing' | 'path' | 'change' | 'bytes' | 'process' | 'message' | 'anything';

export interface SystemCall {
  readonly program: InProgram;
  readonly check: InCheck;
  /** A refused call gets this error. A kernel may really give it, so programs fall back to plain reads and writes. */
  readonly errno?: 'ENOSYS' | 'EINVAL';
  /** The arguments at these indexes are paths. */
  readonly paths?: readonly number[];
  /** A directory's descriptor comes before each path. */
  readonly isRelative?: boolean;
  /** Unless a flag says otherwise, the call follows a symlink at the end of its first path. */
  readonly follows?: boolean;
  /**
   * These are the call's numbers on x86-64, and on 64-bit Arm if it exists there. Only the calls that the gate holds
   * for faults have any.
   */
  readonly numbers?: readonly number[];
}

const table = new Map<string, SystemCall>();

/** Each word is a call's name, and may go on with its numbers, as in "write:1:64". */
function list(program: InProgram, check: InCheck, words: string, more: Partial<SystemCall> = {}): void {
  for (const [name, ...numbers] of words.split(/\s+/).map((word) => word.split(':')))
    table.set(name, { program, check, ...more, ...(numbers.length > 0 && { numbers: numbers.map(Number) }) });
}

const BY_NAME = { paths: [0] };
const BY_PATH = { paths: [0], follows: true };
const AT_NAME = { paths: [1], isRelative: true };
const AT_PATH = { ...AT_NAME, follows: true };

list('open', 'path', 'open:2 creat:85', BY_PATH);
list('open', 'path', 'openat:257:56 openat2:437:437', AT_PATH);

list('name', 'change', 'mkdir:83 rmdir:84 unlink:87 mknod lchown:94 lsetxattr lremovexattr', BY_NAME);
list('name', 'change', 'truncate:76:45 chmod:90 chown:92 utime utimes setxattr removexattr', BY_PATH);
list('name', 'change', 'mkdirat:258:34 unlinkat:263:35 mknodat', AT_NAME);
list('name', 'change', 'fchmodat:268:53 fchmodat2:452:452 fchownat:260:54 futimesat utimensat:280:88', AT_PATH);
list('name', 'change', 'rename:82 link:86', { paths: [0, 1] });
list('name', 'change', 'renameat:264:38 renameat2:316:276 linkat:265:37', { paths: [1, 3], isRelative: true });
list('name', 'anything', 'symlink:88', { paths: [1] });
list('name', 'anything', 'symlinkat:266:36', { paths: [2], isRelative: true });

list('read', 'bytes', 'read:0:63 readv:19:65 preadv2:327:286');
list('write', 'bytes', 'write:1:64 writev:20:66 pwrite64:18:68 pwritev:296:70 pwritev2:328:287');
list('file', 'bytes', 'lseek fallocate:285:47 ioctl');
list('file', 'change', 'fchmod:91:52 fchown:93:55 fsetxattr fremovexattr');
list('file', 'nothing', 'ftruncate:77:46 fsync:74:82 fdatasync:75:83');

list('mapping', 'bytes', 'mmap:9:222');
list('mapping', 'nothing', 'munmap mremap mprotect pkey_mprotect msync:26:227 madvise');

list('task', 'process', 'fork vfork clone clone3 fchdir');
list('task', 'path', 'execve', BY_PATH);
list('task', 'path', 'execveat', AT_PATH);
list('task', 'bytes', 'fcntl:72:25');
list('task', 'nothing', 'close close_range dup dup2 dup3 umask exit_group');
list('task', 'anything', 'unshare');
list('owner', 'nothing', 'setuid setgid setreuid setregid setresuid setresgid setfsuid setfsgid capset prctl');

list('special', 'path', 'chdir', BY_PATH);
list('special', 'nothing', 'sync syncfs:306:267');
list('special', 'message', 'sendmsg sendmmsg');
list('special', 'anything', 'bind mount seccomp');

// These move bytes that a trace does not show.
list('refused', 'anything', 'copy_file_range io_uring_setup io_setup', { errno: 'ENOSYS' });
list('refused', 'anything', 'sendfile splice', { errno: 'EINVAL' });

list('harmless', 'bytes', 'pread64:17:67 preadv:295:69');
list('harmless', 'path', 'stat lstat access readlink statfs getxattr lgetxattr listxattr llistxattr', BY_NAME);
list('harmless', 'path', 'newfstatat statx faccessat faccessat2 readlinkat', AT_NAME);
list('harmless', 'message', 'connect sendto');
list('harmless', 'process', 'kill tkill tgkill');

// These reach other processes, or tell how files are stored. sync_file_range promises nothing about a crash.
list(
  'harmless',
  'anything',
  `listen accept accept4 shmget shmat shmctl shmdt semget semop semtimedop semctl msgget msgsnd msgrcv msgctl mq_open
  mq_unlink mq_timedsend mq_timedreceive mq_notify mq_getsetattr rt_sigqueueinfo rt_tgsigqueueinfo pidfd_send_signal
  process_vm_readv process_vm_writev kcmp inotify_add_watch fanotify_init fanotify_mark name_to_handle_at cachestat
  getxattrat listxattrat file_getattr statmount listmount ustat add_key request_key keyctl perf_event_open userfaultfd
  syslog sethostname setdomainname adjtimex clock_adjtime process_mrelease io_uring_enter io_uring_register io_destroy
  io_submit io_cancel io_getevents io_pgetevents`,
);

// These use descriptors that are open already, pipes and sockets, or they wait.
list(
  'harmless',
  'nothing',
  `fstat fstatfs fgetxattr flistxattr getdents getdents64 getcwd flock fadvise64 readahead sync_file_range:277:84 pipe pipe2 tee
  vmsplice socket socketpair recvfrom recvmsg recvmmsg shutdown getsockname getpeername setsockopt getsockopt poll ppoll
  select pselect6 epoll_create epoll_create1 epoll_ctl epoll_wait epoll_pwait epoll_pwait2 eventfd eventfd2 signalfd
  signalfd4 inotify_init inotify_init1 inotify_rm_watch memfd_create memfd_secret pidfd_open futex futex_waitv futex_wake
  futex_wait futex_requeue wait4 waitid pause nanosleep clock_nanosleep restart_syscall`,
);

// These concern a process's own memory, signals, clocks, identity, limits and scheduling.
list(
  'harmless',
  'nothing',
  `brk mincore mlock mlock2 munlock mlockall munlockall mseal mbind set_mempolicy set_mempolicy_home_node get_mempolicy
  migrate_pages move_pages membarrier pkey_alloc pkey_free map_shadow_stack rt_sigaction rt_sigprocmask rt_sigreturn
  rt_sigpending rt_sigtimedwait rt_sigsuspend sigaltstack alarm getitimer setitimer time times gettimeofday clock_gettime
  clock_getres timer_create timer_settime timer_gettime timer_getoverrun timer_delete timerfd_create timerfd_settime
  timerfd_gettime getpid getppid gettid getuid geteuid getresuid getgid getegid getresgid getgroups setgroups getpgid
  getpgrp setpgid getsid setsid capget getrlimit setrlimit prlimit64 getrusage getpriority setpriority ioprio_get
  ioprio_set sched_yield sched_getparam sched_setparam sched_getscheduler sched_setscheduler sched_getattr sched_setattr
  sched_getaffinity sched_setaffinity sched_get_priority_max sched_get_priority_min sched_rr_get_interval getcpu uname
  sysinfo getrandom personality arch_prctl modify_ldt set_thread_area get_thread_area set_tid_address
  set_robust_list get_robust_list rseq landlock_create_ruleset landlock_add_rule landlock_restrict_self
  lsm_get_self_attr lsm_list_modules uretprobe exit`,
);

export const SYSTEM_CALLS: ReadonlyMap<string, SystemCall> = table;

export function callsWhere(holds: (call: SystemCall, name: string) => boolean): string[] {
  return [...table].flatMap(([name, call]) => (holds(call, name) ? name : []));
}

/** An strace that is older than a call shows only its number, which for these is the same on every architecture. */
export const RECENT_CALLS: Readonly<Record<number, string>> = {
  434: 'pidfd_open',
  435: 'clone3',
  436: 'close_range',
  437: 'openat2',
  439: 'faccessat2',
  441: 'epoll_pwait2',
  444: 'landlock_create_ruleset',
  445: 'landlock_add_rule',
  446: 'landlock_restrict_self',
  449: 'futex_waitv',
  451: 'cachestat',
  452: 'fchmodat2',
  453: 'map_shadow_stack',
  454: 'futex_wake',
  455: 'futex_wait',
  456: 'futex_requeue',
  457: 'statmount',
  458: 'listmount',
  459: 'lsm_get_self_attr',
  461: 'lsm_list_modules',
  462: 'mseal',
  463: 'setxattrat',
  464: 'getxattrat',
  465: 'listxattrat',
  466: 'removexattrat',
  468: 'file_getattr',
  469: 'file_setattr',
};
