# Runs a command beside a server: starts the server, waits until it is ready, runs the command, and kills the server.
#
#   perl serve.pl NUMBERS REPORT SERVER_LOG READY_LOG SECONDS wait|kill SERVE READY COMMAND ARGUMENT...
#
# It exits as the command does. With "wait", it first waits for all that the command leaves running. With "kill", the command
# gets as many seconds as the server did. REPORT gets a line for anything unusual, where STATUS is as wait(2) gives it:
#
#   late           the server was not ready in time
#   early STATUS   it ended before it was ready
#   ended STATUS   it failed while the command ran
#   stopped        it exited with 0 while the command ran
#   slow           the command ran out of time
my %number = split /,/, shift;
my ($report, $server_log, $ready_log, $seconds, $leftovers, $serve, $ready, @command) = @ARGV;
my ($SET_CHILD_SUBREAPER, $NO_HANG, $FIRST_PAUSE, $LONGEST_PAUSE) = (36, 1, 0.002, 0.05);
my $server;

# Orphans become this process's children, whatever they did to their group or session.
sub adopt_orphans { syscall $number{prctl} + 0, $SET_CHILD_SUBREAPER, 1, 0, 0, 0 }

sub start {
  my $pid = fork // die "fork: $!\n";
  return $pid if $pid > 0;
  $_[0]->();
  exit 127;
}

sub run_shell {
  my ($text, $mode, $log) = @_;
  open STDIN, '<', '/dev/null';
  open STDOUT, $mode, $log and open STDERR, '>&', \*STDOUT or die "$log: $!\n";
  exec '/bin/sh', '-c', $text;
}

sub exit_code_of { $_[0] & 127 ? 128 + ($_[0] & 127) : $_[0] >> 8 }

sub report { open my $file, '>>', $report or return; syswrite $file, "$_[0]\n" }

# PostgreSQL's processes each have a session of their own, so the server's group is not all that there is to kill.
sub finish {
  my ($code, $line) = @_;
  alarm 0;
  report $line if defined $line;
  kill 'KILL', -$server;
  while (open my $list, '<', "/proc/$$/task/$$/children") {
    my @children = split ' ', <$list> // '' or last;
    my @killed = grep { kill 'KILL', $_ } @children or last;
    waitpid $_, 0 for @killed;
  }
  exit $code;
}

# Gives the status of one child. Before the server is ready, any end of it is a failure, and afterwards any but a clean one.
sub wait_for {
  my ($wanted, $word) = @_;
  for (;;) {
    my $pid = wait;
    die "wait: $!\n" if $pid < 0;
    return $? if $pid == $wanted;
    next if $pid != $server;
    finish 1, "$word $?" if $word eq 'early' || $? != 0;
    report 'stopped';
  }
}

sub run_command { exec { $command[0] } @command; die "$command[0]: $!\n" }

sub run_command_and_wait {
  adopt_orphans;
  my ($first, $status) = start \&run_command;
  while ((my $pid = wait) > 0) { $status = $? if $pid == $first }
  exit exit_code_of $status;
}

adopt_orphans;
$server = start sub { setpgrp; run_shell $serve, '>>', $server_log };
$SIG{ALRM} = sub { finish 1, 'late' };
alarm $seconds;
for (my $pause = $FIRST_PAUSE; wait_for(start(sub { run_shell $ready, '>', $ready_log }), 'early') != 0; ) {
  select undef, undef, undef, $pause;
  $pause *= 1.5 if $pause < $LONGEST_PAUSE;
}
alarm($leftovers eq 'kill' ? $seconds : 0);
$SIG{ALRM} = sub { finish 1, 'slow' };
my $status = wait_for start($leftovers eq 'wait' ? \&run_command_and_wait : \&run_command), 'ended';
finish 1, "ended $?" if waitpid($server, $NO_HANG) == $server && $? != 0;
finish exit_code_of $status;
