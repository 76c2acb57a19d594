// One-line error messages, for code that has no C library.
#include "bare.h"

#include <linux/uio.h>

#define MAX_PARTS 12

// Rows of characters, not pointers: the parasite runs without relocations.
static const struct {
  uint8_t error;
  char words[31];
} reasons[] = {
    {EPERM, "operation not permitted"},
    {ENOENT, "no such file or directory"},
    {ESRCH, "no such process"},
    {EIO, "input/output error"},
    {ENXIO, "no such device or address"},
    {EBADF, "bad file descriptor"},
    {EAGAIN, "resource unavailable"},
    {ENOMEM, "out of memory"},
    {EACCES, "permission denied"},
    {EFAULT, "bad address"},
    {EBUSY, "resource busy"},
    {EEXIST, "already exists"},
    {ENOTDIR, "not a directory"},
    {EISDIR, "is a directory"},
    {EINVAL, "invalid argument"},
    {EMFILE, "too many open files"},
    {ENOSPC, "no space left"},
    {EROFS, "read-only file system"},
    {ENAMETOOLONG, "name too long"},
    {ENOSYS, "not supported by this kernel"},
    {EADDRINUSE, "address already in use"},
    {EADDRNOTAVAIL, "address not available"},
    {ECONNRESET, "connection reset"},
    {ECONNREFUSED, "connection refused"},
};

static const char *in_words(int error) {
  for (size_t i = 0; i < sizeof reasons / sizeof *reasons; i++)
    if (reasons[i].error == error)
      return reasons[i].words;
  return NULL;
}

static struct iovec piece(const char *text) {
  return (struct iovec){(void *)text, text_length(text)};
}

void complain(int error, const char *const parts[]) {
  struct iovec line[MAX_PARTS + 4];
  char digits[24];
  int count = 0;
  line[count++] = piece("execu: ");
  for (int i = 0; parts[i] && i < MAX_PARTS; i++)
    line[count++] = piece(parts[i]);
  if (error) {
    const char *words = in_words(error);
    line[count++] = piece(words ? ": " : ": errno ");
    line[count++] = piece(words ? words : decimal(digits, (uint64_t)error));
  }
  line[count++] = piece("\n");
  SYS(writev, STDERR, line, count);
}
