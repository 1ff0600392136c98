# Does what Node.js cannot do with files. Paths, names and values are in hexadecimal.
#
#   perl files.pl NUMBERS survey          For a folder on standard input, prints "xattr PATH NAME VALUE" for each extended attribute in it,
#                                         "flags PATH NUMBER" for each file or directory with inode flags,
#                                         and "preallocated PATH FROM UNTIL" for each range whose blocks were never written.
#   perl files.pl NUMBERS give            For each line "PATH NAME VALUE NAME VALUE ...", gives that file those and no others.
#   perl files.pl NUMBERS socket          For each path, makes the name of a socket that nobody listens on.
#   perl files.pl NUMBERS data            Prints "FROM UNTIL" for each part of the file on standard input that is no hole.
my %number = split /,/, shift;
$_ += 0 for values %number;
my $action = shift;
my ($LONGEST, $SEEK_DATA, $SEEK_HOLE, $AT_FDCWD, $S_IFSOCK, $ENXIO, $ENOTSUP) = (65536, 3, 4, -100, 0140000, 6, 95);

sub decoded { map { pack 'H*', $_ } split /[ \n]/, substr($_[0], 0, -1), -1 }

# A security module gives each file its label, whoever made the file.
sub names_of {
  my ($path) = @_;
  my $length = syscall $number{llistxattr}, $path, my $list = "\0" x $LONGEST, $LONGEST;
  die "$path: $!\n" if $length < 0 && $! != $ENOTSUP;
  return $length < 0 ? () : grep { !/^security\.(selinux|SMACK64|ima|evm)$/ } split /\0/, substr $list, 0, $length;
}

# The first answer can have data that only waits for its writeback, so then the file is synced and asked again.
sub list_preallocated {
  my ($path, $syncs) = @_;
  my ($FIEMAP, $UNWRITTEN, $MOST_EXTENTS, $PAGE) = (0xc020660b, 0x800, 1024, 4096);
  open my $file, '<', $path or return;
  for (my ($at, $count) = (0, $MOST_EXTENTS); $count == $MOST_EXTENTS; ) {
    my $map = pack('QqLLLL', $at, -1, $syncs, 0, $MOST_EXTENTS, 0) . "\0" x (56 * $MOST_EXTENTS);
    if (syscall($number{ioctl}, fileno $file, $FIEMAP, $map) < 0) {
      # On tmpfs, only the blocks past the end of a file can be told.
      my ($size, $sectors) = (stat $file)[7, 12];
      print 'preallocated ', unpack('H*', $path), " $size ", 512 * $sectors, "\n" if 512 * $sectors >= $size + $PAGE;
      return;
    }
    $count = unpack 'x20 L', $map;
    for my $index (0 .. $count - 1) {
      my ($from, $length, $flags) = unpack 'Q x8 Q x16 L', substr $map, 32 + 56 * $index, 56;
      $at = $from + $length;
      next unless $flags & $UNWRITTEN;
      return list_preallocated($path, 1) unless $syncs;
      print 'preallocated ', unpack('H*', $path), " $from $at\n";
    }
  }
}

sub list_flags {
  my ($path) = @_;
  my $GETFLAGS = 0x80086601;
  open my $file, '<', $path or return;
  my $answer = "\0" x 8;
  return if syscall($number{ioctl}, fileno $file, $GETFLAGS, $answer) < 0;
  my $flags = unpack 'L', $answer;
  print 'flags ', unpack('H*', $path), " $flags\n" if $flags;
}

# The owner is lent the rights to read.
sub survey {
  my ($path) = @_;
  my $mode = (lstat $path)[2] // return;
  my ($is_folder, $is_file) = (-d _, -f _);
  my $wanted = $is_folder ? 0500 : 0400;
  my $is_lent = ($mode & $wanted) != $wanted && chmod $mode & 07777 | $wanted, $path;
  for my $name (names_of $path) {
    my $length = syscall $number{lgetxattr}, $path, $name, my $value = "\0" x $LONGEST, $LONGEST;
    die "$path: $!\n" if $length < 0;
    print join(' ', 'xattr', map { unpack 'H*', $_ } $path, $name, substr $value, 0, $length), "\n";
  }
  list_flags $path if $is_file || $is_folder;
  list_preallocated $path, 0 if $is_file;
  if ($is_folder && opendir my $folder, $path) {
    survey("$path/$_") for grep { $_ ne '.' && $_ ne '..' } readdir $folder;
  }
  chmod $mode & 07777, $path if $is_lent;
}

sub give_attributes {
  my ($path, %wanted) = @_;
  for my $name (grep { !exists $wanted{$_} } names_of $path) {
    syscall($number{lremovexattr}, $path, $name) == 0 or die "$name of $path: $!\n";
  }
  # An ACL can take away the right to set the others.
  for my $name (sort { ($a =~ /^system/) <=> ($b =~ /^system/) } keys %wanted) {
    my $value = $wanted{$name};
    syscall($number{lsetxattr}, $path, my $copy = $name, $value, length $value, 0) == 0 or die "$name of $path: $!\n";
  }
}

sub list_data {
  for (my $at = 0; ; ) {
    my $from = sysseek STDIN, $at, $SEEK_DATA;
    return if !$from && $! == $ENXIO;
    $at = $from && sysseek STDIN, $from, $SEEK_HOLE or die "$!\n";
    print $from + 0, " $at\n";
  }
}

if ($action eq 'data') { list_data; exit }
while (my $line = <STDIN>) {
  my ($path, @rest) = decoded $line;
  if ($action eq 'survey') { survey $path }
  elsif ($action eq 'give') { give_attributes $path, @rest }
  else { syscall($number{mknodat}, $AT_FDCWD, $path, $S_IFSOCK | 0600, 0) == 0 or die "$path: $!\n" }
}
