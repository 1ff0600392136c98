/** Starts powercut's Perl scripts, which make the system calls that Node.js cannot. */
import { findProgram } from '../../../oracles/e2fsck/programs.ts';
import { builtFile } from '../../package.ts';

/** The scripts make or watch for these calls. Each has a number on x86-64, and one on 64-bit Arm. */
const NUMBERS = {
  read: [0, 63],
  write: [1, 64],
  close: [3, 57],
  lseek: [8, 62],
  rt_sigprocmask: [14, 135],
  ioctl: [16, 29],
  pwrite64: [18, 68],
  fcntl: [72, 25],
  ptrace: [101, 117],
  setsid: [112, 157],
  prctl: [157, 167],
  mount: [165, 40],
  lsetxattr: [189, 6],
  lgetxattr: [192, 9],
  llistxattr: [195, 12],
  lremovexattr: [198, 15],
  sched_setaffinity: [203, 122],
  mknodat: [259, 33],
  unshare: [272, 97],
  prlimit64: [302, 261],
  seccomp: [317, 277],
  mmap: [9, 222],
};

/** Says which of a call's two numbers holds here. It is -1 on any other architecture. */
export const ARCHITECTURE = process.platform === 'linux' ? ['x64', 'arm64'].indexOf(process.arch) : -1;

/** Says what is missing if no script can run here, in words that can follow "needs". */
export function lackOfPerl(): string | undefined {
  if (ARCHITECTURE < 0) return 'Linux on x86-64 or 64-bit Arm';
  return findProgram('perl') ? undefined : 'perl, which is not on the PATH (sudo apt-get install perl-base)';
}

/** Returns undefined where no script can run. The first argument of each script is the list of numbers. */
export function helperCommand(script: 'gate.pl' | 'files.pl' | 'serve.pl' | 'launcher.pl'): string[] | undefined {
  const perl = ARCHITECTURE < 0 ? undefined : findProgram('perl');
  const numbers = Object.entries(NUMBERS).flatMap(([name, each]) => [name, each[ARCHITECTURE]]);
  return perl === undefined ? undefined : [perl, '-C0', builtFile(script), numbers.join()];
}

/** Perl complains at its start of a locale that is not installed, and that would pass for the program's output. */
export const HELPER_ENVIRONMENT = { PERL_BADLANG: '0' };
