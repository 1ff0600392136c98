/** The C code that every program of `replay --c` shares. It needs only glibc and the kernel's own calls. */

export const INCLUDES = `#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>`;

/** What the calls use. It stands before them. */
export const HELPERS = String.raw`enum { NOT_SHOWN = 0, SHOWN = 1, CANNOT_TRY = 2 };
/* In place of an errno: the power failed before the call returned. */
enum { UNFINISHED = -1 };
#define MUST(call) ((call) < 0 ? (perror(#call), exit(CANNOT_TRY)) : (void)0)
/* Makes a call, which gave this errno in the recorded run. */
#define CALL(number, wanted, ...) compare(number, wanted, (__VA_ARGS__) < 0 ? errno : 0)
/* Makes a call in a child, while the next ones begin. */
#define BESIDE(number, wanted, ...) \
  do if ((beside[number] = fork()) == 0) { CALL(number, wanted, __VA_ARGS__); _exit(has_strayed); } while (0)

int root, has_strayed, beside[CALLS + 1], fd[PROCESSES][DESCRIPTORS];
char buffer[BUFFER_BYTES];
struct stat status;
struct dirent **entries;

void compare(int number, int wanted, int got) {
  if (got == wanted || wanted == UNFINISHED) return;
  printf("Call %d gives \"%s\" here, and gave \"%s\".\n", number, strerror(got), strerror(wanted));
  has_strayed = 1;
}

void finish(int number) {
  int result;
  MUST(waitpid(beside[number], &result, 0));
  has_strayed |= result != 0;
}

int forget(int *descriptor) {
  int result = close(*descriptor);
  *descriptor = -1;
  return result;
}

char *filled(int letter, size_t length) { return memset(buffer, letter, length); }

/* Has the file system commit its log, as its own timer would. */
void commit(void) { COMMIT; }

/* Prints runs of equal bytes, such as " 100 B 3996 zeros". */
void print_runs(FILE *to, FILE *from) {
  long count = 0;
  for (int last = EOF, next = 0; next != EOF; last = next, count++) {
    next = getc_unlocked(from);
    if (next == last || last == EOF) continue;
    if (last == 0) fprintf(to, " %ld zeros", count);
    else fprintf(to, " %ld %c", count, last > ' ' && last <= '~' ? last : '#');
    count = 0;
  }
}

/* Ends the program. It has shown the finding only if everything went as in the recorded run. */
void conclude(const char *what, const char *found, const char *wrong) {
  int is_shown = !has_strayed && strcmp(found, wrong) == 0;
  printf("%s:\n%s\n", what, found);
  if (is_shown) printf("SHOWN: %s\n", FINDING);
  else printf("NOT SHOWN. The recorded run had:\n%s\n", wrong);
  exit(is_shown ? SHOWN : NOT_SHOWN);
}

void conclude_from_read(long length, const char *wrong) {
  char *found;
  size_t size;
  FILE *text = open_memstream(&found, &size);
  if (length > 0) print_runs(text, fmemopen(buffer, length, "r"));
  fclose(text);
  conclude("The read returns", found, wrong);
}

/* Stops the file system at once, and writes nothing more. ext4, XFS and f2fs share the request and its flag. */
void shut_down(void) {
  unsigned no_log_flush = 2;
  MUST(ioctl(root, _IOR('X', 125, unsigned), &no_log_flush));
}`;

/** It stands after the calls, whose functions `mounts` lists. */
export const MAIN = String.raw`int is_listed(const struct dirent *entry) {
  return strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..");
}

void print_tree(FILE *to, const char *folder) {
  struct dirent **entries;
  int count;
  MUST(count = scandir(*folder ? folder : "/", &entries, is_listed, alphasort));
  for (int at = 0; at < count; at++) {
    char *path;
    MUST(asprintf(&path, "%s/%s", folder, entries[at]->d_name));
    MUST(lstat(path, &status));
    fprintf(to, "  %s (%o %u:%u)", path, status.st_mode & 07777, status.st_uid, status.st_gid);
    if (S_ISDIR(status.st_mode)) {
      fprintf(to, " directory\n");
      print_tree(to, path);
      continue;
    }
    if (status.st_nlink > 1) fprintf(to, " %ld links,", (long)status.st_nlink);
    if (S_ISLNK(status.st_mode)) {
      fprintf(to, " symlink to %.*s", (int)readlink(path, buffer, sizeof buffer), buffer);
    } else {
      int file;
      MUST(file = open(path, O_RDONLY));
      if (status.st_size == 0) fprintf(to, " empty");
      print_runs(to, fdopen(file, "r"));
      close(file);
    }
    fprintf(to, "\n");
  }
}

void look(void) {
  char *found;
  size_t size;
  FILE *text = open_memstream(&found, &size);
  MUST(stat("/", &status));
  fprintf(text, "  / (%o %u:%u) directory\n", status.st_mode & 07777, status.st_uid, status.st_gid);
  print_tree(text, "");
  fclose(text);
  if (WRONG_TREE) conclude("The disk now holds", found, WRONG_TREE);
  printf("The disk now holds:\n%s\n%s\n", found, NO_VERDICT);
  exit(NOT_SHOWN);
}

int main(int count, char **words) {
  if (count != 3) return fprintf(stderr, "usage: %s SCRATCH_DEVICE EMPTY_FOLDER\n", words[0]), CANNOT_TRY;
  /* This fails if the device is in use. A shutdown would stop its other mounts too. */
  int device;
  MUST(device = open(words[1], O_RDONLY | O_EXCL));
  close(device);
  setbuf(stdout, NULL);
  umask(0);
  for (int at = 0;; at++) {
    if (mount(words[1], words[2], TYPE, MS_NOATIME, OPTIONS) < 0) {
      perror("mount");
      if (mounts[at] || !IS_UNMOUNTABLE) return CANNOT_TRY;
      return printf("SHOWN: %s\n", FINDING), SHOWN;
    }
    int result;
    if (fork() == 0) {
      MUST(chdir(words[2]));
      MUST(root = open(".", O_RDONLY));
      if (at == 0) MUST(mkdir("top", 0755));
      if (at == 0) MUST(syncfs(root));
      MUST(chdir("top"));
      MUST(chroot("."));
      memset(fd, -1, sizeof fd);
      (mounts[at] ? mounts[at] : look)();
      while (wait(NULL) > 0);
      exit(CANNOT_TRY + 1 + has_strayed);
    }
    MUST(wait(&result));
    MUST(umount(words[2]));
    if (!WIFEXITED(result)) return CANNOT_TRY;
    if (WEXITSTATUS(result) <= CANNOT_TRY) return WEXITSTATUS(result);
    has_strayed = WEXITSTATUS(result) - CANNOT_TRY - 1;
  }
}`;
