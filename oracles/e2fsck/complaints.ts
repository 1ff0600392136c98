/** Reads e2fsck's output. Its exit code is not enough: it exits 0 after an aborted replay, and after some damage. */

/** What it says of a sound disk. Every other line is a complaint, so an unforeseen one cannot pass for clean. */
const ROUTINE = [
  /^e2fsck \d\S* \(.*\)$/,
  /^recovering journal$/,
  /^(Clearing|Truncating) orphaned inode \d+ /,
  /^Pass \d: /,
  /^(clean, )?\d+\/\d+ files.* \d+\/\d+ blocks/,
  /^\*+ FILE SYSTEM WAS MODIFIED \*+$/,
  // The superblock's totals, which Linux updates lazily. A group's own count reads "wrong for group".
  /^(Free (blocks|inodes) count wrong \(|Setting free (blocks|inodes) count to )/,
  // Advice. Linux too leaves trees deeper and wider than they need be.
  /^Inode \d+ extent tree \(at level \d+\) could be (narrower|shorter)\. +(Optimize\? no|IGNORED\.)$/,
  // The answer to the line before, which is judged by itself.
  /^Fix\? no$/,
];

/** Lower exit codes say only that it wrote to the disk. */
export const ERRORS_LEFT = 4;

export function complaintsIn(output: string, status: number): string[] {
  const lines = output.split('\n').map((line) => line.trim());
  const complaints = lines.filter((line) => line !== '' && !ROUTINE.some((pattern) => pattern.test(line)));
  return complaints.length === 0 && status >= ERRORS_LEFT ? [`exit code ${status}`] : complaints;
}
