# The manual's example program, built as a user would: the public header and the shared library.
set(manual ${PROJECT_SOURCE_DIR}/docs/using/library.md)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${manual})
file(READ ${manual} manual_text)
string(REGEX MATCH "```c\n([^`]*)```" fenced "${manual_text}")
file(GENERATE OUTPUT library_example.c CONTENT "${CMAKE_MATCH_1}")
add_executable(library_example ${CMAKE_CURRENT_BINARY_DIR}/library_example.c)
target_link_libraries(library_example PRIVATE lightcone)
target_compile_options(library_example PRIVATE -Wall -Wextra -Wpedantic)
set_target_properties(library_example PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)

lightcone_test(cluster_test
  SOURCES cluster.c port.c process.c traffic.c
          backup_test.c cli_test.c failure_test.c format_test.c identity_test.c
          membership_test.c operations_test.c
          startup_test.c storage_test.c trace_test.c wire_test.c
  USES lightcone_static storage unit_fixtures)
target_compile_definitions(cluster_test PRIVATE
  FORMATS_DIR="${CMAKE_CURRENT_SOURCE_DIR}/formats"
  PROGRAMS_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}" LIBRARY_EXAMPLE="$<TARGET_FILE:library_example>")
add_dependencies(cluster_test kv-audit kv-bench kv-cli kv-collector kv-server library_example)

lightcone_test(fronts_test
  SOURCES cluster.c fronts.c port.c process.c
          limits_test.c monitor_test.c redis_peers_test.c redis_test.c redis_txn_test.c
          security_test.c
  USES lightcone_static unit_fixtures)
target_compile_definitions(fronts_test PRIVATE
  PROGRAMS_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}" TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}")
add_dependencies(fronts_test kv-audit kv-bench kv-cli kv-collector kv-server)

lightcone_test(lifecycle_test
  SOURCES cluster.c fronts.c port.c process.c
          blocked_log_test.c first_start_test.c full_disk_test.c full_replica_test.c offline_backup_test.c
          one_truth_test.c reload_test.c
  USES lightcone_static unit_fixtures storage lmdb_database system)
target_compile_definitions(lifecycle_test PRIVATE
  FORMATS_DIR="${CMAKE_CURRENT_SOURCE_DIR}/formats"
  PROGRAMS_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}" TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}")
add_dependencies(lifecycle_test kv-audit kv-cli kv-collector kv-server)

lightcone_test(coordination_test
  SOURCES cluster.c port.c process.c lock_test.c revisions_cli_test.c revisions_library_test.c
          survival_test.c
  USES lightcone_static unit_fixtures)
target_compile_definitions(coordination_test PRIVATE PROGRAMS_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
add_dependencies(coordination_test kv-audit kv-bench kv-cli kv-collector kv-server)

# A program that uses the shared library, and a resolver that never answers, for clients_test.
add_executable(library_host library_host.c)
target_link_libraries(library_host PRIVATE lightcone Threads::Threads)
add_library(hung_resolver MODULE hung_resolver.c)
lightcone_warnings(library_host)
lightcone_warnings(hung_resolver)
set_target_properties(library_host hung_resolver PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)

lightcone_test(clients_test
  SOURCES cluster.c fronts.c port.c process.c
          guest_test.c health_test.c mistakes_test.c two_clusters_test.c
  USES lightcone_static unit_fixtures)
target_compile_definitions(clients_test PRIVATE
  PROGRAMS_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}" TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}"
  LIBRARY_HOST="$<TARGET_FILE:library_host>" HUNG_RESOLVER="$<TARGET_FILE:hung_resolver>")
add_dependencies(clients_test kv-bench kv-cli kv-collector kv-server library_host hung_resolver)

lightcone_test(import_test
  SOURCES cluster.c etcd_source.c import_test.c port.c process.c
  USES etcd_client lightcone_static unit_fixtures)
target_compile_definitions(import_test PRIVATE
  PROGRAMS_DIR="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}" TESTS_DIR="${CMAKE_CURRENT_SOURCE_DIR}")
add_dependencies(import_test kv-audit kv-cli kv-collector kv-server)
