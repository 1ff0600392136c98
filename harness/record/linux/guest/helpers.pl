# The init process of the guest. It decides nothing: it makes the system calls that the host sends, serves the disk
# under test, and logs both in the order in which they happen. protocol.ts is the other end.
#
# It is Perl because that can make any system call with no compiler, and is on every Debian system. It uses no module.
# The build joins its parts into one script, in this order:
#
#   helpers.pl    messages, clocks, processes and the log
#   disk.pl       the block server
#   listing.pl    reads a whole tree
#   programs.pl   runs a user's command
#   init.pl       takes requests, and makes their calls
use strict;

my $PROC = '/dev/proc';
my %SYSCALL = (
  pwrite => 18, sched_yield => 24, setuid => 105, setgid => 106, setgroups => 116, sched_setscheduler => 144, lgetxattr => 192,
  llistxattr => 195, clock_gettime => 228, inotify_add_watch => 254, fallocate => 285, inotify_init1 => 294, memfd_create => 319,
);
my %CLOCK = (exact => 0, steady => 1, coarse => 5);
my ($AF_UNIX, $SOCK_STREAM, $F_SETFL, $O_APPEND, $SCHED_NORMAL, $SCHED_FIFO) = (1, 1, 4, 1024, 0, 1);

sub items { unpack '(N/a*)*', $_[0] }
sub list_of { pack '(N/a*)*', @_ }

sub read_exactly {
  my ($from, $length) = @_;
  my $bytes = '';
  while (length $bytes < $length) {
    sysread($from, $bytes, $length - length $bytes, length $bytes) or die "cannot read: $!\n";
  }
  return $bytes;
}

sub write_all {
  for (my $done = 0; $done < length $_[1];) {
    $done += syswrite($_[0], $_[1], length $_[1], $done) // die "cannot write: $!\n";
  }
}

sub receive { read_exactly($_[0], unpack 'N', read_exactly($_[0], 4)) }
sub send_to { write_all($_[0], pack 'N/a*', $_[1]) }

sub first_readable {
  my ($seconds, @handles) = @_;
  my $wanted = '';
  vec($wanted, fileno $_, 1) = 1 for @handles;
  return if select($wanted, undef, undef, $seconds) <= 0;
  return (grep { vec $wanted, fileno $_, 1 } @handles)[0];
}

sub micros {
  syscall($SYSCALL{clock_gettime}, $CLOCK{ $_[0] }, my $time = "\0" x 16);
  my ($seconds, $nanos) = unpack 'q2', $time;
  return $seconds * 1_000_000 + int($nanos / 1000);
}

sub spawn {
  my $pid = fork // die "cannot fork: $!\n";
  return $pid if $pid;
  eval { $_[0]->(); 1 } or print "powercut-failed $@";
  exit;
}

sub socket_pair {
  socketpair(my $near, my $far, $AF_UNIX, $SOCK_STREAM, 0) or die "no socket pair: $!\n";
  return ($near, $far);
}

# Each entry is one append, so the log has one order for all processes.
open my $log, '+<&=', syscall($SYSCALL{memfd_create}, my $name = 'log', 0) or die "no log: $!\n";
fcntl $log, $F_SETFL, $O_APPEND;

sub note {
  my ($kind, $tag, $value, $micros, $bytes) = @_;
  my $entry = pack 'a q3 N/a*', $kind, $tag, $value, $micros, $bytes // '';
  syswrite($log, $entry) == length $entry or die "the log is too large for the guest's memory\n";
}

sub content_of { open my $file, '<', $_[0] or return ''; local $/; <$file> // '' }
sub set_priority { syscall $SYSCALL{sched_setscheduler}, 0, $_[0], my $level = pack 'l', $_[1] }
