lightcone_library(record
  SOURCES block.c decoder.c describe.c notes.c order.c recorder.c segment.c spool.c
  USES vector_clock PkgConfig::ZSTD)

# With its generic tuning GCC clears a structure of 80 bytes or more by `rep stos`, which takes
# longer to start than a record takes to decode. This selects no other instruction set.
include(CheckCCompilerFlag)
check_c_compiler_flag(-mtune=skylake CAN_TUNE_CLEARING)
target_compile_options(record PRIVATE $<$<BOOL:${CAN_TUNE_CLEARING}>:-mtune=skylake>)

lightcone_library(uplink SOURCES uplink.c USES record wire)
