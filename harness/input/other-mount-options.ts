/** The mount options of Linux that powercut does not simulate, as /proc/mounts and fstab list them. */

/** None of these changes what a crash can leave. One that ends in "=" takes any value. */
export const HARMLESS_OPTIONS: readonly string[] = [
  // For mount itself.
  'auto noauto nofail user nouser users owner group _netdev comment= silent loud nobootwait',
  // Access and its checks.
  'rw async suid nosuid dev nodev exec noexec mand nomand acl noacl user_xattr nouser_xattr grpid nogrpid bsdgroups',
  'nosymfollow sysvgroups nouid32 idmapped seclabel context= fscontext= defcontext= rootcontext= inlinecrypt',
  // Reads never stamp a file here.
  'atime noatime relatime norelatime strictatime nostrictatime diratime nodiratime nolazytime iversion noiversion i_version',
  // The disk never reports an error, and nobody has a quota.
  'errors=remount-ro errors=continue errors=panic data_err=ignore data_err=abort warn_on_error nowarn_on_error',
  'block_validity noblock_validity quota noquota usrquota grpquota prjquota usrjquota= grpjquota= jqfmt= resuid= resgid=',
  // Speed and placement.
  'discard nodiscard stripe= inode_readahead_blks= init_itable init_itable= noinit_itable min_batch_time= max_batch_time=',
  'journal_ioprio= nombcache no_mbcache mb_optimize_scan= prefetch_block_bitmaps no_prefetch_block_bitmaps',
  'max_dir_size_kb= bsddf minixdf dax=never dax=inode bh nobh orlov oldalloc',
].flatMap((line) => line.split(' '));

/** What each of these would change. */
const UNSIMULATED: Record<string, string> = {
  ro: 'nothing can be written under it',
  sync: 'it makes every write durable at once',
  dirsync: 'it makes every change to a directory durable at once',
  lazytime: "it holds a file's times back from the journal",
  dax: 'it bypasses the page cache',
  noload: 'it skips recovery',
  norecovery: 'it skips recovery',
  journal_dev: 'it puts the journal on another disk',
  journal_path: 'it puts the journal on another disk',
};

/** With anything else in its value, an option may have swallowed the next, which a space or a stray quote set off. */
const ONE_OPTION = /^[\w.-]+(=([\w./@:+%\\-]*|"[^"]*"))?$/;

export function isHarmless(option: string): boolean {
  if (!ONE_OPTION.test(option)) return false;
  const [name] = /^[^=]*=?/.exec(option) as RegExpExecArray;
  return HARMLESS_OPTIONS.includes(option) || HARMLESS_OPTIONS.includes(name) || /^x-/i.test(option);
}

export function effectOf(option: string): string | undefined {
  const [name] = option.split('=');
  return Object.hasOwn(UNSIMULATED, name) ? UNSIMULATED[name] : undefined;
}
