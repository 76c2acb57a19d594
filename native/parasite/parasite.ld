/* One position-independent page, with no data of its own. The size is PLAN_CODE_SIZE. */
SECTIONS {
  . = 0;
  .text : {
    plan_base = .;
    *(.table) *(.text*) *(.rodata*)
    . = 4096;
    plan_header = .;
  }
  .state : { *(.data*) *(.bss*) *(.got*) *(.rela*) }
  ASSERT(SIZEOF(.state) == 0, "the parasite can have neither data nor relocations")
  /DISCARD/ : { *(.note*) *(.comment) *(.eh_frame*) }
}
