// Strings and numbers.
#include "launcher.h"

// The compiler may emit calls of these two.
void *memset(void *to, int byte, size_t length) {
  void *next = to;
  __asm__ volatile("rep stosb" : "+D"(next), "+c"(length) : "a"(byte) : "memory");
  return to;
}

void *memcpy(void *to, const void *from, size_t length) {
  copy_bytes(to, from, length);
  return to;
}

const char *after_prefix(const char *text, const char *prefix) {
  size_t length = text_length(prefix);
  return same_bytes(text, prefix, length) ? text + length : NULL;
}

bool same_text(const char *a, const char *b) { return same_bytes(a, b, text_length(b) + 1); }

char **environ;

// NULL if the variable is unset or empty.
const char *environment(const char *name) {
  for (char **entry = environ; *entry; entry++) {
    const char *rest = after_prefix(*entry, name);
    if (rest && rest[0] == '=' && rest[1])
      return rest + 1;
  }
  return NULL;
}

// A decimal number that fits an int, or -1.
long parse_number(const char *text) {
  long value = 0;
  do {
    if (*text < '0' || *text > '9')
      return -1;
    value = value * 10 + (*text - '0');
    if (value > INT32_MAX)
      return -1;
  } while (*++text);
  return value;
}

void join_path(char out[static PATH_MAX], const char *const parts[]) {
  size_t used = 0;
  for (int i = 0; parts[i]; i++) {
    size_t length = text_length(parts[i]);
    if (used + length >= PATH_MAX)
      FAIL(ENAMETOOLONG, parts[i]);
    copy_bytes(out + used, parts[i], length);
    used += length;
  }
  out[used] = 0;
}
