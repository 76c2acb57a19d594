# make builds. The other targets: demo, test, test-kernel, soak, lint, format, bench,
# run_forku_monitor, clean.
export PATH := $(CURDIR)/node_modules/.bin:$(PATH)
export WERROR ?= -Werror

SOURCES := $(shell find src -name '*.ts' -not -path 'src/generated/*')
GENERATED := src/generated/abi.ts src/generated/proto.ts
MODULES := node_modules/.package-lock.json
ADDON := build/Release/forku.node
KERNEL_TESTS ?= $(patsubst %,test/%.test.js,tree memory state copies foster descriptors options yama)
TRACKED = $(shell git ls-files --cached --others --exclude-standard $(1))

.PHONY: all prerequisites native demo test test-kernel soak lint format bench run_forku_monitor clean
.DELETE_ON_ERROR:

all: native $(ADDON) dist/.built share/.built

prerequisites:
	@scripts/check-prerequisites.sh

$(MODULES): package-lock.json | prerequisites
	npm ci --ignore-scripts
	@touch $@

native: prerequisites
	@$(MAKE) --no-print-directory --silent -f native/Makefile

$(ADDON): binding.gyp $(wildcard native/addon/*) | $(MODULES)
	scripts/build-addon.sh
	@touch $@

src/generated/abi.ts: scripts/generate-abi.js $(wildcard native/include/*) | prerequisites
	node $<

src/generated/proto.ts: scripts/generate-proto.js $(wildcard proto/*) $(MODULES)
	node $<

dist/.built: $(SOURCES) $(GENERATED) tsconfig.json $(MODULES)
	tsc
	@touch $@

share/.built: $(wildcard scripts/share/* native/launcher/*) package.json dist/.built | native $(ADDON)
	node scripts/share/generate.js
	@touch $@

run_forku_monitor: all
	bin/forku monitor sn

demo:
	@scripts/install-packages.sh build
	@$(MAKE) --no-print-directory all
	@scripts/demo.sh

test:
	@scripts/install-packages.sh build test
	@$(MAKE) --no-print-directory -j2 lint
	@node scripts/run-tests.js $(TESTS)

# The run on this kernel is the baseline, and compiles the programs faster than the guest could.
test-kernel:
	@scripts/install-packages.sh build test kernel
	@$(MAKE) --no-print-directory all
	@node scripts/run-tests.js $(KERNEL_TESTS)
	scripts/kernel/prepare.sh
	scripts/kernel/boot.sh $(KERNEL_TESTS)

soak: all
	node test/soak/main.js $(SOAK_ARGS)

.PHONY: lint-js lint-rest
lint: lint-js lint-rest

lint-js: all
	eslint --max-warnings 0 .

lint-rest: all
	prettier --log-level warn --check '**/*.{ts,js}'
	@clang-format --dry-run --Werror $(call TRACKED,'*.c' '*.cc' '*.h')
	@shellcheck $(call TRACKED,'*.sh' '*.bash' .ci/run packaging/npm/execu)
	@pyflakes3 $(call TRACKED,'*.py')
	@for file in $(call TRACKED,'*.py' ':!test'); do MYPYPATH=clients/python mypy --strict --no-error-summary $$file || exit; done

format: $(MODULES)
	prettier --log-level warn --write '**/*.{ts,js}'
	@clang-format -i $(call TRACKED,'*.c' '*.cc' '*.h')

bench:
	@scripts/install-packages.sh build test
	@$(MAKE) --no-print-directory all
	node dist/bench/main.js $(BENCH_ARGS)

clean:
	rm -rf build dist out share src/generated bin/execu .tap .mypy_cache
