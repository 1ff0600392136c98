# The init process of the guest. It decides nothing: it makes the system calls that the host sends, serves the disk
# under test, and logs both in the order in which they happen. protocol.ts is the other end.
#
# It is Perl because that can make any system call with no compiler, and is on every Debian system. It uses no module.
use strict;

my ($REQUESTS, $LOG, $PROC) = ('/dev/ubdb', '/dev/ubdc', '/dev/proc');
my %SYSCALL = (sched_yield => 24, sched_setscheduler => 144, clock_gettime => 228, memfd_create => 319);
my %CLOCK = (exact => 0, steady => 1, coarse => 5);
my %IOCTL = (socket => 0xab00, unit => 0xab01, run => 0xab03, units => 0xab07, flags => 0xab0a, block_size => 0x40081271);
my $UNIT = 1024;
my ($NBD_FLUSH_AND_FUA, $NBD_REPLY, $NBD_READ, $NBD_WRITE, $NBD_FLUSH) = (13, 0x67446698, 0, 1, 3);
my ($AF_UNIX, $SOCK_STREAM, $F_SETFL, $O_APPEND, $SCHED_FIFO) = (1, 1, 4, 1024, 1);

sub items { unpack '(N/a*)*', $_[0] }

sub read_exactly {
  my ($from, $length) = @_;
  my $bytes = '';
  while (length $bytes < $length) {
    sysread($from, $bytes, $length - length $bytes, length $bytes) or die "cannot read: $!\n";
  }
  return $bytes;
}

sub write_all {
  my ($to, $bytes) = @_;
  for (my $done = 0; $done < length $bytes;) {
    $done += syswrite($to, $bytes, length $bytes, $done) // die "cannot write: $!\n";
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

# A process's descriptors, by the host's numbers for them.
my %slots;

sub make_call {
  my ($number, $tag, $into, $if_open, $packed) = unpack 'l4 a*', $_[0];
  return if $if_open && !$slots{$if_open};
  my (@arguments, $output, $is_counted);
  for (items $packed) {
    my ($type, $body) = unpack 'a a*', $_;
    my $value = unpack 'q', $body;
    ($output, $is_counted) = (scalar @arguments, $type eq 'c') if $type eq 'c' || $type eq 'o';
    push @arguments, $type eq 'i' ? $value : $type eq 's' ? $slots{$value} // -1 : $type eq 'b' ? $body : "\0" x $value;
  }
  # Files get their times from the coarse clock, or from a finer one since Linux 6.13.
  note 'B', $tag, 0, micros('coarse') if $tag;
  my $result = syscall $number, @arguments;
  $result = -$! if $result == -1;
  $slots{$into} = $result > 0 ? $result : undef if $into;
  return if !$tag;
  my $bytes = defined $output && $result >= 0 ? $arguments[$output] : '';
  note 'E', $tag, $result, micros('exact'), $is_counted ? substr $bytes, 0, $result : $bytes;
}

# A process in the background goes round its rounds until it is told to stop.
sub work {
  my ($socket) = @_;
  for (;;) {
    my ($is_background, @rounds) = items receive $socket;
    for (my $round = 0; $is_background ? !first_readable(0, $socket) : $round < @rounds; $round++) {
      make_call $_ for items $rounds[$round % @rounds];
    }
    receive $socket if $is_background;
    send_to $socket, '';
  }
}

my %workers;

sub run {
  my (@foreground, @background);
  my @programs = map { [unpack 'N a*', $_] } @_;
  for my $id (grep { !$workers{$_} } map { $_->[0] } @programs) {
    ($workers{$id}, my $far) = socket_pair;
    spawn sub { work $far };
  }
  for (@programs) {
    my ($id, $program) = @$_;
    send_to $workers{$id}, $program;
    push @{ (items $program)[0] ? \@background : \@foreground }, $workers{$id};
  }
  receive $_ for @foreground;
  send_to $_, '' for @background;
  receive $_ for @background;
}

# A request is logged once it has arrived, and its completion before the kernel can hear of it.
sub serve {
  my ($socket, $control) = @_;
  my ($zeros, $requests, @latencies) = ("\0" x $UNIT, 0, 0);
  my (%units, @pending);
  syscall $SYSCALL{sched_setscheduler}, 0, $SCHED_FIFO, my $priority = pack 'l', 3;
  for (;;) {
    my $wait = @pending ? ($pending[0]{due} - micros 'steady') / 1e6 : undef;
    my $ready = first_readable(defined $wait && $wait < 0 ? 0 : $wait, $socket, $control);
    if (!$ready) {
      my $request = shift @pending;
      note 'D', $request->{number}, 0, 0 if $request->{type} != $NBD_READ;
      write_all $socket, $request->{reply};
    } elsif ($ready == $control) {
      my ($times, $content) = items receive $control;
      ($requests, @latencies) = (0, unpack 'N*', $times);
      %units = unpack "(N a$UNIT)*", $content;
      send_to $control, '';
    } else {
      my ($is_fua, $type, $handle, $offset, $length) = unpack 'x4 n n a8 Q> N', read_exactly $socket, 28;
      my $request = { number => ++$requests, type => $type, reply => pack 'N N a8', $NBD_REPLY, 0, $handle };
      my @range = $offset / $UNIT .. ($offset + $length) / $UNIT - 1;
      if ($type == $NBD_READ) {
        $request->{reply} .= $units{$_} // $zeros for @range;
      } elsif ($type == $NBD_WRITE) {
        my $bytes = read_exactly $socket, $length;
        @units{@range} = unpack "(a$UNIT)*", $bytes;
        note $is_fua ? 'U' : 'W', $requests, $offset, 0, $bytes;
      } else {
        $type == $NBD_FLUSH or die "the disk got a request of type $type\n";
        note 'F', $requests, 0, 0;
      }
      $request->{due} = micros('steady') + $latencies[$requests % @latencies];
      @pending = sort { $a->{due} <=> $b->{due} } @pending, $request;
    }
  }
}

my ($device, $server);

sub control { ioctl $device, $IOCTL{ $_[0] }, $_[1] or die "the disk refuses $_[0]: $!\n" }

sub start_disk {
  my ($near, $far) = socket_pair;
  ($server, my $control) = socket_pair;
  open $device, '+<', '/dev/nbd0' or die "cannot open /dev/nbd0: $!\n";
  control socket => fileno $near;
  control unit => $UNIT;
  control units => 2**31;
  control flags => $NBD_FLUSH_AND_FUA;
  spawn sub { serve $far, $control };
  spawn sub { control run => 0 };
  syscall $SYSCALL{sched_yield} until sysseek($device, 0, 2) > 0;
}

# A change of the block size empties the kernel's cache of the disk.
sub insert {
  start_disk if !$server;
  control block_size => pack 'l', $_ for 2 * $UNIT, $UNIT;
  send_to $server, pack '(N/a*)*', @_;
  receive $server;
}

# The host gives up a little later, but cannot say where the processes are.
sub report_hang {
  my $read = sub { open my $file, '<', $_[0] or return ''; local $/; <$file> };
  opendir my $processes, $PROC;
  my @stuck = grep { $read->("$PROC/$_/stat") =~ /\) [DR] / } grep { /^\d+$/ && $_ != 1 } readdir $processes;
  my %places = map { join(' from ', $read->("$PROC/$_/stack") =~ /\] (_*(?:ext4|jbd2)\w+)/g) => 1 } @stuck;
  my $places = join '; ', sort grep { $_ } keys %places;
  die 'did not finish in time (see --seed-timeout)', $places && ". It was in $places", "\n";
}

my %VERBS = (run => \&run, insert => \&insert);

# The devices are opened anew each time, so that no cache stands between the guest and the host.
sub answer {
  open my $requests, '<', $REQUESTS or die "cannot open $REQUESTS: $!\n";
  my @commands = items receive $requests;
  close $requests;
  for (@commands) {
    my ($verb, @arguments) = items $_;
    $VERBS{$verb}->(@arguments);
  }
  open my $answer, '+<', $LOG or die "cannot open $LOG: $!\n";
  my $length = -s $log || 0;
  write_all $answer, pack 'N', $length;
  sysseek $log, 0, 0;
  while (sysread $log, my $piece, 1 << 20) { write_all $answer, $piece }
  close $answer;
  truncate $log, 0;
}

$| = 1;
# A call past the limit on a file's size fails, and must not kill.
$SIG{XFSZ} = 'IGNORE';
$SIG{ALRM} = \&report_hang;
umask 0;
eval {
  print "powercut-ready\n";
  while (my $seconds = <STDIN>) {
    alarm $seconds;
    answer;
    alarm 0;
    print "powercut-ready\n";
  }
  1;
} or print "powercut-failed $@";
