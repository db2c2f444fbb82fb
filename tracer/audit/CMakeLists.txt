pkg_check_modules(ZLIB REQUIRED IMPORTED_TARGET zlib)

# Each stage may use only those before it.
lightcone_library(audit_input
  SOURCES input/datum.c input/datum_text.c input/event_fields.c input/event_log.c
          input/log_line.c input/names.c input/remarks.c input/text_file.c input/trace_reader.c
          input/trace_set.c input/unicode.c input/unpacker.c
  USES record PkgConfig::ZLIB Threads::Threads)

lightcone_library(audit_order
  SOURCES order/causality.c order/event_clocks.c order/from_events.c order/from_trace.c
          order/gather_claims.c order/gather_operations.c order/history.c order/pending_versions.c
          order/sort.c order/spacetime.c order/walk.c order/walk_clients.c order/walk_remainder.c
          order/window.c
  USES audit_input pages)

lightcone_library(audit_check
  SOURCES check/access.c check/arrange.c check/board.c check/budget.c check/by_rank.c
          check/by_search.c check/check.c check/evidence.c check/findings.c check/floating_reads.c
          check/frames.c check/hearing.c check/jointly.c check/key_order.c check/keyspace.c
          check/memo.c check/pairs.c check/problem.c check/rank.c check/register_model.c
          check/search.c check/shrink.c check/sources.c check/unique_writes.c check/verify.c
  USES audit_order system Threads::Threads)

lightcone_library(audit_report
  SOURCES report/certificate.c report/describe.c report/events.c report/explain.c
          report/explain_search.c report/export.c report/export_clocks.c report/json.c
          report/progress_bar.c report/text.c report/words.c
  USES audit_check)

add_subdirectory(report/html)

lightcone_library(audit SOURCES audit.c USES audit_report)
lightcone_program(kv-audit
  SOURCES main.c command/arguments.c command/audit_command.c command/export_command.c
          command/verify_command.c
  USES audit audit_html)

# Loading shared libraries takes longer than the audit of a small history.
include(CheckCSourceCompiles)
option(LIGHTCONE_STATIC_AUDIT "Link kv-audit statically, where the archives are installed" ON)
set(CMAKE_REQUIRED_LINK_OPTIONS -static-pie)
set(CMAKE_REQUIRED_LIBRARIES zstd z xxhash protobuf-c)
check_c_source_compiles("int main(void) { return 0; }" CAN_LINK_AUDIT_STATICALLY)
if(LIGHTCONE_STATIC_AUDIT AND CAN_LINK_AUDIT_STATICALLY AND NOT LIGHTCONE_SANITIZE
   AND NOT CMAKE_C_FLAGS MATCHES "-fsanitize")
  set_property(TARGET kv-audit PROPERTY IS_STATIC ON)
  target_link_options(kv-audit PRIVATE -static-pie)
  foreach(library ZSTD ZLIB XXHASH PROTOBUF_C)
    set_property(TARGET PkgConfig::${library} PROPERTY INTERFACE_LINK_LIBRARIES
      "$<IF:$<BOOL:$<TARGET_PROPERTY:IS_STATIC>>,${${library}_LIBRARIES},${${library}_LINK_LIBRARIES}>")
  endforeach()
endif()
