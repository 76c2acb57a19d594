// Regions keep their protection, and their content even when it cannot be read.
#include "check.h"

static const unsigned char return_42[] = {0xb8, 42, 0, 0, 0, 0xc3}; // mov $42, %eax; ret

int main(void) {
  const size_t sizes[] = {PAGE, LARGE};
  char *read_only[2], *hidden[2], *code[2];
  for (int i = 0; i < 2; i++) {
    read_only[i] = filled_region(sizes[i]);
    hidden[i] = filled_region(sizes[i]);
    code[i] = memcpy(filled_region(sizes[i]), return_42, sizeof return_42);
    CHECK(mprotect(read_only[i], sizes[i], PROT_READ) == 0);
    CHECK(mprotect(hidden[i], sizes[i], PROT_NONE) == 0);
    CHECK(mprotect(code[i], sizes[i], PROT_READ | PROT_EXEC) == 0);
  }

  checkpoint();

  for (int i = 0; i < 2; i++) {
    CHECK(fault_from(WRITING, read_only[i]) == SIGSEGV && intact(read_only[i], 0, sizes[i]));
    CHECK(!has_vm_flag(read_only[i], "ex"));
    CHECK(fault_from(READING, hidden[i]) == SIGSEGV);
    CHECK(mprotect(hidden[i], sizes[i], PROT_READ) == 0 && intact(hidden[i], 0, sizes[i]));
    CHECK(((int (*)(void))code[i])() == 42 && fault_from(WRITING, code[i]) == SIGSEGV);
  }
  return passed();
}
