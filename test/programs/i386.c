// The checkpoint protocol as a 32-bit program. Built with -m32 -nostdlib, it needs no 32-bit libc.
enum { I386_EXIT = 1, I386_READ = 3, I386_WRITE = 4 };

static int call(int number, int first, const void *second, int third) {
  __asm__ volatile("int $0x80" : "+a"(number) : "b"(first), "c"(second), "d"(third) : "memory");
  return number;
}

void _start(void) {
  char line[16];
  call(I386_WRITE, 1, "ready\n", 6);
  if (call(I386_READ, 0, line, sizeof line) > 0)
    call(I386_WRITE, 1, "ok\n", 3);
  call(I386_EXIT, 0, 0, 0);
}
