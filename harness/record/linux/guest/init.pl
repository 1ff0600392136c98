# Takes the host's requests, and has long-lived processes make their calls.
my ($REQUESTS, $LOG) = ('/dev/ubdb', '/dev/ubdc');

# A process's descriptors, by the host's numbers for them.
my %slots;

sub make_call;

# What a step can do besides a system call, by the numbers in abi.ts. Each gives bytes.
my %ROUTINES = (
  -1 => sub { list_tree $_[0] =~ s/\0\z//r },
  -2 => sub {
    my ($seconds, $waits_for_all, $top, $at_marks, $rounds, $how) = @_;
    my ($count, @rounds) = (0, items $rounds);
    my $react = sub {
      my @steps = items $rounds[$count++ % @rounds];
      unshift @steps, items $at_marks if $_[0] eq 'mark';
      while_frozen sub { make_call $_ for @steps } if @steps;
    };
    return list_of run_command $seconds, $waits_for_all, $top =~ s/\0\z//r, $react, items $how;
  },
);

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
  return note 'E', $tag, 0, 0, $ROUTINES{$number}->(@arguments) if $number < 0;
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

# The host gives up a little later, but cannot say where the processes are.
sub report_hang {
  opendir my $processes, $PROC;
  my @stuck = grep { content_of("$PROC/$_/stat") =~ /\) [DR] / } grep { /^\d+$/ && $_ != 1 } readdir $processes;
  my %places = map { join(' from ', content_of("$PROC/$_/stack") =~ /\] (_*(?:ext4|jbd2|xfs|xlog|btrfs|f2fs)\w+)/g) => 1 } @stuck;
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
    $VERBS{$verb} ? $VERBS{$verb}->(@arguments) : ask_server $verb, @arguments;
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
