# Runs a command as after a reboot: with another boot id, and with none of the machine's shared memory, semaphores or queues.
#
#   perl reboot.pl NUMBERS BOOT_ID_FILE hide|keep COMMAND ARGUMENT...
#
# Only root may make the namespaces for that, so any other user first gets a user namespace in which it stays itself.
my %number = split /,/, shift;
$_ += 0 for values %number;
my ($boot_id, $memory_files) = splice @ARGV, 0, 2;
my ($NEW_MOUNTS, $NEW_IPC, $NEW_USER) = (0x20000, 0x8000000, 0x10000000);
my ($BIND, $RECURSIVE, $SLAVE) = (0x1000, 0x4000, 0x80000);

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

my ($user, $group) = ($>, $) + 0);
syscall($number{unshare}, $NEW_MOUNTS | $NEW_IPC | ($user == 0 ? 0 : $NEW_USER)) == 0 or fail 'unshare';
if ($user != 0) {
  put '/proc/self/setgroups', 'deny';
  put '/proc/self/uid_map', "$user $user 1";
  put '/proc/self/gid_map', "$group $group 1";
}
mount 'none', '/', 0, $RECURSIVE | $SLAVE or fail 'mount';
mount $boot_id, '/proc/sys/kernel/random/boot_id', 0, $BIND or fail 'boot_id';

# POSIX shared memory is the plain files in /dev/shm. Whatever else is there is brought along, since it may be the test's own.
if ($memory_files eq 'hide' and opendir my $old, '/dev/shm') {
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
exec { $ARGV[0] } @ARGV;
fail $ARGV[0];
