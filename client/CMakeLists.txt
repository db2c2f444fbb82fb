lightcone_library(client_core
  SOURCES core/call.c core/client_core.c core/exchange.c core/outbox.c core/handshake.c
          core/renewal.c core/request_copy.c core/route.c core/seen_versions.c core/timers.c
          core/watch.c
  USES framing record)

lightcone_library(client_net
  SOURCES net/admin.c net/channel.c net/credentials.c net/driver.c net/endpoints.c
          net/event_loop.c net/cluster_status.c net/comparison.c
  USES client_core wire system)

# The programs and tests link the static form, so that they run wherever they are copied.
set(library_sources
  library/cluster.c library/forks.c library/lightcone.c library/pages.c library/results.c
  library/shorthand.c library/sigpipe.c library/steps.c library/submit.c library/translate.c)
lightcone_library(lightcone_static SOURCES ${library_sources} USES client_net Threads::Threads)

add_library(lightcone SHARED ${library_sources})
target_link_libraries(lightcone PRIVATE client_net Threads::Threads)
target_link_options(lightcone PRIVATE LINKER:--as-needed LINKER:--exclude-libs,ALL)
# A name lookup may outlive its client, so dlclose must leave the code in place.
target_link_options(lightcone PRIVATE LINKER:-z,nodelete)
target_include_directories(lightcone INTERFACE $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
set_target_properties(lightcone PROPERTIES
  VERSION ${PROJECT_VERSION} SOVERSION 0
  PUBLIC_HEADER ${CMAKE_CURRENT_SOURCE_DIR}/include/lightcone.h)
lightcone_warnings(lightcone)

# Only kv-cli links this, so that liblightcone needs no libnghttp2.
lightcone_library(etcd_client SOURCES etcd/grpc.c etcd/page.c etcd/source.c etcd/url.c
  USES etcd_schema etcd_wire framing system PkgConfig::NGHTTP2 PkgConfig::OPENSSL)

lightcone_library(cli_findings SOURCES cli/findings.c USES support)
lightcone_library(cli_syntax SOURCES cli/lease_id.c cli/txn_syntax.c cli/txn_words.c USES support)
lightcone_program(kv-cli
  SOURCES cli/backup.c cli/cluster.c cli/flags.c cli/health.c cli/job.c cli/keys.c cli/leases.c
          cli/lock.c cli/main.c cli/output.c cli/ranges.c cli/status.c cli/txn.c cli/waiting.c
          cli/watch.c cli/import.c cli/import_copy.c
  USES cli_findings cli_syntax etcd_client lightcone_static)

lightcone_library(bench_workload SOURCES bench/histogram.c bench/workload.c bench/workload_revisions.c
  USES schema)
lightcone_program(kv-bench
  SOURCES bench/crowd.c bench/leases.c bench/load.c bench/main.c bench/report.c bench/watchers.c
  USES bench_workload client_net)
