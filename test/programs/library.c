// A shared library, built once for each -DVERSION. Its answer lies in a page that loading it does
// not touch.
static const volatile int table[1 << 16]
    __attribute__((section(".rodata"))) = {[1 << 15] = VERSION};

int version(void) { return table[1 << 15]; }
