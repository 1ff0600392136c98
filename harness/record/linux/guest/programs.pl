# Runs a user's command in a control group of its own, and logs each line that it prints and each path that it changes.
# command.ts is the other end.
my $GROUP = '/dev/groups/program';
my ($AT_ONCE, $PAUSE_SECONDS, $TICK_SECONDS, $PIPE_BYTES) = (1, 0.0005, 0.25, 2**16);
# For inotify. A change is a write, the close of a written file, or a name that comes or goes.
my ($NO_WAIT_NO_INHERIT, $CHANGE_EVENTS, $CLOSE, $ARRIVES, $IS_FOLDER) = (0x80800, 0x3ca, 0x8, 0x180, 0x40000000);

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

# By watch: the path of a folder that the command can change.
my ($changes, %watched);

sub watch {
  my ($top, $path) = @_;
  my $number = syscall $SYSCALL{inotify_add_watch}, fileno $changes, my $full = "$top$path", $CHANGE_EVENTS;
  return if $number < 0;
  $watched{$number} = $path;
  watch($top, "$path/$_") for grep { !-l "$full/$_" && -d _ } eval { names_in $full };
}

# Logs the paths that have changed, in order. A close alone may have changed nothing.
sub take_changes {
  my ($top) = @_;
  my @paths;
  while (sysread $changes, my $events, $PIPE_BYTES) {
    my @fields = unpack '(l L x4 L/a)*', $events;
    while (my ($number, $mask, $name) = splice @fields, 0, 3) {
      next if !($mask & $CHANGE_EVENTS & ~$CLOSE) || $name eq '';
      push @paths, "$watched{$number}/" . ($name =~ s/\0+\z//r);
      watch $top, $paths[-1] if $mask & $IS_FOLDER && $mask & $ARRIVES;
    }
  }
  note 'C', 0, 0, 0, list_of @paths if @paths;
}

sub while_frozen {
  tell_group freeze => 1;
  wait_until_group_is 'frozen 1';
  $_[0]->();
  tell_group freeze => 0;
}

# `$react` gets 'mark' after each write that ends a line, 'change' after each call that changes something under `$top`, and
# 'tick' when nothing has happened for a while.
#
# This process outranks the command, and the guest has one processor. So it reacts before the command goes on.
# Returns the command's status, or 'late' if it ran out of time, and whether a process that it left did.
sub run_command {
  my ($seconds, $waits_for_all, $top, $react, @how) = @_;
  pipe my $lines, my $output or die "no pipe: $!\n";
  chmod 0666, $output;
  open $changes, '<&=', syscall $SYSCALL{inotify_init1}, $NO_WAIT_NO_INHERIT or die "no inotify: $!\n";
  watch $top, '';
  set_priority $SCHED_FIFO, 3;
  my $pid = spawn sub { become_command $output, @how };
  close $output;
  my ($deadline, $text, $is_open, $status) = (micros('steady') + $seconds * 1e6, '', 1);
  for (my $is_over; !$is_over && micros('steady') < $deadline;) {
    $status = $? if waitpid($pid, $AT_ONCE) == $pid;
    my $has_ended = defined $status && (!$waits_for_all || group_is 'populated 0');
    my $ready = first_readable($has_ended ? 0 : $is_open ? $TICK_SECONDS : $PAUSE_SECONDS, $changes, $is_open ? $lines : ());
    if ($ready == $changes) {
      take_changes $top;
      $react->('change');
    } elsif ($ready) {
      $is_open = sysread $lines, $text, $PIPE_BYTES, length $text;
      $text .= "\n" if !$is_open && $text ne '';
      my $ended = substr $text, 0, rindex($text, "\n") + 1, '' or next;
      note 'M', 0, 0, 0, $ended;
      $react->('mark');
    } elsif (!($is_over = $has_ended) && $is_open) {
      $react->('tick');
    }
  }
  my $has_left_others = $waits_for_all && group_is 'populated 1';
  tell_group kill => 1;
  wait_until_group_is 'populated 0';
  waitpid $pid, 0 if !defined $status;
  close $changes;
  set_priority $SCHED_NORMAL, 0;
  return $status // 'late', $has_left_others ? 1 : '';
}
