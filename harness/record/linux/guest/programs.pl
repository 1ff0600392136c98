# Runs a user's command in a control group of its own, and logs each line that it prints. command.ts is the other end.
my $GROUP = '/dev/groups/program';
my ($AT_ONCE, $PAUSE_SECONDS, $PIPE_BYTES) = (1, 0.001, 2**16);

sub tell_group {
  open my $file, '>', "$GROUP/cgroup.$_[0]" or die "no control group: $!\n";
  write_all $file, $_[1];
}

sub group_is { content_of("$GROUP/cgroup.events") =~ /^$_[0]$/m }
sub wait_until_group_is { select undef, undef, undef, $PAUSE_SECONDS until group_is $_[0] }

sub become_command {
  my ($output, $root, $folder, $ids, $input, $errors, $environment, @command) = @_;
  my ($uid, $gid, @groups) = unpack 'N*', $ids;
  tell_group procs => 0;
  set_priority $SCHED_NORMAL, 0;
  open STDIN, '<', $input and open STDOUT, '>&', $output and open STDERR, '>>', $errors or die "no streams: $!\n";
  %ENV = items $environment;
  umask delete $ENV{''};
  $SIG{XFSZ} = 'DEFAULT';
  setpgrp;
  chroot $root
    and syscall($SYSCALL{setgroups}, scalar @groups, my $list = pack 'L*', @groups, 0) == 0
    and syscall($SYSCALL{setgid}, $gid) == 0
    and syscall($SYSCALL{setuid}, $uid) == 0
    and chdir $folder
    and exec { $command[0] } @command;
  print STDERR "$command[0]: $!\n";
  exit 127;
}

# `$on_lines` is called after each write that ends a line, while the command stands still if `$holds`.
#
# This process outranks the command, and the guest has one processor. So a line is logged before the command goes on.
# Returns the command's status, or 'late' if it ran out of time, and whether it left a process that did.
sub run_command {
  my ($seconds, $holds, $on_lines, @how) = @_;
  pipe my $lines, my $output or die "no pipe: $!\n";
  set_priority $SCHED_FIFO, 3;
  my $pid = spawn sub { become_command $output, @how };
  close $output;
  my ($deadline, $text, $status) = (micros('steady') + $seconds * 1e6, '');
  my $is_late = sub { micros('steady') > $deadline };
  for (my $is_open = 1; $is_open && !$is_late->();) {
    next if !first_readable(1, $lines);
    $is_open = sysread $lines, $text, $PIPE_BYTES, length $text;
    $text .= "\n" if !$is_open && $text ne '';
    my $ended = substr $text, 0, rindex($text, "\n") + 1, '' or next;
    note 'M', 0, 0, 0, $ended;
    if ($holds) { tell_group freeze => 1; wait_until_group_is 'frozen 1' }
    $on_lines->();
    tell_group freeze => 0 if $holds;
  }
  until ($is_late->() || defined $status && group_is 'populated 0') {
    $status = $? if waitpid($pid, $AT_ONCE) == $pid;
    select undef, undef, undef, $PAUSE_SECONDS;
  }
  my $has_left_others = group_is 'populated 1';
  tell_group kill => 1;
  wait_until_group_is 'populated 0';
  waitpid $pid, 0 if !defined $status;
  set_priority $SCHED_NORMAL, 0;
  return $status // 'late', $has_left_others ? 1 : '';
}
