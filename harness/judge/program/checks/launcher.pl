# Starts one check after another. This small process forks many times sooner than Node.js does, and makes the calls that
# stage a reboot: another boot id, and none of the machine's shared memory, semaphores or queues.
#
#   perl launcher.pl NUMBERS
#
# Each request on standard input is a line of words in hexadecimal:
#
#   run CWD OUTPUT LOCK_LIMIT BOOT_ID_FILE hide|keep FOLDER ALIAS CORE COUNT NAME VALUE ... COMMAND ARGUMENT...
#       prints "started PID", and then "ended STATUS OTHERS", once all that stems from it is killed. OTHERS is 1 if some could not be.
#       Without a BOOT_ID_FILE no reboot is staged. With an ALIAS, that shows what FOLDER holds. With a CORE, it runs there.
#   plain PATH...
#       prints "plain 1" if none has an extended attribute, or an inode flag that the launcher's own folder lacks.
#
# With more arguments, BOOT_ID_FILE hide|keep COMMAND ARGUMENT..., it only stages a reboot and becomes that command.
my %number = split /,/, shift;
$_ += 0 for values %number;
my ($NEW_MOUNTS, $NEW_IPC, $NEW_USER) = (0x20000, 0x8000000, 0x10000000);
my ($BIND, $RECURSIVE, $SLAVE) = (0x1000, 0x4000, 0x80000);
my ($SET_CHILD_SUBREAPER, $RLIMIT_LOCKS, $NO_HANG, $ENOTSUP, $SET_MASK) = (36, 10, 1, 95, 2);

sub fail { print STDERR "powercut cannot stage a reboot: $_[0]: $!\n"; exit 125 }

sub mount {
  my ($source, $point, $type, $flags) = @_;
  return syscall($number{mount}, $source, $point, $type, $flags, 0) == 0;
}

sub put {
  my ($path, $text) = @_;
  open my $file, '>', $path or fail $path;
  syswrite $file, $text or fail $path;
}

# POSIX shared memory is the plain files in /dev/shm. Whatever else is there is brought along, since it may be the test's own.
sub hide_memory_files {
  opendir my $old, '/dev/shm' or return;
  my @names = grep { $_ ne '.' && $_ ne '..' } readdir $old;
  mount 'tmpfs', '/dev/shm', 'tmpfs', 0 or fail '/dev/shm';
  for my $name (@names) {
    my ($from, $to) = ('/proc/self/fd/' . fileno($old) . "/$name", "/dev/shm/$name");
    next if !lstat($from) || -f _;
    if (-l _) { symlink readlink($from), $to; next }
    -d _ ? mkdir $to : open my $point, '>', $to;
    # It may have gone since.
    mount $from, $to, 0, $BIND | $RECURSIVE;
  }
}

# Only root may make these namespaces, so any other user first gets a user namespace in which it stays itself.
sub stage_reboot {
  my ($boot_id, $memory_files) = @_;
  my ($user, $group) = ($>, $) + 0);
  syscall($number{unshare}, $NEW_MOUNTS | $NEW_IPC | ($user == 0 ? 0 : $NEW_USER)) == 0 or fail 'unshare';
  if ($user != 0) {
    put '/proc/self/setgroups', 'deny';
    put '/proc/self/uid_map', "$user $user 1";
    put '/proc/self/gid_map', "$group $group 1";
  }
  mount 'none', '/', 0, $RECURSIVE | $SLAVE or fail 'mount';
  mount $boot_id, '/proc/sys/kernel/random/boot_id', 0, $BIND or fail 'boot_id';
  hide_memory_files if $memory_files eq 'hide';
}

sub keep_on {
  my $cores = "\0" x 128;
  vec($cores, $_[0], 1) = 1;
  syscall $number{sched_setaffinity}, 0, length $cores, $cores;
}

sub become_check {
  my ($cwd, $output, $lock_limit, $boot_id, $memory_files, $folder, $alias, $core, $count, @rest) = @_;
  syscall $number{setsid};
  block_signals(0);
  open STDIN, '<', '/dev/null';
  open STDOUT, '+>>', $output and open STDERR, '>&', \*STDOUT or exit 125;
  syscall $number{prlimit64}, 0, $RLIMIT_LOCKS, my $limits = pack('Qq', $lock_limit, -1), 0 if $lock_limit;
  keep_on $core if $core ne '';
  stage_reboot $boot_id, $memory_files if $boot_id ne '';
  mount $folder, $alias, 0, $BIND or fail $alias if $alias ne '';
  chdir $cwd or fail $cwd;
  my %added = splice @rest, 0, 2 * $count;
  @ENV{ keys %added } = values %added;
  exec { $rest[0] } @rest;
  fail $rest[0];
}

sub children {
  my @pids;
  for my $pid (map { m{(\d+)$} } do { opendir my $all, '/proc'; readdir $all }) {
    open my $file, '<', "/proc/$pid/stat" or next;
    push @pids, $pid if do { local $/; <$file> // '' } =~ /^.*\) \S $$ /s;
  }
  return @pids;
}

# Orphans become this process's children, whatever they did to their session, environment or limits. Says whether any survives.
sub kill_orphans {
  for (;;) {
    my $pid = waitpid -1, $NO_HANG;
    return 0 if $pid < 0;
    next if $pid > 0;
    my @killed = grep { kill 'KILL', $_ } children or return 1;
    waitpid $_, 0 for @killed;
  }
}

# A check may signal its parent.
sub block_signals { syscall $number{rt_sigprocmask}, $SET_MASK, my $mask = pack('q', $_[0] ? -1 : 0), 0, 8 }

sub run {
  my $pid = fork // die "fork: $!\n";
  become_check @_ if $pid == 0;
  syswrite STDOUT, "started $pid\n";
  for (my $ended = 0; $ended != $pid; ) { ($ended = wait) > 0 or die "wait: $!\n" }
  my $status = $?;
  syswrite STDOUT, "ended $status " . kill_orphans . "\n";
}

# The flags that only say how a file or a directory is stored are left out: extents, an index, and inline data.
sub flags_of {
  my ($GETFLAGS, $BY_FILE_SYSTEM) = (0x80086601, 0x80000 | 0x1000 | 0x10000000);
  open my $file, '<', $_[0] or return -1;
  my $answer = "\0" x 8;
  return syscall($number{ioctl}, fileno $file, $GETFLAGS, $answer) < 0 ? 0 : unpack('L', $answer) & ~$BY_FILE_SYSTEM;
}

my $usual_flags = flags_of '.';

# A security module gives each file its label, whoever made the file.
sub is_plain {
  my ($path) = @_;
  my $length = syscall $number{llistxattr}, $path, my $list = "\0" x 1024, 1024;
  return 0 if $length < 0 && $! != $ENOTSUP;
  return 0 if $length > 0 && grep { !/^security\.(selinux|SMACK64|ima|evm)$/ } split /\0/, substr $list, 0, $length;
  return flags_of($path) == $usual_flags;
}

if (@ARGV) {
  stage_reboot splice @ARGV, 0, 2;
  exec { $ARGV[0] } @ARGV;
  fail $ARGV[0];
}

block_signals 1;
syscall($number{prctl}, $SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0 or die "prctl: $!\n";
while (my $line = <STDIN>) {
  chomp $line;
  my ($action, @words) = map { pack 'H*', $_ } split / /, $line, -1;
  if ($action eq 'run') { run @words }
  else { syswrite STDOUT, 'plain ' . (grep({ !is_plain $_ } @words) ? 0 : 1) . "\n" }
}
