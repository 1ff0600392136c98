# Reads a whole tree, which may be damaged in any way. listing.ts decodes the result.
my ($MOST_PATHS, $MOST_BYTES, $SMALL_FILE_BYTES, $XATTR_BYTES) = (100_000, 2**28, 2**16, 2**16);
my ($SEEK_DATA, $SEEK_HOLE, $ENXIO, $INODES_PER_DEVICE) = (3, 4, 6, 1 << 40);
my ($bytes_listed, $xattr_buffer);

# A problem is a negative errno, or words.
sub fail_with_errno { die -$! . "\n" }

sub xattrs_of {
  my ($path) = @_;
  $xattr_buffer //= "\0" x $XATTR_BYTES;
  my $filled_by = sub { $_[0] >= 0 or fail_with_errno; substr $xattr_buffer, 0, $_[0] };
  my @names = split /\0/, $filled_by->(syscall $SYSCALL{llistxattr}, $path, $xattr_buffer, $XATTR_BYTES);
  return map { $_, $filled_by->(syscall $SYSCALL{lgetxattr}, $path, $_, $xattr_buffer, $XATTR_BYTES) } @names;
}

sub read_stretch {
  my ($file, $length) = @_;
  ($bytes_listed += $length) <= $MOST_BYTES or die "too large to read\n";
  my $bytes = '';
  while (length $bytes < $length) {
    (sysread($file, $bytes, $length - length $bytes, length $bytes) // fail_with_errno) or die "shorter than its size\n";
  }
  return $bytes;
}

# Pairs of an offset and the bytes from there on. Only a large file is asked for its holes.
sub stretches_of {
  my ($path, $size) = @_;
  open my $file, '<', $path or fail_with_errno;
  return 0, read_stretch $file, $size if $size <= $SMALL_FILE_BYTES;
  my @stretches;
  for (my $end = 0; $end < $size;) {
    my $start = sysseek($file, $end, $SEEK_DATA) // ($! == $ENXIO ? last : fail_with_errno);
    $end = sysseek($file, $start, $SEEK_HOLE) // fail_with_errno;
    $end > $start or die "its holes make no sense\n";
    sysseek $file, $start, 0;
    push @stretches, $start + 0, read_stretch $file, $end - $start;
  }
  return @stretches;
}

sub names_in {
  opendir my $directory, $_[0] or fail_with_errno;
  $! = 0;
  my @names = grep { !/^\.\.?\z/ } readdir $directory;
  fail_with_errno if $!;
  return sort @names;
}

sub list_tree {
  my ($top) = @_;
  my (@entries, %is_directory, %devices);
  my @paths = ('');
  $bytes_listed = 0;
  while (defined(my $path = shift @paths)) {
    my ($full, @stat, @xattrs, @content) = "$top$path";
    eval {
      @stat = lstat $full or fail_with_errno;
      # Each subvolume of btrfs numbers its inodes anew.
      my $known = keys %devices;
      $stat[1] += ($devices{ $stat[0] } //= $known) * $INODES_PER_DEVICE;
      my ($inode, $size) = @stat[1, 7];
      if (-l _) {
        @content = readlink($full) // fail_with_errno;
      } elsif (-f _) {
        @content = stretches_of $full, $size;
      } elsif (-d _) {
        die "it has another name too\n" if $is_directory{$inode}++;
        die "too many names\n" if @entries + @paths > $MOST_PATHS;
        push @paths, map { "$path/$_" } names_in $full;
      }
      @xattrs = xattrs_of $full;
    };
    push @entries, list_of $path, $@ =~ s/\n//r, "@stat", list_of(@xattrs), list_of @content;
  }
  return list_of @entries;
}
