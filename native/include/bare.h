// What the parasite and the launcher use in place of a C library.
#pragma once

#include <asm/unistd.h>
#include <linux/errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define EXIT_EXECU_FAILED 125
#define STDERR 2

static inline long system_call(long number, long a, long b, long c, long d, long e, long f) {
  register long r10 __asm__("r10") = d;
  register long r8 __asm__("r8") = e;
  register long r9 __asm__("r9") = f;
  __asm__ volatile("syscall"
                   : "+a"(number)
                   : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                   : "rcx", "r11", "memory");
  return number;
}

// SYS(name, arguments...) gives the result, or a negative errno.
#define SYS(...) SYS_PADDED(__VA_ARGS__, 0, 0, 0, 0, 0, 0, 0)
#define SYS_PADDED(name, a, b, c, d, e, f, ...)                                                    \
  system_call(__NR_##name, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), (long)(f))

static inline bool is_error(long result) { return result < 0 && result > -4096; }

static inline _Noreturn void exit_with(int status) {
  for (;;)
    SYS(exit_group, status);
}

static inline size_t text_length(const char *text) {
  size_t length = 0;
  while (text[length])
    length++;
  return length;
}

static inline void copy_bytes(void *to, const void *from, size_t length) {
  __asm__ volatile("rep movsb" : "+D"(to), "+S"(from), "+c"(length) : : "memory");
}

static inline bool same_bytes(const void *a, const void *b, size_t length) {
  for (size_t i = 0; i < length; i++)
    if (((const char *)a)[i] != ((const char *)b)[i])
      return false;
  return true;
}

// Writes `value` in decimal at the end of `digits`, and returns where it starts.
static inline const char *decimal(char digits[static 24], uint64_t value) {
  char *first = digits + 23;
  *first = 0;
  do
    *--first = (char)('0' + value % 10);
  while (value /= 10);
  return first;
}

// Prints "execu: ", the parts up to the first NULL, and `error` in words unless it is 0.
void complain(int error, const char *const parts[]);
#define COMPLAIN(error, ...) complain(error, (const char *const[]){__VA_ARGS__, NULL})
