# The disk under test: a server for the kernel's nbd driver, which holds the blocks in memory.
my %IOCTL = (socket => 0xab00, sector => 0xab01, run => 0xab03, sectors => 0xab07, flags => 0xab0a, block_size => 0x40081271);
my ($SECTOR, $PAGE, $REQUEST_BYTES, $SOCKET_BYTES, $SOL_SOCKET, $SO_SNDBUFFORCE) = (512, 4096, 28, 2**22, 1, 32);
my ($PUNCH_HOLE, $SHORT_GAP_BLOCKS) = (3, 8);
my ($NBD_FLUSH_AND_FUA, $NBD_REPLY, $NBD_READ, $NBD_WRITE, $NBD_FLUSH) = (13, 0x67446698, 0, 1, 3);

# By block: what the host has put on the disk, and what the kernel has written since.
my (%inserted, %written);
my ($block_size, $zeros, $logs_writes, $requests, @latencies, @blocks_read);

sub take_disk {
  my ($settings, $times, $changes) = @_;
  ($block_size, my $is_blank, $logs_writes) = unpack 'N3', $settings;
  ($zeros, $requests, @latencies) = ("\0" x $block_size, 0, unpack 'N*', $times);
  (%written, @blocks_read) = ();
  %inserted = () if $is_blank;
  my %changes = unpack '(N N/a*)*', $changes;
  @inserted{ keys %changes } = values %changes;
}

sub read_blocks {
  push @blocks_read, grep { !exists $written{$_} } @_;
  return join '', map { $written{$_} // ($inserted{$_} || $zeros) } @_;
}

# A write of a part of a block counts as one of the whole block, as on a disk with large sectors.
sub write_blocks {
  my ($blocks, $start, $bytes) = @_;
  if (length $bytes < @$blocks * $block_size) {
    substr my $whole = read_blocks(@$blocks), $start, length $bytes, $bytes;
    $bytes = $whole;
  }
  @written{@$blocks} = unpack "(a$block_size)*", $bytes;
  return $bytes;
}

# Each system call is slow in such a guest, so the server takes all that has arrived at once.
my $arrived = '';

sub take_bytes {
  my ($socket, $length) = @_;
  sysread $socket, $arrived, $SOCKET_BYTES, length $arrived or die "cannot read: $!\n" while length $arrived < $length;
  return substr $arrived, 0, $length, '';
}

# A request is logged once it has arrived.
sub take_request {
  my ($socket) = @_;
  my ($is_fua, $type, $handle, $offset, $length) = unpack 'x4 n n a8 Q> N', take_bytes $socket, $REQUEST_BYTES;
  my $request = { number => ++$requests, type => $type, reply => pack 'N N a8', $NBD_REPLY, 0, $handle };
  my ($start, @blocks) = ($offset % $block_size, $offset / $block_size .. ($offset + $length - 1) / $block_size);
  if ($type == $NBD_READ) {
    $request->{reply} .= substr read_blocks(@blocks), $start, $length;
  } elsif ($type == $NBD_WRITE) {
    my $bytes = write_blocks \@blocks, $start, take_bytes $socket, $length;
    note $is_fua ? 'U' : 'W', $requests, $blocks[0], 0, $bytes if $logs_writes;
  } else {
    $type == $NBD_FLUSH or die "the disk got a request of type $type\n";
    note 'F', $requests, 0, 0 if $logs_writes;
  }
  return $request;
}

# Its completion is logged before the kernel can hear of it.
sub complete {
  my ($socket, $request) = @_;
  note 'D', $request->{number}, 0, 0 if $logs_writes && $request->{type} != $NBD_READ;
  write_all $socket, $request->{reply};
}

# It is overwritten in place, which is faster than freeing its pages and getting new ones.
sub copy_disk {
  open my $file, '+<', $_[0] or die "cannot open $_[0]: $!\n";
  my ($done, @blocks) = (0, sort { $a <=> $b } grep { $inserted{$_} } keys %inserted);
  for (;;) {
    my $start = @blocks ? $blocks[0] * $block_size : -s $file;
    $start == $done or syscall($SYSCALL{fallocate}, fileno $file, $PUNCH_HOLE, $done, $start - $done) == 0 or die "cannot punch: $!\n";
    my $first = my $last = shift(@blocks) // return;
    $last = shift @blocks while @blocks && $blocks[0] <= $last + $SHORT_GAP_BLOCKS;
    my $bytes = join '', map { $inserted{$_} || $zeros } $first .. $last;
    syscall($SYSCALL{pwrite}, fileno $file, $bytes, length $bytes, $start) == length $bytes or die "cannot write: $!\n";
    $done = $start + length $bytes;
  }
}

my %SERVER_VERBS = (insert => \&take_disk, copy => \&copy_disk, reads => sub { note 'R', 0, 0, 0, pack 'N*', @blocks_read });

sub serve {
  my ($socket, $control) = @_;
  my @pending;
  set_priority $SCHED_FIFO, 4;
  for (;;) {
    my $wait = @pending ? ($pending[0]{due} - micros 'steady') / 1e6 : undef;
    my $ready = length $arrived ? $socket : first_readable(defined $wait && $wait < 0 ? 0 : $wait, $socket, $control);
    if (!$ready) {
      complete $socket, shift @pending;
    } elsif ($ready == $control) {
      my ($verb, @arguments) = items receive $control;
      $SERVER_VERBS{$verb}->(@arguments);
      send_to $control, '';
    } elsif (@latencies) {
      my $request = take_request $socket;
      $request->{due} = micros('steady') + $latencies[$requests % @latencies];
      @pending = sort { $a->{due} <=> $b->{due} } @pending, $request;
    } else {
      complete $socket, take_request $socket;
    }
  }
}

my ($device, $server);

sub control { ioctl $device, $IOCTL{ $_[0] }, $_[1] or die "the disk refuses $_[0]: $!\n" }

sub start_disk {
  my ($near, $far) = socket_pair;
  setsockopt $_, $SOL_SOCKET, $SO_SNDBUFFORCE, pack 'l', $SOCKET_BYTES for $near, $far;
  ($server, my $control) = socket_pair;
  open $device, '+<', '/dev/nbd0' or die "cannot open /dev/nbd0: $!\n";
  control socket => fileno $near;
  control sector => $SECTOR;
  control sectors => 2**31;
  control flags => $NBD_FLUSH_AND_FUA;
  spawn sub { serve $far, $control };
  spawn sub { control run => 0 };
  syscall $SYSCALL{sched_yield} until sysseek($device, 0, 2) > 0;
}

sub ask_server { send_to $server, list_of @_; receive $server }

# A change of the block size empties the kernel's cache of the disk.
sub insert {
  start_disk if !$server;
  control block_size => pack 'l', $_ for $SECTOR, $PAGE;
  ask_server insert => @_;
}
