# Runs strace so that some system calls wait until powercut has answered on descriptor 3.
#
#   perl gate.pl NUMBERS ARCH pipe|keep watch|skip CALL,CALL,... STRACE ARGUMENT...     (all numbers are decimal)
#
# Two kinds of calls wait. The first is strace's own ptrace, as it lets a thread go into or out of a call that it has just
# logged. That holds the thread where no signal can disturb it, while powercut reads the files that are mapped into memory,
# unless told to skip them. The second is the program's calls in the list, for faults. strace can fail a call, but it counts
# calls for each thread, and cannot make a write that really stores only its first part.
#
# To powercut, a line each:  "held", or "call THREAD NUMBER ARGUMENT x 6", or "trouble WHAT".
# The answer to "held":      "watch" to be told of the calls that may matter, or "go" to be told only of a shared mmap.
# The answer to "call":      "go", or "ERRNO", or "ERRNO THREAD FD OFFSET HEX" to write first (at the file's own offset if -1).
#                            Before that it may ask "number THREAD FD UNUSED", and gets "number N": see description-names.ts.
my %number = split /,/, shift;
$_ += 0 for values %number;
my ($arch, $input, $mappings) = splice @ARGV, 0, 3;
my $watches = $mappings eq 'watch';
my @calls = split /,/, shift;
my ($PIDFD_OPEN, $PIDFD_GETFD, $PTRACE_CONT, $PTRACE_SYSCALL) = (434, 438, 7, 24);
my ($RLIMIT_CORE, $PAGE, $AF_UNIX, $SOCK_STREAM, $MAP_SHARED, $MAP_ANONYMOUS) = (4, 4096, 1, 1, 1, 0x20);
my ($F_SETSIG, $F_GETSIG) = (10, 11);
my ($RECEIVE, $SEND) = (0xc0502100, 0xc0182101);
my ($ALLOW, $NOTIFY, $CONTINUE) = (0x7fff0000, 0x7fc00000, 1);

open my $host, '+<&=', 3 or die "descriptor 3: $!\n";
binmode $host;
open STDIN, '-|', 'cat' or die "cat: $!\n" if $input eq 'pipe';
sub tell_host { syswrite $host, "@_\n" }
sub ask_host { tell_host @_; split ' ', scalar(<$host>) // 'go' }

# The handle closes with its last reference, and at an exec.
sub handle_of {
  return if $_[0] < 0;
  open my $handle, '<&=', $_[0] or return;
  return $handle;
}

sub process_of {
  open my $file, '<', "/proc/$_[0]/status" or return 0;
  return (map { /^Tgid:\s*(\d+)/ } <$file>)[0] + 0;
}

# Before Linux 6.9 only the main thread can be asked, and it has no descriptors once it has left.
sub borrow {
  my ($thread, $fd, $PIDFD_THREAD) = (@_, 0x80);
  my $pidfd = handle_of(syscall $PIDFD_OPEN, $thread + 0, $PIDFD_THREAD) || handle_of(syscall $PIDFD_OPEN, process_of($thread), 0) or return;
  return handle_of syscall $PIDFD_GETFD, fileno $pidfd, $fd + 0, 0;
}

# Classic BPF. The trace shows a call of another architecture, which leaves the recording in doubt.
sub listen_to_calls {
  my $step = sub { pack 'SCCL', @_ };
  my ($LOAD, $AND, $EQUALS, $RETURN, $NUMBER_AT, $ARCH_AT, $FIRST_ARGUMENT_AT) = (0x20, 0x54, 0x15, 0x06, 0, 4, 16);
  my $filter = $step->($LOAD, 0, 0, $ARCH_AT) . $step->($EQUALS, 0, @calls + 15, $arch) . $step->($LOAD, 0, 0, $NUMBER_AT);
  # Of all the calls of fcntl, only F_SETSIG matters, since it overwrites the number of a description.
  my $on_setsig = grep({ $_ == $number{fcntl} } @calls) ? $NOTIFY : $ALLOW;
  $filter .= $step->($EQUALS, 0, 4, $number{fcntl}) . $step->($LOAD, 0, 0, $FIRST_ARGUMENT_AT + 8);
  $filter .= $step->($EQUALS, 0, 1, $F_SETSIG) . $step->($RETURN, 0, 0, $on_setsig) . $step->($RETURN, 0, 0, $ALLOW);
  # Of all the calls of mmap, only those that share a file are worth the wait.
  $filter .= $step->($EQUALS, 0, 4, $number{mmap}) . $step->($LOAD, 0, 0, $FIRST_ARGUMENT_AT + 3 * 8);
  $filter .= $step->($AND, 0, 0, $MAP_SHARED | $MAP_ANONYMOUS) . $step->($EQUALS, 0, @calls + 5, $MAP_SHARED);
  $filter .= $step->($LOAD, 0, 0, $NUMBER_AT);
  $filter .= $step->($EQUALS, @calls - $_ + 4, 0, $calls[$_]) for 0 .. $#calls;
  $filter .= $step->($EQUALS, 0, 3, $number{ptrace}) . $step->($LOAD, 0, 0, $FIRST_ARGUMENT_AT);
  $filter .= $step->($EQUALS, $watches ? 2 : 1, 0, $PTRACE_CONT) . $step->($EQUALS, $watches ? 1 : 0, 0, $PTRACE_SYSCALL);
  $filter .= $step->($RETURN, 0, 0, $ALLOW) . $step->($RETURN, 0, 0, $NOTIFY);
  my $program = pack 'S x6 P', length($filter) / 8, $filter;
  my ($NO_NEW_PRIVS, $SET_FILTER, $NEW_LISTENER, $IGNORES_SIGNALS) = (38, 1, 8, 32);
  syscall $number{prctl}, $NO_NEW_PRIVS, 1, 0, 0, 0;
  my $listener = syscall $number{seccomp}, $SET_FILTER, $NEW_LISTENER | $IGNORES_SIGNALS, $program;
  return $listener >= 0 ? $listener : syscall $number{seccomp}, $SET_FILTER, $NEW_LISTENER, $program;
}

sub become_strace { close $host; exec { $ARGV[0] } @ARGV; exit 127 }

# This process makes no ptrace, so it can be under the filter too. If it cannot be had, the program is recorded all the same.
sub start_watching {
  # Linux 5.5 is the first that can let a call which waits go on.
  open my $file, '<', '/proc/sys/kernel/osrelease';
  my $is_too_old = <$file> =~ /^([0-4]\.|5\.[0-4]\D)/;
  my $listener = !$is_too_old && handle_of listen_to_calls;
  unless ($listener) { tell_host 'trouble', $is_too_old ? 'Linux before 5.5' : "seccomp: $!"; become_strace }
  my $tracer = fork // die "fork: $!\n";
  become_strace if $tracer == 0;
  return ($tracer, $listener);
}

# This process does make the calls in the list, so its child gets the filter, and lends it the listener.
sub start_injecting {
  socketpair my $ours, my $theirs, $AF_UNIX, $SOCK_STREAM, 0 or die "socketpair: $!\n";
  my $tracer = fork // die "fork: $!\n";
  if ($tracer == 0) {
    close $ours;
    # From here on a write would wait for an answer, so it sends.
    my $listener = listen_to_calls;
    send $theirs, $listener < 0 ? "seccomp: $!" : $listener, 0;
    recv $theirs, my $ready, 1, 0;
    $ready ? become_strace : exit 127;
  }
  close $theirs;
  recv $ours, my $fd, 200, 0;
  my $listener = $fd =~ /^\d+$/ && borrow($tracer, $fd);
  unless ($listener) { tell_host 'trouble', $fd =~ /^\d+$/ ? "pidfd_getfd: $!" : $fd; exit 127 }
  send $ours, '1', 0;
  return ($tracer, $listener);
}

my $is_watching;
my %is_idle = map { $number{$_} => 1 } qw(read close lseek fcntl);

sub may_matter {
  open my $file, '<:unix', "/proc/$_[0]/syscall" or return 1;
  sysread $file, my $text, 256 or return 1;
  my ($call, @arguments) = split ' ', $text;
  return !$is_idle{$call} if $is_watching;
  return $call == $number{mmap} && (hex($arguments[3]) & ($MAP_SHARED | $MAP_ANONYMOUS)) == $MAP_SHARED;
}

sub hold {
  my ($request, $thread) = @_;
  return if $request == $PTRACE_CONT && !$is_watching;
  $is_watching = (ask_host 'held')[0] eq 'watch' if may_matter $thread;
}

# The number in the signal field of a descriptor's open file description. An empty field gets the unused number first.
sub number_of {
  my ($thread, $fd, $unused) = @_;
  my $file = borrow $thread, $fd or return -1;
  my $known = syscall $number{fcntl}, fileno $file, $F_GETSIG, 0;
  return $known || syscall($number{fcntl}, fileno $file, $F_SETSIG, $unused + 0) || $unused;
}

# The value, the error and the flags of the reply.
sub answer {
  my @words = ask_host 'call', @_;
  @words = ask_host 'number', number_of @words[1 .. 3] while $words[0] eq 'number';
  my ($errno, $thread, $fd, $offset, $hex) = @words;
  return (0, 0, $CONTINUE) if $errno eq 'go';
  return (0, -$errno, 0) unless defined $hex;
  my ($file, $length) = (scalar borrow($thread, $fd), length($hex) / 2);
  # O_DIRECT takes its bytes only from the start of a page.
  my $buffer = '';
  vec($buffer, $length + $PAGE, 8) = 0;
  my $address = unpack 'Q', pack 'P', $buffer;
  my $gap = -$address % $PAGE;
  substr $buffer, $gap, $length, pack 'H*', $hex;
  my $count = !$file ? -1 : syscall $number{$offset < 0 ? 'write' : 'pwrite64'}, fileno $file, $address + $gap, $length, $offset + 0;
  tell_host 'trouble', "a write on the program's behalf: $!" if $count != $length;
  return ($length, -$errno, 0);
}

# A program may abort on an error, and no call would account for its core file.
syscall $number{prlimit64}, 0, $RLIMIT_CORE, my $none = pack('QQ', 0, 0), 0 if @calls;
my ($tracer, $listener) = @calls ? start_injecting : start_watching;
# The program may signal its whole process group.
my @SIGNALS = qw(HUP INT QUIT TERM USR1 USR2 ALRM);
$SIG{$_} = 'IGNORE' for @SIGNALS;
my $ended = syscall $PIDFD_OPEN, $tracer, 0;
my $watched = '';
vec($watched, $_, 1) = 1 for grep { $_ >= 0 } $ended, fileno $listener;
for (;;) {
  my $count = select my $ready = $watched, undef, undef, $ended < 0 ? 0.01 : undef;
  last if $ended < 0 ? $count == 0 && waitpid($tracer, 1) : $count > 0 && vec $ready, $ended, 1;
  my $notice = "\0" x 80;
  next if $count <= 0 || syscall($number{ioctl}, fileno $listener, $RECEIVE, $notice) < 0;
  my ($id, $thread, $call, @arguments) = unpack 'Q L x4 l x12 q6', $notice;
  hold @arguments[0, 1] if $call == $number{ptrace};
  my @reply = $thread == $tracer || $call == $number{ptrace} ? (0, 0, $CONTINUE) : answer($thread, $call, @arguments);
  my $is_sent = syscall($number{ioctl}, fileno $listener, $SEND, my $reply = pack 'Q q l L', $id, @reply) == 0;
  tell_host 'trouble', 'a signal came before the fault' unless $is_sent || $reply[2] == $CONTINUE;
}
waitpid $tracer, 0 if $ended >= 0;
$SIG{$_} = 'DEFAULT' for @SIGNALS;
kill $? & 127, $$ if $? & 127;
exit $? >> 8;
