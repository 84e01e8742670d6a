# Compiles every kernel with each of COMPILERS, with warnings as errors, into build/compilers/.
# The kernels use only Python's stable interface, so this machine's headers serve for ARM too.
COMPILERS ?= gcc-x86_64 clang-x86_64 gcc-aarch64 clang-aarch64
PYTHON ?= python3

gcc-x86_64 := x86_64-linux-gnu-gcc
gcc-aarch64 := aarch64-linux-gnu-gcc
clang-x86_64 := clang --target=x86_64-linux-gnu
clang-aarch64 := clang --target=aarch64-linux-gnu

HEADERS := $(shell $(PYTHON) -c 'import sysconfig; print(sysconfig.get_path("include"))')
FLAGS := -O3 -std=gnu11 -Wall -Wextra -Wno-unused-parameter -Wno-missing-field-initializers \
	-Wno-psabi -Werror -shared -fPIC -isystem $(HEADERS)
KERNELS := $(basename $(notdir $(wildcard kernels/c/*.c)))

all: $(foreach compiler,$(COMPILERS),$(KERNELS:%=build/compilers/$(compiler)/_%.abi3.so))

build/compilers/%.abi3.so: $(wildcard kernels/c/*)
	@mkdir -p $(@D)
	$($(*D)) $(FLAGS) kernels/c/$(patsubst _%,%,$(*F)).c -o $@
