# The parasite, the launcher and the pager. Run from the project's root: make -f native/Makefile
OUT ?= out/native
VERSION := $(shell sed -n 's/^  "version": "\(.*\)",/\1/p' package.json)
HEADERS := $(wildcard native/include/*.h)
COMMON := -std=gnu11 -Wall -Wextra $(WERROR) -Inative/include
BARE := $(COMMON) -ffreestanding -nostdlib -static -mgeneral-regs-only -fno-stack-protector \
	-fcf-protection=none -fno-asynchronous-unwind-tables -U_FORTIFY_SOURCE -Wl,--build-id=none

.PHONY: native
native: $(OUT)/parasite.bin $(OUT)/forku-pager bin/execu

$(OUT)/parasite.bin: $(wildcard native/parasite/*) $(HEADERS)
	@mkdir -p $(OUT)
	$(CC) $(BARE) -Os -fpie -no-pie -fno-jump-tables -include hidden.h \
		-Wl,-T,native/parasite/parasite.ld -o $(OUT)/parasite.elf $(filter %.c %.S,$^)
	objcopy -O binary -j .text $(OUT)/parasite.elf $@

bin/execu: $(wildcard native/launcher/*) native/parasite/complain.c $(HEADERS) package.json
	$(CC) $(BARE) -Os -fno-pie -no-pie -DFORKU_VERSION='"$(VERSION)"' -o $@ $(filter %.c,$^)

$(OUT)/forku-pager: $(wildcard native/pager/*) $(HEADERS)
	@mkdir -p $(OUT)
	$(CC) $(COMMON) -O2 -g -D_GNU_SOURCE -pthread $(CFLAGS) -o $@ $(filter %.c,$^)
